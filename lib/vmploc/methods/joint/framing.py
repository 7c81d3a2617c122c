"""A network that its anchors, if it has any, leave free to shift or turn: its frame, and errors of shape."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from vmploc.core.arrays import Array, by_key
from vmploc.core.kinds import ANGLE
from vmploc.core.rigid import best_fit
from vmploc.methods.joint.constants import CLEAR
from vmploc.methods.joint.covariances import Spread
from vmploc.methods.joint.fit import System
from vmploc.methods.joint.model import Model
from vmploc.methods.joint.search.modes import Mode


class Frame(NamedTuple):
    """Of one request."""

    nodes: Array
    turn: Array  # (3, 3) that was applied to rows of coordinates
    motions: Array  # (nodes, 3, freedoms) that change no reading and move no anchor
    words: str


def _square_to(basis: list[Array], ways: Array) -> Array:
    return ways - sum((np.outer(ways @ unit, unit) for unit in basis), np.zeros_like(ways))


def _motions(offsets: Array, held: Array, axes: int, turning: bool) -> Array:
    found = [np.tile(unit, (len(offsets), 1)) for unit in np.eye(3)[:axes]]
    normals = np.eye(3)[2 if axes == 2 else 0 :] if turning else ()
    found += [np.cross(normal, offsets) / (np.abs(offsets).max() + 1e-300) for normal in normals]
    motions = np.stack(found, axis=2)
    return motions @ linalg.null_space(motions[held].reshape(-1, len(found)), 1e-6) if held.any() else motions


def framed(model: Model, points: Array, nodes: Array, names: list[str], turning: bool) -> Frame:
    """Move one request's `points` into a frame that its first nodes define, after any anchors."""
    held, axes = ~model.free[nodes], int(model.axes[nodes][model.free[nodes]].min())
    first = int(held.argmax())
    base, ours, theirs = points[nodes[first], :axes].copy(), list[Array](), list[Array]()
    offsets, phrases = points[nodes, :axes] - base, [f"{names[first]!r} is at the origin"] * (not held.any())
    size = np.linalg.norm(offsets, axis=1).max() + 1e-300
    for _ in range(axes if turning else 0):
        rest = _square_to(ours, offsets)
        lengths = np.linalg.norm(rest, axis=1)
        if lengths[held].max(initial=0) > 1e-6 * size:
            anchor = np.argmax(lengths * held)
            ours.append(rest[anchor] / lengths[anchor])
            theirs.append(ours[-1])
            continue
        spare = _square_to(theirs, np.eye(axes))
        axis = int(np.argmax(np.linalg.norm(spare, axis=1) > 0.5))
        theirs.append(spare[axis] / np.linalg.norm(spare[axis]))
        node = int(np.argmax(lengths >= CLEAR * lengths.max()))
        if lengths[node] > 1e-9 * size:
            ours.append(rest[node] / lengths[node])
            phrases.append(f"{names[node]!r} lies towards +{'xyz'[axis]}")
        else:
            ours.append(linalg.null_space(np.reshape(ours, (-1, axes)))[:, 0] if ours else np.eye(axes)[0])
    turn = np.eye(3)
    turn[:axes, :axes] = np.transpose(ours) @ np.array(theirs) if turning else np.eye(axes)
    points[nodes[~held], :axes] = offsets[~held] @ turn[:axes, :axes] + base * held.any()
    words = ", ".join(phrases) + ". Its mirror image fits equally well" * (turning and bool(phrases))
    words += ". Lengths are as the radios measure them" * bool(held.sum() < 2)
    motions = _motions(points[nodes] - points[nodes[first]], held, axes, turning)
    return Frame(nodes, turn, motions, f"{words}." * bool(phrases))


def frames(model: Model, points: Array, request: Array, names: list[str]) -> dict[int, Frame]:
    """By request. `points` are moved. Angles fix the directions, so they leave only a shift."""
    directed, found = set(request[model.ends[model.kind == ANGLE, 0]].tolist()), {}
    for nodes in by_key(request):
        if model.free[nodes].any():
            number = int(request[nodes[0]])
            found[number] = framed(model, points, nodes, [names[i] for i in nodes], number not in directed)
    return {number: frame for number, frame in found.items() if frame.words}


