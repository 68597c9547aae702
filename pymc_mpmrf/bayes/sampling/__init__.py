"""NUTS and its coordinates, which affect the speed of sampling but never the posterior."""
