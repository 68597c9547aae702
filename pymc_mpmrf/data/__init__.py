"""From users' tables to event counts and amounts."""
