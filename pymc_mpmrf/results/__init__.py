"""A fit: making it, checking it, comparing it and saving it."""
