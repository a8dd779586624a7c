"""Counting processes, and the container for their paths."""
