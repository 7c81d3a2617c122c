"""Nodes that move: `joint`'s model with links in time. Start at `tracker`, then `state` and `lifecycle`."""
