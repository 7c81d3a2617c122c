"""The learner that both engines share, against quadrature and SciPy."""

import numpy as np
import pytest
from scipy import stats

from vmploc.methods.joint.learning import evidence_for_effect, unproven_square, without_prior


@pytest.mark.parametrize("against", [0, 6])
@pytest.mark.parametrize(("gradient", "information"), [(0, 0), (3, 40), (-25, 100), (60, 100)])
def test_an_unproven_terms_mean_square_is_that_of_both_models_together(gradient, information, against):
    terms, step = np.linspace(-3, 3, 6001, retstep=True)
    likelihood = np.exp(gradient * terms - information * terms**2 / 2)  # 1 where the term is zero
    chances = np.exp(-against) * stats.norm.pdf(terms, 0, 0.3) * step * likelihood
    expected = chances @ terms**2 / (1 + chances.sum())
    assert unproven_square(gradient, information, 0.3**2, against) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_an_effects_evidence_is_its_bayes_factor_whatever_prior_it_was_fitted_with(seed):
    """Four radios, each read once with a deviation of 0.05."""
    readings = np.random.default_rng(seed).normal(0, 0.1, 4)
    with_terms, without = (stats.norm.logpdf(readings, 0, np.hypot(0.05, std)).sum() for std in (0.1, 0))
    for prior in (1e-8, 0.01, 1.0):
        share = prior / (prior + 0.05**2)
        estimate, information = without_prior(((share * readings) ** 2).sum(), 4 * share, 4, prior)
        assert evidence_for_effect(estimate, information, 4, 0.1**2) == pytest.approx(with_terms - without)
