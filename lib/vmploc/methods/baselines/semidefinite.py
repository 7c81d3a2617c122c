"""The relaxation's semidefinite program, in the standard form that the conic solvers take."""

import math

import numpy as np
from scipy import sparse

from vmploc.core.arrays import Array
from vmploc.core.errors import InputError

#: Mobiles: beyond this only a first-order solver is quick enough.
_INTERIOR_POINT = 40
#: Its steps, times the square of the mobiles. Its last digits take for ever, and are of no use here.
_WORK = 2e7


def least_misfit(outer: sparse.csr_array, squares: Array, size: int) -> Array:
    """The Z ⪰ 0 that minimises ‖outer · vec(Z) − squares‖₁, with the identity of `size` as its corner.

    The unknowns are one triangle of Z, in the solver's order, and then a bound on each link's miss.
    """
    side, links = math.isqrt(outer.shape[1]), len(squares)
    is_small = side - size <= _INTERIOR_POINT
    row, column = np.tril_indices(side) if is_small else np.triu_indices(side)
    is_diagonal, corner = row == column, np.flatnonzero((row < size) & (column < size))
    misses = outer.tocsc()[:, row * side + column] @ sparse.diags_array(np.where(is_diagonal, 1.0, 2.0))
    triangle, bounds = sparse.diags_array(np.where(is_diagonal, 1, math.sqrt(2))), sparse.eye_array(links)
    fixed = sparse.eye_array(len(row), format="csr")[corner]
    blocks = [[fixed, None], [misses, -bounds], [-misses, -bounds], [-triangle, None]]
    # The solvers minimise cost · x, with limits − constraints · x in the cones.
    constraints = sparse.csc_matrix(sparse.block_array(blocks))
    limits = np.concatenate([is_diagonal[corner], squares, -squares, np.zeros(len(row))])
    cost = np.append(np.zeros(len(row)), np.ones(links))
    if is_small:
        import clarabel

        cones = [
            clarabel.ZeroConeT(len(corner)),
            clarabel.NonnegativeConeT(2 * links),
            clarabel.PSDTriangleConeT(side),
        ]
        settings, no_squares = clarabel.DefaultSettings(), sparse.csc_matrix((len(cost), len(cost)))
        settings.verbose = False
        answer = clarabel.DefaultSolver(no_squares, cost, constraints, limits, cones, settings).solve()
        status, x = str(answer.status), answer.x
    else:
        import scs

        steps = int(np.clip(_WORK / (side - size) ** 2, 400, 4000))
        program, sizes = (
            {"A": constraints, "b": limits, "c": cost},
            {"z": len(corner), "l": 2 * links, "s": [side]},
        )
        answer = scs.solve(program, sizes, max_iters=steps, eps_abs=1e-5, eps_rel=1e-5, verbose=False)
        status, x = answer["info"]["status"], answer["x"]
    if "solved" not in status.lower():
        raise InputError(f"the semidefinite program ended as {status}: check the units, or use joint")
    gram = np.empty((side, side))
    gram[row, column] = gram[column, row] = x[: len(row)]
    return gram
