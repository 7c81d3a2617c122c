"""Every tuning constant of `joint`, by the stage that uses it.

A nat is a unit of log-probability: an answer that costs 6 more is e⁶ ≈ 400 times less probable. Where no
source is named, a value was set on simulated networks, and is no sharper than its one or two digits.
"""

import numpy as np

from vmploc.core.noise import Tail

# The fit.

#: Nats: a step that gains less ends a fit; one that only prepares the next; and, for each request, the last.
SETTLED, ROUGH, EXACT = 1e-3, 0.3, 1e-7
#: Of the diagonal: enough to keep the matrix positive where the prior vanishes beside precise ranges.
LEAST_DAMPING = 1e-12
#: Beside its walls, a floor plan keeps this share of its Gaussian's precision, to hold what no link does.
FLOOR_PRECISION = 0.01
#: The outliers of a widened model, in graduated non-convexity: many and mild, so that all readings count.
WIDENED_TAIL = Tail(0.3, 3.0)

# The noise.

#: The outliers that are expected, and how many readings and outliers that belief is worth.
USUAL_TAIL, USUAL_READINGS, USUAL_OUTLIERS = Tail(0.04, 12.0), 10, 1
#: Beyond this share the tail would be the core. Narrower than 4 deviations, it could not be told from it.
MOST_SHARE, TAIL_WIDTHS = 0.4, (4.0, 300.0)
#: The prior deviation of ln(noise) about the typical: radios differ by a factor of e or so.
LOG_NOISE_STD = 1.0
#: Radians: a first guess at an angle's noise, and the least and the most that is believed.
ROUGH_ANGLE, ANGLE_NOISES = 0.08, (1e-5, 0.6)
#: Nats of evidence before deviations that were given are widened: the user is usually right.
CONVINCING = 4.0
#: The search starts again if the noise turns out to differ by this factor from what it assumed.
SURPRISE = 1.3
#: Requests in a sample that finds the noise roughly, so that the rest need few rounds.
PILOT = 400

# The calibration. `effects` has each effect's prior.

#: Spare readings: with fewer nothing counts as learned; from the second on, outliers outweigh their prior.
FEW_SPARE, MANY_SPARE = 1.5, 10
#: Nats by which an effect's terms must make the readings more probable: twenty to one.
NEEDED = 3.0
#: Turning the anchors, or an offset where there are none, can shift the answer and hardly show; the fit then
#: spends them on other errors. They are learned only if they leave less than this share of the misfit.
EXPLAINED = 1 / 3
#: Metres. Only the anchors' distances reveal a scale, and a tape does not get them closer than this.
SURVEYED = 0.05
#: Radians: if a tenth of the angles miss by more, the anchors may not face as they were said to.
ASKEW = 0.2
#: Unknown headings are tried from so many starts, on a sample of so many mobiles to keep that quick.
HEADING_STARTS, HEADING_MOBILES = 14, 40

# Errors that last.

#: A node is at one spot while it stays within this share of its links' length; or within so many times its
#: own error, where that is more.
SPOT, SPOT_ERRORS = 0.25, 2.5
#: The two parts of the error are told apart if the average reading is one of so many of its link at its spot.
REPEATED = 3.0
#: Errors last in part from one spot to the next, so a log gives about this many independent looks at them.
LOOKS = 6.0
#: The most rounds of averaging and calibrating. They end when no term moves by this many deviations.
AVERAGINGS, STEADY = 4, 0.5
#: How many times more precise than it is known a term is made, to hold it in a fit of every reading.
PINNED = 1e4

# One node's places, and incremental multilateration.

#: The most sets of neighbours whose spheres are crossed, and the most crossings that are then fitted.
CROSSINGS, POLISHED = 16, 4
#: With other kinds of reading, so many attempts use them all. The rest leave some out, as RANSAC does.
WHOLE_ATTEMPTS = 8
#: Of the neighbours' spread: how far from their centre an attempt begins, from amid them to far outside.
RADII = (0.15, 0.6, 1.5, 5.0)
#: Nats: the cost of sitting on top of a node that is not heard, and the most for all such nodes.
CROWDED, MOST_CROWDED = 3.0, 4.0
#: Nats by which a place leads the next best when there is no other; and for each spare link at most,
#: which is about what it costs to call that link an outlier.
SURE, SPARE_LINK = 20.0, 8.0
#: Nats: multilateration whose every step led by this much, 3,000 to one, needs no search.
CERTAIN = 8.0

# The starts.

