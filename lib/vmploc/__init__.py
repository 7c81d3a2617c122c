"""Cooperative localization: from noisy distances between radios to positions, with uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vmploc.bounds import cramer_rao as cramer_rao
    from vmploc.core.calibration import Calibration as Calibration
    from vmploc.core.errors import InputError as InputError
    from vmploc.core.errors import MethodError as MethodError
    from vmploc.core.kinds import Angle as Angle
    from vmploc.core.kinds import Arrival as Arrival
    from vmploc.core.kinds import Difference as Difference
    from vmploc.core.kinds import Echo as Echo
    from vmploc.core.kinds import Elevation as Elevation
    from vmploc.core.network import Network as Network
    from vmploc.core.priors import FloorPlan as FloorPlan
    from vmploc.core.priors import GaussianPrior as GaussianPrior
    from vmploc.core.protocol import Protocol as Protocol
    from vmploc.core.radio import Radio as Radio
    from vmploc.core.readings import Link as Link
    from vmploc.core.rigid import aligned as aligned
    from vmploc.core.scenario import Request as Request
    from vmploc.core.scenario import Scenario as Scenario
    from vmploc.core.solution import Belief as Belief
    from vmploc.core.solution import Solution as Solution
    from vmploc.core.solution import distrusted_nodes as distrusted_nodes
    from vmploc.core.trajectory import Track as Track
    from vmploc.diagnostics.censoring import unsteady_nodes as unsteady_nodes
    from vmploc.diagnostics.sampler import sample_posterior as sample_posterior
    from vmploc.files.survey import read_survey as read_survey
    from vmploc.locating import calibrate_at as calibrate_at
    from vmploc.locating import locate as locate
    from vmploc.locating import locate_all as locate_all
    from vmploc.methods import METHODS as METHODS
    from vmploc.methods.dgn.radio import DGN as DGN
    from vmploc.methods.mbp.radio import MBP as MBP
    from vmploc.studies.grid import study as study
    from vmploc.studies.results import Study as Study
    from vmploc.thesis.radios import BVMP as BVMP
    from vmploc.thesis.radios import VMP as VMP
    from vmploc.tracking.tracker import Tracker as Tracker
    from vmploc.tracking.tracker import track as track

__version__ = "0.1.0"

# Names load on first use, so that `vmploc --help` need not wait for the compiler.
_HOMES = {
    **dict.fromkeys(("Angle", "Arrival", "Difference", "Echo", "Elevation"), "core.kinds"),
    "BVMP": "thesis.radios",
    "Belief": "core.solution",
    "Calibration": "core.calibration",
    "DGN": "methods.dgn.radio",
    "FloorPlan": "core.priors",
    "GaussianPrior": "core.priors",
    "InputError": "core.errors",
    "Link": "core.readings",
    "MBP": "methods.mbp.radio",
    "METHODS": "methods",
    "MethodError": "core.errors",
    "Network": "core.network",
    "Protocol": "core.protocol",
    "Radio": "core.radio",
    "Request": "core.scenario",
    "Scenario": "core.scenario",
    "Solution": "core.solution",
    "Study": "studies.results",
    "Track": "core.trajectory",
    "Tracker": "tracking.tracker",
    "VMP": "thesis.radios",
    "aligned": "core.rigid",
    "calibrate_at": "locating",
    "cramer_rao": "bounds",
    "distrusted_nodes": "core.solution",
    "locate": "locating",
    "locate_all": "locating",
    "read_survey": "files.survey",
    "sample_posterior": "diagnostics.sampler",
    "study": "studies.grid",
    "track": "tracking.tracker",
    "unsteady_nodes": "diagnostics.censoring",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("baselines", "datasets", "journeys", "plots", "ranging", "scenarios"):
        return import_module(f"vmploc.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'vmploc' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"vmploc.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "datasets", "journeys", "ranging", "scenarios"]
