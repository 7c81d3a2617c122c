"""The learner that both engines share, against quadrature."""

import numpy as np
import pytest
from scipy import stats

from vmploc.methods.joint.learning import unproven_square


@pytest.mark.parametrize("against", [0, 6])
@pytest.mark.parametrize(("gradient", "information"), [(0, 0), (3, 40), (-25, 100), (60, 100)])
def test_an_unproven_terms_mean_square_is_that_of_both_models_together(gradient, information, against):
    terms, step = np.linspace(-3, 3, 6001, retstep=True)
    likelihood = np.exp(gradient * terms - information * terms**2 / 2)  # 1 where the term is zero
    chances = np.exp(-against) * stats.norm.pdf(terms, 0, 0.3) * step * likelihood
    expected = chances @ terms**2 / (1 + chances.sum())
    assert unproven_square(gradient, information, 0.3**2, against) == pytest.approx(expected, rel=1e-6)