#: Nodes. Up to the first, a network is too compact to fold. Up to the second, it can afford every start.
#: Beyond the third, MDS-MAP and multilateration often twist it, so patches come first.
COMPACT, FEW_NODES, TWISTING = 20, 40, 200
#: Nor does a network fold whose every link has an end that hears this share of all nodes: it has no chain.
NEARLY_ALL = 0.9
#: Nodes that hear an anchor: with so many, and half of all, every fold is local.
WELL_ANCHORED = 300
#: Nodes, by dimension: a larger network is dear to factorise and has few small cuts, so it gets fewer starts.
HUGE = {2: 1500, 3: 400}
#: The landmarks of MDS-MAP (de Silva and Tenenbaum 2003), and of one patch; and multilateration's seeds.
LANDMARKS, PATCH_LANDMARKS, SEEDS = 24, 30, 6
#: Nodes in a patch, in turn. Small ones follow a narrow corridor, and large ones bridge holes.
PATCH_SIZES = 70, 30, 130
#: Mean ranges: how far a patch may extend, which only bounds the search for its nodes.
WIDEST_PATCH = 15
#: Links: a node with more says little about how far apart its neighbours are.
HUB = 60
#: In stress majorisation, the weight of an unlinked pair and of an anchor, beside a link's.
GAP_WEIGHT, ANCHOR_WEIGHT = 0.5, 10.0
#: Nesterov's momentum, without which a long network takes thousands of steps to unbend.
MOMENTUM = 0.93

# The search.

#: The budget: passes over the weak parts, each time that the calibration changes; and restarts, for a start.
SWEEPS, RESTARTS = 10, 2
#: Nats: if no node's place leads by this much, all that is still to be placed is weakly attached.
WEAK_LEAD = 5.0
#: How many of the smallest cuts are followed up. The stretches between them go by the square of this.
CUTS = 6
#: Links for each coordinate: a cut with no more may be a hinge.
HINGE_LINKS = 5
#: Two parts that differ in under this share of their nodes are tried as one.
SAME_PART = 1 / 8
#: Mirrors that are drawn for a part, and how many of the best are fitted.
MIRRORS, FITTED_MIRRORS = 60, 2
#: Nats: a mirror that adds more to the cost of its cut is not worth a fit.
MOST_STRAIN = 10.0
#: A part is fitted again together with this many rings of nodes around it, which give as it moves.
RINGS = 2
#: A part is large, and so worth a restart, from this share of its set and this many nodes.
LARGE_PART, LARGE_NODES = 0.15, 20
#: Deviations: a residual beyond this is large. And the share of links that may have one without a doubt.
LARGE_RESIDUAL, FEW_LARGE = 4, 0.02
#: Nats: a mode that trails the best by more has under a 400th of its probability, and is forgotten.
LARGEST_GAP = 6.0
#: Nodes: in a smaller set, nothing but the ranges and the prior chooses between mirror images.
SITE_NODES = 10
#: Nats, and deviations: the price of a typo up to that size. One anchor in a hundred is mistyped, and any
#: order of magnitude is as likely as another, so a typo k times as large costs 2·ln k more.
TYPO, SMALL_TYPO = 9.0, 10
#: Anchors: among more, a mistyped one is simply outvoted.
MOST_DOUBTED = 12
#: Of the longest range: a deviation that leaves a mistyped anchor's links no say.
IGNORED = 1e3

# The beliefs.

#: The components of a belief: for its samples, and for alternative modes.
SAMPLED, ALTERNATIVES = 9, 3
#: A request of at most this many mobiles is sampled whole if its noise is over this share of its ranges.
SMALL, NOISY = 40, 0.04
#: A link is no longer straight enough for a Gaussian if its ends' doubt lengthens it by so many deviations.
BENT = 0.4
#: The fewest and the most sweeps. In between, as many as make this many samples of all nodes together.
SAMPLER_SWEEPS, AFFORDABLE = (1000, 12_000), 12_000
#: A lone node has at most a few modes, so one hotter chain is enough.
LONE_LADDER = np.array([1.0, 3.0])
#: On the walls' springs: a sample is outside by a thousandth of a deviation at most, yet can find its way in.
HARD = 1e5
#: Nodes that the sampler reflects together. Larger parts are left to the search.
LARGEST_CLUSTER = 12
#: A jump's Gaussians are so much wider than the peaks that they stand for, to cover their tails.
WIDER = 1.3

# Shadowing that links share.

#: The cells that a typical link crosses, and the most for a site. Finer detail hardly moves a node.
CELLS_A_LINK, MOST_CELLS = 6, 400
#: The most entries in a matrix of cells by links, which bounds the memory.
MOST_ENTRIES = 10_000_000
#: Cells over which their losses may be alike; and their variance on a link, over that of its own noise.
#: Each is as likely beforehand.
SMOOTHNESS, SHARED = (0.01, 1.0, 2.5), np.geomspace(0.01, 10, 13)
#: The most that a node's being outside the anchors adds to its variance, over that variance.
BUCKLING = 2.0

# Very large networks, and those without a frame.

#: Mobiles in a patch. A network is cut if it makes three or more.
PATCH = 2500
#: Patches do not pay if their margins more than double the work.
MOST_OVERLAP = 2.0
#: A node defines a direction of the frame if it lies this share as far that way as the furthest does.
CLEAR = 0.2
