"""Nodes that move: the joint model with links in time, solved in the order of time."""
