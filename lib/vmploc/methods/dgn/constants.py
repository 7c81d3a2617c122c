"""The sizes of dgn's messages and memory, and its tuning, which was set on simulated networks."""

#: The neighbours that fit into one list, and the most nodes in a patch.
LISTED, PATCH = 12, 64
#: The anchors that a radio keeps track of.
ANCHORS = 6
#: The perturbed copies of the network, which give the radius.
COPIES = 10
#: The shares of the rounds in which lists are relayed, anchors are sighted, and frames spread.
RELAYING, SIGHTING, SPREADING = 0.04, 0.11, 0.08
#: The share of the ranges that is expected to be outliers. A radio has too few links to learn it.
OUTLIERS = 0.15
#: In deviations of the sightings: how far the anchors are shaken for each copy's start. In 3D, half as far.
SHAKE = 2.4
