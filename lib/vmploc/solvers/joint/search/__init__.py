"""Finding the best fit from a cold start, and the rivals that fit nearly as well."""
