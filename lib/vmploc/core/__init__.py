"""What every layer shares: networks, readings, priors, beliefs, results, protocols, and compiling."""
