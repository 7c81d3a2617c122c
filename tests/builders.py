"""Small networks with a known answer."""

from itertools import combinations
from pathlib import Path

import numpy as np

from vmploc import Network

ROOT = Path(__file__).parents[1]
SQUARE = {"A": (0, 0), "B": (10, 0), "C": (10, 8), "D": (0, 8)}


def exact(anchors, mobiles, std=0.1, reach=np.inf):
    """Every pair within reach that has a mobile in it, measured without error."""
    anchors = anchors if isinstance(anchors, dict) else {f"a{i}": point for i, point in enumerate(anchors)}
    places = anchors | mobiles
    links = [
        (a, b, np.linalg.norm(np.subtract(places[a], places[b])), std) for a, b in combinations(places, 2)
    ]
    return Network(anchors, [link for link in links if link[1] in mobiles and link[2] <= reach], mobiles)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
