"""Every tuning constant of the tracker, by the stage that uses it. It shares `joint`'s model of the noise.

A nat is a unit of log-probability. A turn is the time in which each of a node's links is read once. Where no
source is named, a value was set on simulated logs, and is no sharper than its one or two digits.
"""

# What is assumed at first.

#: m/s: how fast a new node may go; or a tenth of its first range in a second, if that is more.
WALKING = 1.5
#: Metres above the zero of z. Where level anchors leave the side open, a mobile is put on the side of this.
USUAL_HEIGHT = 1.0

# Biases: the errors that last. One is forgotten over `joint`'s SPOT, until the log shows how fast.

#: The odometer's dead band, in deviations of a position's jitter. A wider one hides small real moves.
DEAD_BAND = 0.6
#: A node is at rest once it has stayed for so many seconds within so many deviations of its jitter.
#: Its odometer then stops: jitter would turn it now and then, and make new looks of mere repeats.
AT_REST, STIRRED = 5.0, 7.0
#: Noisy readings take longer to show that: until the node must be slower than this share of its top speed.
CREEPING = 0.05
#: And so do sparse ones: a rest lasts so many turns, or a log of a slow walk would be all rests.
RESTING_TURNS = 20
#: The site draws a node in once this share of its prior has built up, which saves steps on the tape.
LEAST_LOOK = 0.1

# The size of the state.

#: How many of its links a node remembers: a snapshot gains little from more.
RECENT = 12
#: Only so many links get a bias, and radios an offset: a reading's cost grows with the square of the slots.
MOST_BIASES = MOST_OFFSETS = 96
#: Readings that the tape holds online, which bounds the memory.
TAPE = 600

# Outliers, and links without a line of sight (NLOS).

#: The readings for which a link stays blocked, on average.
BLOCKED_RUN = 50
#: The chance that a clear link is blocked at its next reading, over the share of outliers.
BLOCKING = 0.1
#: Metres: the least width of a blocked link's error. An obstacle does not shrink with the noise.
OBSTACLE = 1.2
#: Nats by which a reading can surprise more than it would with no state at all.
MOST_SURPRISE = 5.0

# Integrity monitoring, and the life cycle.

#: A reading is stale after this many turns.
STALE = 3.0
#: Deviations: a snapshot's reading with a larger residual sets off a search for a better place.
MISSED = 2.5
#: Nats that one snapshot may gain by chance or by a bias; and the totals that confirm or move a node.
CHANCE, CONFIRMING, MOVING = 1.5, 3.5, 10.0
#: Nats: the most that a forecast counts against a place, since the node may have been carried there.
CARRIED = 4.0
#: A node that may have gone this share of its reach without support can be anywhere on its ring.
ADRIFT = 0.3
#: Nats: a mirror image that a snapshot can be expected to tell apart by less is never ruled out by one.
TELLING = 3.0
#: Metres, or of the logarithm: two radios' offsets together seldom come to more.
MOST_OFFSET = 0.6
#: The share of outliers among a node's last readings from which it gets a joint fit if it has no monitor;
#: from which they contradict its place; and from which the filter gives it up.
STRAYED, CONTRADICTED, HOPELESS = 0.6, 0.7, 0.9
#: An anchor is distrusted if it fails this share of at least so many checks.
DISTRUSTED, LEAST_CHECKS = 0.25, 10

# Reinitialisation by a joint fit.

#: Turns between two joint fits: for a node that has no monitor, and at most while they leave doubt.
ROUTINE, MOST_PATIENCE = 200, 256
#: Joint fits in a row that must put a confirmed node elsewhere, since one snapshot can be contaminated.
CONVINCING = 3
#: Anchors are flat if they spread one way by less than this share of another.
FLAT = 0.15

# Learning.

#: Readings between two rounds of learning: at first, and later for each mobile.
FIRST_LEARNING, LEARNING = 12, 48
#: The deviation of the logarithm of a node's process noise, and a link's bias variance, about their pool's.
NODES_DIFFER, LINKS_DIFFER = 2.5, 0.7
#: The most that is remembered online: degrees of freedom of a source and of the noise, and readings.
MEMORY, NOISE_MEMORY, OUTLIER_MEMORY = 30.0, 300.0, 500.0
#: Biases are kept only if they explain this share more than chance does. Else they would never quite vanish.
UPKEEP = 0.1
#: The share of its usual prior variance that an effect has until it is learned: too little to change a path.
DORMANT = 1e-6
#: The share of a radio that the prior on the offsets' spread is worth.
IMAGINED_RADIOS = 0.1

# Smoothing.

#: Gauss–Newton steps at most.
MOST_SWEEPS = 16
#: They end at a step of so many deviations, that gains so many nats by learning for each 1,000 readings.
STILL, LEARNED = 0.1, 0.05
#: Bytes. A longer log is swept in pieces, each from a saved state.
TAPE_BYTES = 100_000_000
#: Nats: a row that is not ok; and changing passes where they agree, where they differ, and where they
#: differ because a mirror image is in doubt.
DOUBTFUL, CHANGE, JUMP, MIRRORED = 0.5, 0.5, 4.0, 200.0

# A log's clock.

#: Seconds that are taken to have passed when it starts again: enough to have gone anywhere.
RESTART = 1000.0
#: Online, a reading up to this many seconds late counts as taken now. An older one is left out.
LATE = 0.25

# Surveying fixed radios from a walk.

#: The moments of the walk that become nodes, and the readings on each side that give a link's range there.
MOMENTS, AROUND = 150, 3
#: A link is between fixed radios if its readings spread less than so many times their steps, or metres.
FIXED_STEPS, FIXED_METRES = 3.0, 0.1
#: A walk says nothing about which side a radio is on, unless it is so many deviations wide every way.
WIDE = 3.0
#: A radio counts as surveyed if its radius95 is below this share of a typical range.
DETERMINED = 0.15

#: Online, so many sets of linked nodes are always kept. Others go after so many silent seconds.
KEPT_GROUPS, FORGOTTEN = 200, 120.0
