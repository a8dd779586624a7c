"""Calibration to clusters, groups and factors, in time and memory that grow like J."""
