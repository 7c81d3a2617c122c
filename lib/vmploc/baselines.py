"""The classes and the function behind "nbp", "plbp", "spbp", "dv" and "mds", to subclass or to tune."""

from vmploc.methods.baselines.dv_distance import DVDistance
from vmploc.methods.baselines.mds_map import mds_map
from vmploc.methods.baselines.particles import ParticleBP
from vmploc.methods.baselines.posterior_linearisation import PosteriorLinearisationBP
from vmploc.methods.baselines.sigma_points import SigmaPointBP

__all__ = ["DVDistance", "ParticleBP", "PosteriorLinearisationBP", "SigmaPointBP", "mds_map"]
