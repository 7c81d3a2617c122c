import numpy as np
import pytest

from vmploc.core.mirrors import best_mirror, mirror_of


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("axes", [2, 3])
def test_flat_points_give_their_own_mirror_in_python_and_in_kernels(seed, axes):
    rng = np.random.default_rng(seed)
    turn, _ = np.linalg.qr(rng.normal(size=(axes, axes)))
    points = rng.normal(size=(200, axes)) * [0.02, 5, 3][:axes] @ turn
    points = np.column_stack([points, rng.normal(size=(200, 3 - axes))]) + 40
    mirror, (pivot, normal) = mirror_of(points, axes), best_mirror(points, np.zeros(200, bool), axes)
    assert abs(mirror.normal[:axes] @ turn[0]) == pytest.approx(1, abs=1e-4) and mirror.normal[2] >= 0
    assert (mirror.width, mirror.thickness) == pytest.approx((5, 0.02), rel=0.2)
    assert pivot == pytest.approx(mirror.pivot) and abs(mirror.normal @ normal) == pytest.approx(1)
