"""Couplings of very many components, which hold a structure in place of a J × J matrix."""
