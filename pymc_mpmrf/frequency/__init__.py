"""The tree and the joint distribution of the counts, in NumPy and numba."""
