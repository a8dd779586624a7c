"""Lattices that are too large to list, and are made small by alike components or few links."""
