"""The portfolio problem of the paper's Section 7, shared by tests and benchmarks."""

import numpy as np
import sympy as sp

import wdro_compile as wd

ALPHA, RHO = 0.2, 10
# Mean plus RHO times CVaR is the expectation of max over k of SLOPES[k]·x·ξ + OFFSETS[k]·τ.
SLOPES = (-1, -1 - RHO / ALPHA)
OFFSETS = (RHO, RHO * (1 - 1 / ALPHA))


def market(count, assets=10, seed=0):
    """Returns with a common factor, whose own mean and deviation rise with the asset's rank."""
    random, rank = np.random.default_rng(seed), np.arange(1, assets + 1) * 10 / assets
    returns = random.normal(0.03 * rank, 0.025 * rank, (count, assets))
    returns += random.normal(0, 0.02, (count, 1))
    return np.maximum(returns, -0.99, out=returns)


def portfolio(samples, radius, norm=1, support=lambda xi: xi >= -1):
    """The problem and its vector of weights."""
    weights = wd.vector("x", samples.shape[1], nonnegative=True)
    xi = wd.vector("xi", samples.shape[1])
    ball = wd.WassersteinBall(xi, samples, radius=radius, norm=norm, support=support(xi))
    risk = ball.max_mean_cvar(-weights.dot(xi), alpha=ALPHA, rho=RHO)
    return wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(weights), 1)]), weights
