"""Belief propagation with Gaussian-mixture broadcasts."""
