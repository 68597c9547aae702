"""The parts of the model. Each has its term in PyMC, and its value in the draws."""
