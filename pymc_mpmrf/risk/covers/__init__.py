"""Reinsurance: the terms, and the laws of what is ceded and of what is left."""
