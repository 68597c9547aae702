"""The tree and the count law, in NumPy and numba."""
