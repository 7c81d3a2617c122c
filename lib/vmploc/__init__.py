"""Cooperative localization: from noisy distances between radios to positions, with uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vmploc.bounds import cramer_rao as cramer_rao
    from vmploc.censoring import unsteady_nodes as unsteady_nodes
    from vmploc.errors import InputError as InputError
    from vmploc.files.survey import read_survey as read_survey
    from vmploc.kinds import Angle as Angle
    from vmploc.kinds import Arrival as Arrival
    from vmploc.kinds import Difference as Difference
    from vmploc.kinds import Echo as Echo
    from vmploc.kinds import Elevation as Elevation
    from vmploc.locating import locate as locate
    from vmploc.locating import locate_all as locate_all
    from vmploc.network import Link as Link
    from vmploc.network import Network as Network
    from vmploc.priors import FloorPlan as FloorPlan
    from vmploc.priors import GaussianPrior as GaussianPrior
    from vmploc.protocol import METHODS as METHODS
    from vmploc.protocol import Protocol as Protocol
    from vmploc.rigid import aligned as aligned
    from vmploc.sampler import sample_posterior as sample_posterior
    from vmploc.scenario import Request as Request
    from vmploc.scenario import Scenario as Scenario
    from vmploc.solution import Calibration as Calibration
    from vmploc.solution import Solution as Solution
    from vmploc.solution import distrusted_nodes as distrusted_nodes
    from vmploc.studies.grid import study as study
    from vmploc.tracking import Tracker as Tracker
    from vmploc.tracking import track as track
    from vmploc.trajectory import Track as Track

__version__ = "0.1.0"

# Names load on first use, so that `vmploc --help` need not wait for the compiler.
_HOMES = {
    **dict.fromkeys(("Angle", "Arrival", "Difference", "Echo", "Elevation"), "kinds"),
    "Calibration": "solution",
    "FloorPlan": "priors",
    "GaussianPrior": "priors",
    "InputError": "errors",
    "Link": "network",
    "METHODS": "protocol",
    "Network": "network",
    "Protocol": "protocol",
    "Request": "scenario",
    "Scenario": "scenario",
    "Solution": "solution",
    "Track": "trajectory",
    "Tracker": "tracking",
    "aligned": "rigid",
    "cramer_rao": "bounds",
    "distrusted_nodes": "solution",
    "locate": "locating",
    "locate_all": "locating",
    "read_survey": "files.survey",
    "sample_posterior": "sampler",
    "study": "studies.grid",
    "track": "tracking",
    "unsteady_nodes": "censoring",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("datasets", "journeys", "ranging", "scenarios"):
        return import_module(f"vmploc.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'vmploc' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"vmploc.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "datasets", "journeys", "ranging", "scenarios"]
