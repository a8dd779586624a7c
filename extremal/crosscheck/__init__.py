"""The extreme measures by linear programming, as an independent check on their closed form."""
