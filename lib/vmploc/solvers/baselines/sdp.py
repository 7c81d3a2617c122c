"""The semidefinite relaxation of Biswas et al. (2006)."""

import warnings

import numpy as np
from scipy import sparse

from vmploc.errors import InputError
from vmploc.network import Array
from vmploc.solvers.problem import Problem, owners

MOST_MOBILES = 300
_INTERIOR_POINT = 40  # mobiles: beyond this only a first-order solver is quick enough
_WORK = 2e7  # its steps, times the square of the mobiles


def relax(problem: Problem) -> Array:
    """Minimise Σ |distance² − range²| over Z = [[I, X], [Xᵀ, Y]] ⪰ 0, where Y stands for XᵀX."""
    import cvxpy

    size, mobiles = problem.dimension, problem.mobiles
    if mobiles > MOST_MOBILES:
        raise InputError(f"sdp, ls and wls take at most {MOST_MOBILES} mobiles, not {mobiles}: use joint")
    owner, (_, neighbour, link) = owners(problem.graph), problem.graph
    a, b, links = (each[owner < neighbour] for each in (owner, neighbour, link))  # each link once
    positions = problem.points[:mobiles, :size].copy()
    if len(links) == 0:
        return positions
    linked = np.unique(np.concatenate([a, b[b < mobiles]]))
    # Centred on the anchors that are heard: a distant one would squeeze the network into a point.
    heard = problem.points[np.unique(b[b >= mobiles]), :size]
    centre = heard.sum(axis=0) / max(len(heard), 1)
    scale = max(np.abs(problem.range[links]).mean(), np.abs(heard - centre).max(initial=1e-9))
    # Each node is a vector v, and the squared distance of a pair is (va − vb)ᵀ Z (va − vb).
    vectors = np.zeros((len(problem.points), size + len(linked)))
    vectors[linked, size + np.arange(len(linked))] = 1
    vectors[mobiles:, :size] = (problem.points[mobiles:, :size] - centre) / scale
    differences = sparse.csr_array(vectors[a] - vectors[b])
    ones = np.ones((1, vectors.shape[1]))
    outer = sparse.kron(differences, ones, "csr").multiply(sparse.kron(ones, differences, "csr"))
    gram = cvxpy.Variable((vectors.shape[1],) * 2, PSD=True)
    misfit = outer @ cvxpy.vec(gram, order="C") - (np.maximum(problem.range[links], 0) / scale) ** 2
    program = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(misfit)), [gram[:size, :size] == np.eye(size)])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # a relaxation is rough anyway
        if len(linked) <= _INTERIOR_POINT:
            program.solve(solver="CLARABEL")
        else:  # its last digits take for ever, and a relaxation has no use for them
            program.solve(solver="SCS", max_iters=int(np.clip(_WORK / len(linked) ** 2, 400, 4000)))
    if gram.value is None:
        raise InputError(f"the semidefinite program ended as {program.status}: check the units, or use joint")
    positions[linked] = centre + scale * gram.value[size:, :size]
    return positions
