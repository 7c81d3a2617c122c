"""A tracked node's life cycle, as one state machine. Nothing else changes a node's `stage`.

                    FIX                      CONFIRM
    ACQUIRING ─────────────▶ TENTATIVE ─────────────────▶ CONFIRMED
              ◀─────────────           ◀─────────────────   │    ▲
      ▲    │       VAGUE                      DOUBT         │    │
      │    │ CONFIRM                                  VAGUE │    │ FIX
      │    └───────────────▶ COASTING ◀─────────────────────┘    │
      └─────────────────────          ───────────────────────────┘
              DOUBT

A mobile begins ACQUIRING, and an anchor is always CONFIRMED. The stages are those of track management in
radar (Bar-Shalom, Willett and Tian 2011). `integrity` and `reinitialise` raise most of the events.
"""

import numpy as np

from vmploc.core.jit import inline
from vmploc.tracking.state import Record

#: Its readings wait until they agree on a place.
ACQUIRING = 0
#: The filter follows it, but another place fits about as well: a mirror image, or the rest of a ring.
TENTATIVE = 1
#: The filter follows it, and no other place competes. Only such a node can confirm a neighbour.
CONFIRMED = 2
#: No other place competes, but it is too vague to linearise about, so its readings wait.
COASTING = 3

#: Its waiting readings, or a joint fit, have given the filter a place to start from.
FIX = 0
#: Its uncertainty has outgrown the linearisation, or nearly all its readings are outliers.
VAGUE = 1
#: The evidence has ruled out every other place; or it no longer does.
CONFIRM, DOUBT = 2, 3

_NEXT = np.array(
    [  # after FIX, VAGUE, CONFIRM, DOUBT
        [TENTATIVE, ACQUIRING, COASTING, ACQUIRING],  # from ACQUIRING
        [TENTATIVE, ACQUIRING, CONFIRMED, TENTATIVE],  # from TENTATIVE
        [CONFIRMED, COASTING, CONFIRMED, TENTATIVE],  # from CONFIRMED
        [CONFIRMED, COASTING, COASTING, ACQUIRING],  # from COASTING
    ]
)


@inline
def advance(node: Record, event: int) -> None:
    node["stage"] = _NEXT[node["stage"], event]


@inline
def is_followed(node: Record) -> bool:
    """Whether the filter uses its readings as they come."""
    return (node["stage"] == TENTATIVE) | (node["stage"] == CONFIRMED)


@inline
def is_unambiguous(node: Record) -> bool:
    return (node["stage"] == CONFIRMED) | (node["stage"] == COASTING)
