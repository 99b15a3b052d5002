"""The worst case over a grid of outcomes, as a transport problem."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import optimize, sparse


@dataclass
class Grid:
    """Each axis lists the values of a symbol. `costs` is infinite for a fixed one."""

    axes: dict
    samples: np.ndarray
    radius: float
    costs: dict
    norm: float = 1
    order: float = 1

    def __post_init__(self):
        self.samples = np.array(self.samples, float)
        axes = [np.union1d(a, s) for a, s in zip(self.axes.values(), self.samples.T, strict=True)]
        self.points = np.array([*itertools.product(*axes)])

    def distances(self, starts, ends):
        steps = ends - starts
        costs = np.array([self.costs.get(symbol, 0.0) for symbol in self.axes])
        continuous = np.linalg.norm(steps * (costs == 0), self.norm, axis=-1)
        return continuous + np.where(steps != 0, costs, 0.0).sum(axis=-1)

    def values(self, loss, points):
        found = sp.lambdify([*self.axes], loss, "numpy")(*points.T.astype(np.longdouble))
        return (
            np.broadcast_to(found + np.longdouble(0), len(points)).clip(-1e99, 1e99).astype(float)
        )

    def expectation(self, loss):
        return self._largest(self.values(loss, self.points))

    def cvar(self, loss, alpha):
        losses = self.values(loss, self.points)
        return optimize.minimize_scalar(
            lambda tau: tau + self._largest(np.maximum(losses - tau, 0)) / alpha,
            bounds=(losses.min(), losses.max()),
            options={"xatol": 1e-5},
        ).fun

    def _largest(self, losses):
        distances = self.distances(self.samples[:, None], self.points)
        if self.order == math.inf:
            return np.where(distances <= self.radius + 1e-12, losses, -np.inf).max(axis=1).mean()
        # A point is of no use to a sample unless it is worse than all nearer ones.
        nearest = np.argsort(distances, axis=1)
        is_useful = losses[nearest] >= np.maximum.accumulate(losses[nearest], axis=1)
        is_useful &= np.isfinite(np.sort(distances, axis=1))
        rows, ends = np.nonzero(is_useful)[0], nearest[is_useful]
        sources = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        weights = np.full(len(self.samples), 1 / len(self.samples))
        costs, budget = [distances[rows, ends] ** self.order], [self.radius**self.order]
        options = {"presolve": False}
        return -optimize.linprog(
            -losses[ends], costs, budget, sources, weights, options=options
        ).fun

    def check(self, worst, loss, value):
        """The distribution lies in the ball, on allowed values, and gives the expected loss."""
        worst = worst.approximate(1e-5)
        lengths = self.distances(self.samples[worst.origins], worst.atoms)
        if self.order < math.inf:
            lengths = (worst.probabilities @ lengths**self.order) ** (1 / self.order)
        assert np.max(lengths) <= self.radius * (1 + 1e-5)
        for j, symbol in enumerate(self.axes):
            assert symbol not in self.costs or np.isin(worst.atoms[:, j], self.points[:, j]).all()
        if loss is not None:
            assert abs(worst.probabilities @ self.values(loss, worst.atoms) - value) < 1e-4
