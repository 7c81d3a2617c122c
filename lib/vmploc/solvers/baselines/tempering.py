"""Parallel tempering over all mobiles at once: the kernel behind `sample_posterior`."""

import math
from typing import NamedTuple

import numpy as np

from vmploc.network import Array
from vmploc.solvers.compiling.jit import entry, kernel
from vmploc.solvers.problem import Graph


class Posterior(NamedTuple):
    """Equation 2.3, with optional floor plans and equation 5.1."""

    dimension: int
    radio_range: float  # 0 ignores which links exist
    points: Array
    prior_variance: Array
    walls: Array
    wall_span: Array
    range: Array
    std: Array
    logarithmic: Array
    linked: Array  # (mobiles, nodes); empty without a radio range


@kernel
def _log_prior(model: Posterior, node: int, x: Array) -> float:
    walls, mean = model.walls[model.wall_span[node, 0] : model.wall_span[node, 1]], model.points[node]
    if len(walls) == 0:
        square = (x[0] - mean[0]) ** 2 + (x[1] - mean[1]) ** 2 + (x[2] - mean[2]) ** 2
        return -square / (2 * model.prior_variance[node])
    inside = False
    for wall in walls:
        if (wall[1] > x[1]) != (wall[3] > x[1]):
            inside ^= x[0] < wall[0] + (x[1] - wall[1]) * (wall[2] - wall[0]) / (wall[3] - wall[1])
    return -((x[2] - mean[2]) ** 2) / (200 * model.prior_variance[node]) if inside else -np.inf


@kernel
def _square(a: Array, b: Array) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


@kernel
def _log_links(model: Posterior, graph: Graph, state: Array, node: int, x: Array) -> float:
    """The terms of the log likelihood that involve `node`, were it at x."""
    total = 0.0
    for edge in range(graph.first[node], graph.first[node + 1]):
        link, distance = graph.link[edge], math.sqrt(_square(x, state[graph.neighbour[edge]]))
        d = model.range[link]
        error = d * math.log(d / distance) if model.logarithmic[link] else d - distance
        total -= (error / model.std[link]) ** 2 / 2
    if model.radio_range > 0:
        absent = 1.0
        for other in range(len(state)):
            exponent = -_square(x, state[other]) / (2 * model.radio_range**2)
            if model.linked[node, other]:
                total += exponent
            elif other != node:
                # Nodes start on top of each other. Rounding this to zero would corrupt the running
                # likelihood that decides the swaps, for the rest of the run.
                absent *= -math.expm1(exponent)
                if absent < 1e-100:
                    total, absent = total + math.log(absent), 1.0
        total += math.log(absent)
    return total


@kernel
def _propose(
    model: Posterior, graph: Graph, state: Array, node: int, heat: float, x: Array, rng: np.random.Generator
) -> None:
    """A symmetric move: a step, a turn about one neighbour, or a flip across the line through two."""
    begin, degree = graph.first[node], graph.first[node + 1] - graph.first[node]
    here, kind = state[node], rng.random()
    if degree == 0 or kind < 0.6:
        scale = math.sqrt(model.prior_variance[node])
        if degree and kind < 0.55:
            scale = min(scale, model.std[graph.link[begin + int(rng.random() * degree)]] * math.sqrt(heat))
        scale *= 0.3 + 2 * rng.random()
        for i in range(3):
            x[i] = here[i] + scale * rng.standard_normal() if i < model.dimension else 0.0
        return
    pivot = state[graph.neighbour[begin + int(rng.random() * degree)]]
    other = state[graph.neighbour[begin + int(rng.random() * degree)]]
    # Both are reflections in a plane through the pivot, so they keep that range and undo themselves.
    nx, ny = rng.standard_normal(), rng.standard_normal()
    nz = rng.standard_normal() if model.dimension == 3 else 0.0
    gap = _square(pivot, other)
    if kind < 0.85 and gap > 0:
        ux, uy, uz = other[0] - pivot[0], other[1] - pivot[1], other[2] - pivot[2]
        along = (nx * ux + ny * uy + nz * uz) / gap
        nx, ny, nz = nx - along * ux, ny - along * uy, nz - along * uz
    depth = (here[0] - pivot[0]) * nx + (here[1] - pivot[1]) * ny + (here[2] - pivot[2]) * nz
    depth *= 2 / (nx * nx + ny * ny + nz * nz)
    x[0], x[1], x[2] = here[0] - depth * nx, here[1] - depth * ny, here[2] - depth * nz


@entry
def temper(
    model: Posterior, graph: Graph, start: Array, heats: Array, sweeps: int, rng: np.random.Generator
) -> Array:
    """(sweeps, mobiles, 3) states of the cold chain, after a third as many sweeps of burn-in."""
    mobiles, chains = len(model.prior_variance), len(heats)
    states, samples = np.empty((chains, len(start), 3)), np.empty((sweeps, mobiles, 3))
    for chain in range(chains):
        for node in range(len(start)):
            for i in range(3):
                states[chain, node, i] = start[node, i]
    # Only differences between chains matter, and all start from the same state.
    likelihood, at, x = np.zeros(chains), np.arange(chains), np.empty(3)
    for sweep in range(-(sweeps // 3), sweeps):
        for level in range(chains):
            state = states[at[level]]
            for node in range(mobiles):
                _propose(model, graph, state, node, heats[level], x, rng)
                prior = _log_prior(model, node, x) - _log_prior(model, node, state[node])
                if prior == -np.inf:
                    continue
                gain = _log_links(model, graph, state, node, x) - _log_links(
                    model, graph, state, node, state[node]
                )
                if -rng.standard_exponential() < prior + gain / heats[level]:
                    state[node, 0], state[node, 1], state[node, 2] = x[0], x[1], x[2]
                    likelihood[at[level]] += gain
        for level in range(sweep % 2, chains - 1, 2):
            gain = (likelihood[at[level + 1]] - likelihood[at[level]]) * (
                1 / heats[level] - 1 / heats[level + 1]
            )
            if -rng.standard_exponential() < gain:
                at[level], at[level + 1] = at[level + 1], at[level]
        if sweep >= 0:
            for node in range(mobiles):
                for i in range(3):
                    samples[sweep, node, i] = states[at[0], node, i]
    return samples
