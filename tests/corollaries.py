"""The paper's special cases, written by hand in CVXPY, and random data for them."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import wdro_compile as wd

DUAL = {1: math.inf, 2: 2, 3: 1.5, math.inf: 1}


@dataclass
class Setting:
    """A ball around random samples, on the support rows @ ξ ≤ limits."""

    samples: np.ndarray
    weights: np.ndarray
    radius: float
    norm: float
    rows: np.ndarray
    limits: np.ndarray

    @staticmethod
    def random(random, size=None, norms=(1, math.inf), supports=("none", "half", "box", "slanted")):
        size, count = size or random.integers(1, 4), random.integers(1, 6)
        samples = random.normal(size=(count, size)).round(2)
        eye = np.eye(size)
        rows = {
            "none": eye[:0],
            "half": eye * random.choice([-1, 1], size),
            "box": np.vstack([eye, -eye]),
            "slanted": random.normal(size=(random.integers(1, 2 * size + 2), size)).round(2),
        }[random.choice(supports)]
        limits = (samples @ rows.T).max(axis=0) + random.choice([0, 0.3, 2], len(rows))
        weights = random.dirichlet(np.ones(count)) if random.random() < 0.5 else np.ones(count)
        radius = float(random.choice([0.01, 0.2, 1, 5]))
        norm = norms[random.integers(len(norms))]
        return Setting(samples, weights / weights.sum(), radius, norm, rows, limits)

    @property
    def xi(self):
        return wd.vector("xi", self.samples.shape[1])

    def ball(self, radius=None, **options):
        support = self.rows @ self.xi <= self.limits if len(self.rows) else None
        radius = self.radius if radius is None else radius
        return wd.WassersteinBall(
            self.xi, self.samples, radius, self.norm, support, self.weights, **options
        )

    def contains(self, points):
        return (points @ self.rows.T <= self.limits + 1e-7).all()


class ByHand:
    """What all the corollaries share: min λ·ε + Σ w·s, with a row per sample and piece."""

    def __init__(self, setting, price=None):
        self.setting = setting
        self.price = cp.Variable(nonneg=True) if price is None else price
        self.losses = cp.Variable(len(setting.samples))
        self.constraints = []

    @property
    def term(self):
        return self.setting.radius * self.price + self.setting.weights @ self.losses

    def piece(self, affine):
        """`affine()` gives the slope and intercept for one sample, in variables of its own."""
        setting = self.setting
        for loss, sample in zip(self.losses, setting.samples, strict=True):
            slope, intercept = affine()
            value, pull = intercept + slope @ sample, -slope
            if len(setting.rows):
                gamma = cp.Variable(len(setting.rows), nonneg=True)
                value += gamma @ (setting.limits - setting.rows @ sample)
                pull = pull + setting.rows.T @ gamma
            self.constraints += [value <= loss, cp.norm(pull, DUAL[setting.norm]) <= self.price]

    def variable(self, size, constraints, **kind):
        variable = cp.Variable(size, **kind)
        self.constraints += constraints(variable)
        return variable

    def optimum(self, objective=None, constraints=()):
        goal = cp.Minimize(self.term if objective is None else objective)
        return cp.Problem(goal, [*self.constraints, *constraints]).solve(solver="CLARABEL")
