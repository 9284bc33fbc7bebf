"""The questions that are asked of the model: the schedule, the plan, the year, and the alternatives."""
