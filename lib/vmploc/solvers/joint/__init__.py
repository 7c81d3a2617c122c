"""The joint fit: all readings in one place, and all positions found together."""
