"""Counts over time: a normal autoregression, seen through each period's laws."""