def of_shape(spread: Spread, system: System, ends: Array, frames: list[Frame]) -> Spread:
    """The errors that remain after the best rigid fit: S·C·Sᵀ with S = I − G·(Gᵀ·W·G)⁻¹·Gᵀ·W.

    This is geodesy's S-transformation. G has the free motions. W weighs the nodes, so that a loose one has
    no say in that fit. It uses the factor that `spread` left in `system`.
    """
    columns, size = system.layout.node_columns, system.size
    motions = np.zeros((len(columns), 3, max(frame.motions.shape[2] for frame in frames)))
    for frame in frames:
        motions[frame.nodes, :, : frame.motions.shape[2]] = frame.motions
    weights = np.ones(len(columns))
    for _ in range(3):
        projection, responses = np.zeros((2, *motions.shape))
        for frame in frames:
            own = motions[frame.nodes] * weights[frame.nodes, None, None]
            projection[frame.nodes] = own @ np.linalg.pinv(
                np.einsum("nik,nil->kl", own, motions[frame.nodes])
            )
        for k in range(motions.shape[2]):
            side = np.bincount(
                columns[columns >= 0], projection[:, :size, k][columns >= 0], system.matrix.shape[0]
            )
            responses[:, :size, k] = np.where(columns >= 0, system.factor.solve(side)[columns], 0)
        for frame in frames:
            rigid = np.einsum("nik,nil->kl", projection[frame.nodes], responses[frame.nodes])
            responses[frame.nodes] -= motions[frame.nodes] @ rigid / 2
        removed = motions @ responses.swapaxes(1, 2)
        nodes = spread.nodes - removed - removed.swapaxes(1, 2)
        variance = np.abs(np.trace(nodes, axis1=1, axis2=2)) + 1e-300
        weights = np.minimum(10 * np.median(variance) / variance, 1) ** 2
    a, b = ends.T
    relative = spread.relative - 2 * ((motions[a] - motions[b]) * (responses[a] - responses[b])).sum(
        axis=(1, 2)
    )
    least = (
        (1e-6 * variance + 1e-18)[:, None, None]
        * np.eye(3)
        * (np.diagonal(spread.nodes, 0, 1, 2) > 0)[:, None]
    )
    return spread._replace(nodes=nodes + least, relative=np.maximum(relative, 0))


def pins(model: Model, points: Array, variance: Array, frame: Frame) -> Array:
    """Firm mobiles, far apart, that make up for the missing anchors while the others are sampled."""
    free = frame.nodes[model.free[frame.nodes]]
    degree = np.diff(model.graph.first)[free]
    firm = free[
        (variance[free] <= 3 * np.median(variance[free]))
        & (degree >= min(degree.max(), model.axes.max() + 1))
    ]
    chosen, firm = [*frame.nodes[~model.free[frame.nodes]]], firm if len(firm) > model.axes.max() else free
    while len(chosen) <= model.axes[free].min() and len(rest := np.setdiff1d(firm, chosen)):
        base = points[chosen[0]] if chosen else points[firm].mean(axis=0)
        span = linalg.orth((points[chosen] - base).T).T if len(chosen) > 1 else []
        chosen.append(
            rest[np.argmax(np.round(np.linalg.norm(_square_to([*span], points[rest] - base), axis=1), 6))]
        )
    return np.intersect1d(chosen, free)


def other_shapes(modes: list[Mode], points: Array, frames: list[Frame], apart: float) -> list[Mode]:
    """Each alternative laid over the best fit by most of its nodes, so that a mere turn moves none."""
    found, frame_of = [], {node: frame for frame in frames for node in frame.nodes.tolist()}
    for mode in modes:
        if len(mode.nodes) == 0 or (frame := frame_of.get(int(mode.nodes[0]))) is None:
            found.append(mode)
            continue
        best, kept = points[frame.nodes], np.ones(len(frame.nodes), dtype=bool)
        other = best.copy()
        other[mode.nodes - frame.nodes[0]] += mode.shifts @ frame.turn
        for _ in range(5):
            shifts = best_fit(other[kept], best[kept])(other) - best
            distances = np.linalg.norm(shifts, axis=1)
            kept = distances <= np.quantile(distances, 0.7, method="higher")
        found.append(Mode(frame.nodes[distances > apart], shifts[distances > apart], mode.gap))
    return found
