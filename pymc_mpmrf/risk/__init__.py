"""Severities, the aggregate loss, risk measures and their allocation."""
