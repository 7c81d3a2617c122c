"""Every tuning constant of `mbp`, by the stage that uses it.

Where no source is named, a value was set on simulated networks, and is no sharper than its digits.
"""

# The messages.

#: A mobile's message is raised to a power that rises between these two. Starting low keeps the network
#: from freezing in its first guess; ending below 1 offsets the evidence that loops count twice.
FIRST_POWER, LAST_POWER = 0.3, 0.85
#: The iterations over which it rises, or two thirds of the run if that is shorter.
WARM_UP = 8
#: The Student-like tail's height beside a Gaussian core of height 1, until it is learned: one link in seven.
ROBUST_TAIL = 0.04
#: The tail is this much lower while warming up, or a folded network would excuse its misfits as outliers.
EARLY_TAIL = 1e-4
#: Too low to matter within seven deviations; it only keeps a gradient where the Gaussian underflows.
GAUSSIAN_TAIL = 1e-12
#: Absent links are used between nodes this many hops apart, or fewer. Further ones say next to nothing.
RELAY_HOPS = 3
#: The most that dividing a message out undoes: a share of the precision, a shift in deviations, a log ratio
#: of weights. They guard against dividing by more than was multiplied in, as after a lost message.
MOST_PRECISION, MOST_SHIFT, MOST_RATIO = 0.7, 1.5, 5.0
#: A belief that moves by less than this share of its width is kept, which lets its neighbours rest.
NEGLIGIBLE = 0.02
#: Of echoes: the share of the possible paths that are heard, and how many no wall explains.
HEARD, CLUTTER = 0.75, 1.5

# The start, from routes to anchors as in DV-distance (Niculescu and Nath 2001).

#: The anchors that a node keeps a route to: enough to fix a point in 3D.
ROUTES = 4
#: For this many iterations a route of three links or more counts as a range: a little shorter, and uncertain.
ROUTE_ITERATIONS, ROUTE_SHRINK, ROUTE_STD = 4, 0.95, 0.15

# The grid.

#: The cells of one update, which bounds its time and memory.
MOST_CELLS = 4096
#: By dimension: the cells of the first grid, and the most that are split at one level.
FIRST_CELLS, MOST_PARENTS = (0, 0, 256, 2048), (0, 0, 192, 512)
#: Cells this far below the best, in log density, are dropped: each holds a ten-thousandth as much.
CUT = 9.0
#: The finest cell's area over the variance of the sharpest peak.
FINE = 1.5
#: Refining stops when the cells that may be split hold less than this share of the belief.
KEEP = 0.9
#: Of the site's size: how far away a node is looked for that no range ties down.
FARTHEST = 16

# Learning the noise.

#: Imaginary residuals that say "no bias", and that say "outliers as usual".
UNBIASED, USUAL = 2.0, 1.0
#: A residual begins to count as an outlier at this many deviations.
#: The tail's height is TAIL_PER_SHARE times the share of outliers.
OUTLYING, TAIL_PER_SHARE = 2.5, 0.15
#: Residuals count as at most this many deviations (Huber's proposal 2), which keeps KEPT of a variance.
CLIP, KEPT = 1.5, 0.7785
