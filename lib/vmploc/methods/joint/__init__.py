"""`joint`: the maximum a posteriori fit of all nodes at once, with the noise and the calibration.

Read it in this order: `model` and `cost` (the posterior), `fit` (Gauss–Newton), `search` (where to start
it), `learning`, `noise` and `calibration` (what is learned), `beliefs` (the uncertainty), and `fitting`,
which runs them.
"""
