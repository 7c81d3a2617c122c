"""Which column of a table plays which role, in each layout that is known."""
