"""The parts of the model. Each adds its term in PyMC, and evaluates it on posterior draws."""
