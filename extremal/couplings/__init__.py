"""Joint laws with given marginals."""
