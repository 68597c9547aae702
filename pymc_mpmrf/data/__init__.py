"""Turning tables of daily values or claims into event counts and amounts."""
