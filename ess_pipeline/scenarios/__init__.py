"""The days to plan on, and their weights."""
