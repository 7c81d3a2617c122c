"""Global optimisation from a cold start: the best fit, and the alternative modes. Start at `sets`."""
