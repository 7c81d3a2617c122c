"""`mbp`: loopy belief propagation with Gaussian mixtures, on the thesis's loop.

A node's belief is its prior times its neighbours' sum-product messages (Ihler et al. 2005). Read `messages`,
then `cells` (their product on a grid), `cavity` (what each neighbour must not hear back) and `update`.
"""
