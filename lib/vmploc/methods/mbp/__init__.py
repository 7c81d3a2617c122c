"""Loopy belief propagation with Gaussian-mixture broadcasts. Start at `solver`, then `update`."""
