"""One planning model, for the schedule, both methods, the case without storage and the check of a fixed plan."""
