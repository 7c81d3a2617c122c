"""Figures. Each function takes results and returns a matplotlib Figure; none solves anything."""

from vmploc.plots.beliefs import bimodal_line, contours, densities, discs, iterations, targets
from vmploc.plots.charts import bars, curves, error_by_iteration, labelled, scatter, spreads
from vmploc.plots.diagrams import cooperation, factor_graph, measurements
from vmploc.plots.distributions import cdf_gaps, cdf_pairs, cdfs, histograms
from vmploc.plots.kinds import crossings, echoes
from vmploc.plots.maps import bound, estimates, hops, layout, track
from vmploc.plots.motion import moving, paths
from vmploc.plots.result import located
from vmploc.plots.studies import error_against, error_by_round, error_cdf, outage
from vmploc.plots.style import LABELS, animate, render

__all__ = [
    "LABELS",
    "animate",
    "bars",
    "bimodal_line",
    "bound",
    "cdf_gaps",
    "cdf_pairs",
    "cdfs",
    "contours",
    "cooperation",
    "crossings",
    "curves",
    "densities",
    "discs",
    "echoes",
    "error_against",
    "error_by_iteration",
    "error_by_round",
    "error_cdf",
    "estimates",
    "factor_graph",
    "histograms",
    "hops",
    "iterations",
    "labelled",
    "layout",
    "located",
    "measurements",
    "moving",
    "outage",
    "paths",
    "render",
    "scatter",
    "spreads",
    "targets",
    "track",
]
