"""The divergences that VMP and B-VMP minimise, with analytic gradients and Hessians.

A Gaussian's parameters are (ln σ², x, y[, z]). A pair of them is followed by the logit of the
first one's weight. The logarithm and the logit leave the search without constraints.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vmploc.core.arrays import Array
from vmploc.core.jit import kernel
from vmploc.core.vectors import Triple
from vmploc.thesis.rice import rice

# The columns of a term: one component of one neighbour's belief, with the link to that neighbour.
SENDER_X, SENDER_Y, SENDER_Z, VARIANCE, RANGE, PRECISION = range(6)
FIRST: Any = np.int64(0)  # not a literal, for which numba would compile each callee a second time


class Target(NamedTuple):
    """The unconstrained message p̃ of equation 2.13."""

    dimension: int
    prior_mean: Triple
    prior_variance: float
    terms: Array  # (terms, 6); PRECISION is the component's weight over the link's variance


@kernel
def unimodal(target: Target, theta: Array, gradient: Array, hessian: Array, at: int) -> float:
    """KL(q‖p̃) up to a constant (2.31) for the Gaussian at theta[at:]; the gradient is A.2 and A.3."""
    dimension, prior = target.dimension, 1 / target.prior_variance
    v, x, y = math.exp(theta[at]), theta[at + 1], theta[at + 2]
    z = theta[at + 3] if dimension == 3 else 0.0
    dx, dy, dz = x - target.prior_mean[0], y - target.prior_mean[1], z - target.prior_mean[2]
    value = (prior * (dx * dx + dy * dy + dz * dz + dimension * v) - dimension * theta[at]) / 2  # 2.31a
    gv, gx, gy, gz = prior * dimension / 2, prior * dx, prior * dy, prior * dz
    diagonal = prior
    vv = vx = vy = vz = xx = xy = yy = xz = yz = zz = 0.0
    for term in target.terms:
        dx, dy, dz = x - term[SENDER_X], y - term[SENDER_Y], z - term[SENDER_Z]
        rho, excess, rq, rs, rqq, rqs, rss = rice(dx * dx + dy * dy + dz * dz, v + term[VARIANCE], dimension)
        c, d = term[PRECISION], term[RANGE]
        cd = c * d
        value += c * (rho - d) ** 2 / 2 - cd * excess  # 2.31b and c, with the square completed
        radial, bend, mixed = c - 2 * cd * rq, -4 * cd * rqq, -2 * cd * rqs
        gv += c * dimension / 2 - cd * rs
        gx += radial * dx
        gy += radial * dy
        diagonal += radial
        vv -= cd * rss
        vx += mixed * dx
        vy += mixed * dy
        xx += bend * dx * dx
        xy += bend * dx * dy
        yy += bend * dy * dy
        if dimension == 3:
            gz += radial * dz
            vz += mixed * dz
            xz += bend * dx * dz
            yz += bend * dy * dz
            zz += bend * dz * dz
    # Only the lower triangle of a Hessian is kept.
    gradient[at], gradient[at + 1], gradient[at + 2] = v * gv - dimension / 2, gx, gy
    hessian[at, at] = v * (gv + v * vv)
    hessian[at + 1, at], hessian[at + 1, at + 1] = v * vx, diagonal + xx
    hessian[at + 2, at], hessian[at + 2, at + 1], hessian[at + 2, at + 2] = v * vy, xy, diagonal + yy
    if dimension == 3:
        gradient[at + 3] = gz
        last = hessian[at + 3]
        last[at], last[at + 1], last[at + 2], last[at + 3] = v * vz, xz, yz, diagonal + zz
    return value


@kernel
def _overlap(
    dimension: int,
    theta: Array,
    gradient: Array,
    hessian: Array,
    own: int,
    w: float,
    rest: float,
    jacobian: Array,
) -> tuple[float, float, float]:
    """One term of 3.6's numerator, C = w·ln(w + (1 − w)·exp(−a)) with a = KL(own‖other).

    Adds its derivatives by both Gaussians' parameters (B.6, B.7); returns C, ∂C/∂w (B.5) and ∂²C/∂w².
    """
    other, logit = dimension + 1 - own, 2 * dimension + 2
    ratio, precision = math.exp(theta[own] - theta[other]), math.exp(-theta[other])
    apart = 0.0
    for i in range(1, dimension + 1):
        offset = theta[own + i] - theta[other + i]
        apart += offset * offset * precision / 2
        jacobian[own + i], jacobian[other + i] = offset * precision, -offset * precision
    jacobian[own] = dimension / 2 * (ratio - 1)
    jacobian[other] = -jacobian[own] - apart
    near = math.exp(-(dimension / 2 * (ratio - 1 - theta[own] + theta[other]) + apart))  # 2.19
    total = w + rest * near
    share, gain = rest * near / total, (1 - near) / total
    by_a, by_aa = -w * share, w * share * (1 - share)
    by_a_logit = (w * near / total**2 - share) * w * rest * (1 if own == 0 else -1)
    for i in range(logit):
        gradient[i] += by_a * jacobian[i]
        hessian[logit, i] += by_a_logit * jacobian[i]
        for j in range(i + 1):
            hessian[i, j] += by_aa * jacobian[i] * jacobian[j]
    curve = by_a * dimension / 2 * ratio
    hessian[own, own] += curve
    hessian[other, other] += curve + by_a * apart
    hessian[dimension + 1, 0] -= curve
    for i in range(1, dimension + 1):
        hessian[own + i, own + i] += by_a * precision
        hessian[other + i, other + i] += by_a * precision
        hessian[dimension + 1 + i, i] -= by_a * precision
        hessian[other + i, other] -= by_a * jacobian[other + i]
        hessian[max(own + i, other), min(own + i, other)] -= by_a * jacobian[own + i]
    logarithm = math.log(total)
    return w * logarithm, logarithm + w * gain, gain * (2 - w * gain)


@kernel
def bimodal(target: Target, theta: Array, gradient: Array, hessian: Array, scratch: Array) -> float:
    """3.6 + 3.11 + 3.14: the weighted sum of each component's own 2.31, plus their overlap."""
    dimension = target.dimension
    size, logit = dimension + 1, 2 * dimension + 2
    odds = math.exp(-theta[logit])
    w = 1 / (1 + odds)
    rest = odds * w
    rate = w * rest
    first = unimodal(target, theta, gradient, hessian, FIRST)
    second = unimodal(target, theta, gradient, hessian, size)
    for i in range(size):
        hessian[logit, i], hessian[logit, size + i] = rate * gradient[i], -rate * gradient[size + i]
        gradient[i] *= w
        gradient[size + i] *= rest
        for j in range(size):
            hessian[i, j] *= w
            hessian[size + i, size + j] *= rest
            hessian[size + i, j] = 0.0
    c1, by_w1, curve1 = _overlap(dimension, theta, gradient, hessian, FIRST, w, rest, scratch)
    c2, by_w2, curve2 = _overlap(dimension, theta, gradient, hessian, size, rest, w, scratch)
    gradient[logit] = rate * (first - second + by_w1 - by_w2)
    hessian[logit, logit] = rate**2 * (curve1 + curve2) + (rest - w) * gradient[logit]
    return w * first + rest * second + c1 + c2
