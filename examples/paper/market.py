"""The market of Section 7.2, its two models, and the true values that they estimate."""

from functools import cache

import numpy as np
import sympy as sp
from scipy import optimize, stats

import wdro_compile as wd

ASSETS, ALPHA, RHO = 10, 0.2, 10
RIVALS = [7, 8, 9]  # the three riskiest assets
RADII = [0.0, *(digit / 10**power for power in (3, 2, 1) for digit in range(1, 10))]

MEANS = 0.03 * np.arange(1, ASSETS + 1)
COVARIANCE = 0.02**2 + np.diag((0.025 * np.arange(1, ASSETS + 1)) ** 2)

x = wd.vector("x", ASSETS, nonnegative=True)
xi = wd.vector("xi", ASSETS)


def returns(count, run):
    """The training set of one run. All studies see the same one."""
    random = np.random.default_rng([count, run])
    return random.multivariate_normal(MEANS, COVARIANCE, count, method="cholesky")


def portfolio(samples):
    ball = wd.WassersteinBall(xi, samples, radius=0.01)
    risk = ball.max_mean_cvar(-x.dot(xi), alpha=ALPHA, rho=RHO)
    return wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(x), 1)])


def probability_bounds(samples, weights):
    """Problems for the upper and the lower bound on the chance of beating all rivals at once."""
    ball = wd.WassersteinBall(xi, samples, radius=0.01)
    wins = sp.And(*(lead @ xi >= 0 for lead in _leads(weights)))
    return {
        "upper": wd.Problem(minimize=ball.max_probability(wins)),
        "lower": wd.Problem(maximize=ball.min_probability(wins)),
    }


def true_cost(weights):
    """Mean plus RHO times CVaR of a normal loss."""
    deviation = np.sqrt(weights @ COVARIANCE @ weights)
    return -(1 + RHO) * MEANS @ weights + RHO * deviation * _tail_mean()


@cache
def true_optimum():
    return optimize.minimize(
        true_cost,
        np.full(ASSETS, 1 / ASSETS),
        method="SLSQP",
        bounds=[(0, 1)] * ASSETS,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    ).fun


def true_probability(weights):
    """By simulation, with a standard error of at most 0.0005."""
    return (_many_returns() @ _leads(weights).T >= 0).all(axis=1).mean()


def _leads(weights):
    # A portfolio that is one of the rivals ties with it, whatever the solver's last digits are.
    return np.round(weights - np.eye(ASSETS)[RIVALS], 12)


@cache
def _tail_mean():
    return stats.norm.pdf(stats.norm.ppf(ALPHA)) / ALPHA


@cache
def _many_returns():
    return returns(1_000_000, run=0)
