"""Replays a plan in pandapower from the result tables alone. Shares no physics with the planner."""
