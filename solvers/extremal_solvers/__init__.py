"""Optimisation for `extremal`: arrays in, arrays out. Internal; its names may change."""
