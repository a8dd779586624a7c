"""Helpers that know nothing of counts: checks, display, progress, sampling and workers."""
