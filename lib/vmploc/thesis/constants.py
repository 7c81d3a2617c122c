"""The tuning constants of VMP and B-VMP. The thesis has none: they belong to our search for its minima."""

#: The most starts that a node update polishes by default, for each component of the belief.
EFFORT = 2
#: Twice as many are tried in this many first iterations, when neighbours disagree and minima abound.
RUGGED = 3
#: Random starts lie within this many of the prior's deviations of its mean, along each axis.
REACH = 1.5
#: A belief that moves by less than this share of its width is kept, which lets its neighbours rest.
NEGLIGIBLE = 5e-4
#: A second minimum further than this above the best cannot be part of B-VMP's optimum.
RELEVANT = 2.5
#: A peak is round when its least curvature times the variance, which is 1 for a circle, exceeds this.
ROUND = 0.4
