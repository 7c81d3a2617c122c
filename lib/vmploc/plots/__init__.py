"""Figures. Each function takes results and returns a matplotlib Figure; none solves anything."""

from vmploc.plots.beliefs import bimodal_line, densities, iterations
from vmploc.plots.charts import bars, cdfs, curves, error_by_iteration, histograms, labelled, scatter
from vmploc.plots.diagrams import cooperation, factor_graph, measurements
from vmploc.plots.maps import bound, estimates, hops, layout, track
from vmploc.plots.result import located
from vmploc.plots.style import LABELS, render

__all__ = [
    "LABELS",
    "bars",
    "bimodal_line",
    "bound",
    "cdfs",
    "cooperation",
    "curves",
    "densities",
    "error_by_iteration",
    "estimates",
    "factor_graph",
    "histograms",
    "hops",
    "iterations",
    "labelled",
    "layout",
    "located",
    "measurements",
    "render",
    "scatter",
    "track",
]
