"""A weighted pool of synthetic rows, which is what `imitate` makes."""
