"""Reinsurance: the terms of covers, and the distributions of the ceded and net losses."""
