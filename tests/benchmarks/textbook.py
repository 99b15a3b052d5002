"""The paper's portfolio as Corollary 5.1 (i), written by hand in CVXPY."""

import math

import cvxpy as cp
import numpy as np

from tests.markets import OFFSETS, SLOPES


def textbook_portfolio(samples, radius, norm=1, polytope=None):
    """The optimal value and weights, on the support C·ξ ≤ d. By default that is ξ ≥ −1."""
    count, assets = samples.shape
    rows, limits = polytope or (-np.eye(assets), np.ones(assets))
    dual_norm = {1: math.inf, 2: 2, math.inf: 1}[norm]
    weights, threshold = cp.Variable(assets, nonneg=True), cp.Variable()
    price, losses = cp.Variable(), cp.Variable(count)
    constraints = [cp.sum(weights) == 1]
    for slope, offset in zip(SLOPES, OFFSETS, strict=True):
        multipliers = cp.Variable((count, len(limits)), nonneg=True)
        room = cp.sum(cp.multiply(multipliers, limits - samples @ rows.T), axis=1)
        slopes = np.ones((count, 1)) @ cp.reshape(slope * weights, (1, assets), order="C")
        constraints += [
            offset * threshold + slope * samples @ weights + room <= losses,
            cp.norm(multipliers @ rows - slopes, dual_norm, axis=1) <= price,
        ]
    problem = cp.Problem(cp.Minimize(radius * price + cp.sum(losses) / count), constraints)
    return problem.solve(solver="CLARABEL"), weights.value
