"""Estimates that are made from the data before sampling, and then treated as known."""
