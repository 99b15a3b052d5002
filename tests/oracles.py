"""Values and checks that rely on nothing in the compiler."""

import itertools
import math

import highspy
import numpy as np
import pytest
import sympy as sp
from scipy import optimize, sparse


def near(value, tolerance=1e-6):
    return pytest.approx(value, rel=tolerance, abs=tolerance)


def numeric(expression, symbols):
    """A sympy expression or relation as a function of a table with a column per symbol."""
    function = sp.lambdify(list(symbols), expression, "numpy")
    return lambda table: np.broadcast_to(function(*np.transpose(table)), len(table))


def lattice(*axes):
    return np.array(list(itertools.product(*axes)), float)


def distances(first, second, norm):
    differences = np.asarray(first, float)[:, None] - np.asarray(second, float)[None]
    return norm(differences) if callable(norm) else np.linalg.norm(differences, norm, axis=2)


def worst_on_points(losses, points, samples, radius, norm=1, weights=None, order=1):
    """The largest expected loss over distributions on these points, which hold the samples."""
    weights = np.full(len(samples), 1 / len(samples)) if weights is None else weights
    costs = distances(samples, points, norm)
    if order == math.inf or radius == 0:
        return weights @ np.where(costs <= radius + 1e-12, losses, -np.inf).max(axis=1)

    costs, budget = costs**order, radius**order
    low, high = 0.0, (np.ptp(losses[np.isfinite(losses)]) + 1) / budget
    for _ in range(70):  # the bound is convex in the price, and its slope is the unspent budget
        price = (low + high) / 2
        spent = weights @ costs[np.arange(len(costs)), (losses - price * costs).argmax(axis=1)]
        low, high = (low, price) if spent <= budget else (price, high)
    return low * budget + weights @ (losses - low * costs).max(axis=1)


def wasserstein(samples, weights, atoms, probabilities, norm=1, order=1):
    costs = distances(samples, atoms, norm) ** order
    rows, columns = costs.shape
    marginals = sparse.vstack(
        [
            sparse.kron(sparse.eye(rows), np.ones(columns)),
            sparse.kron(np.ones(rows), sparse.eye(columns)),
        ]
    )
    totals = np.r_[weights, probabilities]
    plan = optimize.linprog(costs.ravel(), A_eq=marginals.tocsr()[:-1], b_eq=totals[:-1])
    return plan.fun ** (1 / order)


def cvar(losses, probabilities, alpha):
    return min(t + probabilities @ np.maximum(losses - t, 0) / alpha for t in losses)


def assert_in_ball(distribution, ball, norm=1, order=1):
    """The atoms carry each sample's weight, at a cost that the radius allows."""
    masses, origins = distribution.probabilities, distribution.origins
    assert masses.min() > 0
    assert np.bincount(origins, masses, len(ball.weights)) == near(ball.weights, 1e-9)
    steps = (distribution.atoms - ball.samples[origins])[None]
    lengths = (norm(steps) if callable(norm) else np.linalg.norm(steps, norm, axis=2))[0]
    cost = lengths.max() if order == math.inf else (masses @ lengths**order) ** (1 / order)
    assert cost <= ball.radius * (1 + 1e-7) + 1e-12


def read_and_solve(path):
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) == highspy.HighsStatus.kOk
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver
