"""Decisions that rest on capital. They use only the public risk measures, never the engine."""
