"""Helpers for the whole package: compiling, threads, labels, messages, files and progress."""
