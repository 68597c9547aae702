"""From typed tables to event counts and amounts."""
