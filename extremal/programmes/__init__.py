"""Convex problems of the user's own, over all the joint laws with given marginals."""
