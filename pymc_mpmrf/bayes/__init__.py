"""The distributions, the model and its sampling. No other subpackage imports PyMC."""

import warnings

# ArviZ 0.23 announces its successor when PyMC imports it. Users cannot act on that.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
# Nor on this: the draws of occurrences and of random trees are made in NumPy, by design.
warnings.filterwarnings("ignore", "Numba will use object mode to run (Occurrences|AveragedMPMRF)")
