"""From a case to its plan: one timeline, and one loop that sizes, operates it, and adds what fails."""
