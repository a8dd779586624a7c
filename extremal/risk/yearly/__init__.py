"""From a log of losses to the capital for the coming year."""
