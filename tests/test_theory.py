import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import theory_checks as checks
from reference import Objective, brute_force, parameters, random_node_problem
from vmploc import GaussianPrior
from vmploc.theory import NodeProblem, _evaluate, circular
from vmploc.thesis import equations
from vmploc.thesis.rice import mean_distance, rice


def random_belief(seed, components, dimension):
    rng = np.random.default_rng(seed)
    means = rng.normal(8, 1.5, (components, dimension))
    return circular(means, rng.uniform(0.3, 4, components), rng.uniform(0.2, 1, components))


@given(st.floats(-6, 6), st.floats(-3, 3), st.sampled_from([2, 3]))
def test_the_rice_table_and_its_derivatives_match_mpmath(log_ratio, log_s, n):
    def exact(q, s):
        scale = mpmath.sqrt(2 * s) * mpmath.gamma((n + 1) / 2) / mpmath.gamma(n / 2)
        return scale * mpmath.hyp1f1(-0.5, n / 2, -q / (2 * s))

    q, s = 10 ** (log_ratio + log_s), 10**log_s
    rho, excess, *derivatives = rice(q, s, n)
    with mpmath.workdps(40):
        assert rho + excess == pytest.approx(float(exact(q, s)), rel=1e-10)
        assert mean_distance(np.sqrt(q), s, n) == pytest.approx(float(exact(q, s)), rel=1e-12)
        for ours, order in zip(derivatives, [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]):
            error = abs(ours - mpmath.diff(exact, (q, s), order)) * rho ** (2 * sum(order) - 1)
            assert error < (1e-7 if sum(order) == 1 else 1e-4)


CASES = [(seed, components, dimension) for seed in range(5) for components in (1, 2) for dimension in (2, 3)]


@pytest.mark.parametrize("case", CASES)
def test_the_divergence_matches_scipy_and_sampling(case):
    problem, belief = random_node_problem(*case), random_belief(*case)
    assert problem.divergence(belief) == pytest.approx(Objective(problem)(parameters(belief)), rel=1e-9)
    drawn = checks.sampled_misfit(problem, belief, 50_000)
    assert abs(checks.closed_misfit(problem, belief) - drawn.mean()) < 4 * stats.sem(drawn)
    logs = problem.log_target(checks.draw(belief, 50_000, np.random.default_rng(0)))
    assert abs(checks.closed_misfit(problem, belief) + logs.mean()) < 4 * stats.sem(logs)


@pytest.mark.parametrize("case", [case for case in CASES if case[2] == 2])
def test_the_kernels_are_the_thesiss_equations_up_to_a_constant(case):
    def plain(belief):
        return [(weight, equations.Gaussian(mean, cov[0, 0])) for weight, mean, cov in zip(*belief)]

    problem, gaps = random_node_problem(*case), []
    prior = equations.Gaussian(np.array(problem.prior.mean), problem.prior.std**2)
    neighbours = [(plain(belief), d, std**2) for belief, d, std in problem.neighbours]
    for belief in (random_belief(seed, case[1], 2) for seed in range(6)):
        if case[1] == 1:
            written = equations.unimodal(plain(belief)[0][1], prior, neighbours)
        else:
            written = equations.bimodal(plain(belief), prior, neighbours)
        gaps.append(problem.divergence(belief) - written)
    assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("case", CASES)
def test_gradient_and_hessian_match_differences(case):
    problem, belief = random_node_problem(*case), random_belief(*case)
    numeric = checks.differences(lambda moved: Objective(problem)(parameters(moved)), belief)
    assert problem.gradient(belief) == pytest.approx(numeric, rel=1e-5, abs=1e-4)
    theta, target = parameters(belief), problem._target()
    size = len(theta)
    slopes = [
        _evaluate(target, theta + h)[1][9] - _evaluate(target, theta - h)[1][9] for h in 1e-5 * np.eye(size)
    ]
    hessian = np.tril(_evaluate(target, theta)[1][:size, :size])
    assert hessian == pytest.approx(np.tril(np.array(slopes)[:, :size] / 2e-5), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("components", "dimension", "count", "tolerance"),
    [(1, 2, 200, 1e-4), (2, 2, 50, 1e-2), (1, 3, 40, 1e-4), (2, 3, 12, 1e-2)],
)
def test_the_node_update_finds_the_global_minimum(components, dimension, count, tolerance):
    problems = [random_node_problem(5000 + seed, components, dimension) for seed in range(count)]
    gaps = np.array([p.divergence(p.solve(components)) - brute_force(p, components) for p in problems])
    assert np.sum(~(gaps < tolerance)) <= 1


def test_approximation_3_6_splits_a_gaussian_target_and_goes_below_zero():
    best = NodeProblem(GaussianPrior((0, 0), 1), [(circular((0, 0)), 0, 1e4)]).solve(2)
    approximate, exact = checks.approximation_3_6(best)
    assert best.covariances[:, 0, 0] == pytest.approx([1.52, 0.32], abs=0.01)
    assert approximate == pytest.approx(-0.176, abs=1e-3)
    assert exact > 0
    assert checks.approximation_3_6(circular([(1, 0), (1, 0)], 1)) == pytest.approx((0.5, 0.5))


def test_only_the_corrected_equations_are_right():
    for _, printed, corrected, independent in checks.misprints():
        assert abs(corrected - independent) < 0.02 < abs(printed - independent)
