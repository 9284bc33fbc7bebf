"""The need: what breaks with nothing built, where to act and how much, and what to tender."""
