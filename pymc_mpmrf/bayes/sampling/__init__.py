"""NUTS and its coordinates. They change how fast a posterior is found, and never what it is."""
