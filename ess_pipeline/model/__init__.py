"""What is optimised: the problem, its limits and its costs, exactly and as a linear model. See docs/contributing.md."""
