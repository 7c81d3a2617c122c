"""dgn: distributed Gauss–Newton with momentum, from a start that neighbours stitch together.

`rounds` says what a radio sends and does in each round. `patches` and `frames` find the start, `descent`
and `weights` improve it, and `verdict` gives the belief and the status. `radio` is the class, and `solver`
the loop over a whole network.
"""
