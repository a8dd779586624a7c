"""Many marginals in arrays, with no Python object for each."""
