"""VMP and B-VMP of Koldsgaard (2013). This package imports `core` and nothing else."""
