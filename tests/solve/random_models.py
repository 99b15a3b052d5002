"""Seeded models of every kind, for comparing two ways to solve them."""

import math

import numpy as np
import sympy as sp

import wdro_compile as wd

LOSSES = (
    "affine pieces",
    "cvar",
    "summands",
    "minimum",
    "concave",
    "convex",
    "square",
    "probability",
    "recourse",
    "cost recourse",
)
SUPPORTS = ("none", "loose", "box", "polytope", "simplex", "ellipsoid")
ROLES = ("objective", "profit", "constraint", "two balls", "larger of two", "chance")


class RandomModel:
    """A problem and one of its terms. The samples have the size `unit`, and the loss `money`."""

    def __init__(self, seed, loss=None, support=None, role=None, count=None, odd_units=False):
        self.random = random = np.random.default_rng(seed)
        self.kind, self.shape = loss or self.pick(LOSSES), support or self.pick(SUPPORTS)
        self.role = role or self.pick(ROLES)
        self.count, self.size = count or int(random.integers(30, 160)), int(random.integers(2, 5))
        self.unit, self.money = 10.0 ** random.integers(-6, 8, 2) if odd_units else (1.0, 1.0)
        self.xi = wd.vector("xi", self.size)
        self.u = [entry / self.unit for entry in self.xi]
        # Integers go with linear programs only, as cones with integers are slow either way.
        is_curved = self.kind in ("concave", "convex", "square") or self.shape == "ellipsoid"
        if is_curved and self.role == "chance":
            self.role = "objective"
        is_integer = not is_curved and random.random() < 0.15
        is_linear = is_integer or self.role == "chance"
        self.norm = self.pick((1, math.inf) if is_linear else (1, 1, 2, math.inf, 3))
        self.order = 1 if is_linear else self.pick((1, 1, 1, 1, 2, math.inf))
        if self.kind in ("convex", "square", "summands", "recourse"):
            self.order = 2 if self.kind == "square" else 1
        if self.kind == "square":
            self.shape = "none"
        self.x = wd.vector("x", self.size, **({"integer": True} if is_integer else {}))
        self.ball = self.new_ball()
        self.term = self.new_term(self.ball)
        self.problem = self.new_problem()

    def __repr__(self):
        return f"{self.kind}, {self.shape}, {self.role}, norm {self.norm}, order {self.order}"

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def numbers(self, *shape):
        return self.random.normal(size=shape).round(2)

    def form(self, entries):
        return sum(c * entry for c, entry in zip(self.numbers(len(entries)), entries, strict=True))

    def new_ball(self):
        random, u = self.random, self.u
        samples = random.gamma(2.0, 0.5, (self.count, self.size)) + 0.1
        if random.random() < 0.25:
            samples = np.ceil(2 * samples) / 2  # with ties, and many samples on a face
        if self.shape == "simplex":
            samples /= samples.sum(axis=1, keepdims=True)
        box = [e >= low for e, low in zip(u, samples.min(axis=0), strict=True)]
        box += [e <= high for e, high in zip(u, samples.max(axis=0), strict=True)]
        self.support = support = {
            "none": [],
            "loose": [e >= 0 for e in u],
            "box": box,
            "polytope": [*box[: self.size], sum(u) <= samples.sum(axis=1).max()],
            "simplex": [*(e >= 0 for e in u), sp.Eq(sum(u), 1)],
            "ellipsoid": [sum(e**2 for e in u) <= 1.1 * (samples**2).sum(axis=1).max()],
        }[self.shape]
        weights = random.random(self.count) ** 3 * (random.random(self.count) < 0.8)
        return wd.WassersteinBall(
            self.xi,
            self.unit * samples,
            self.unit * self.pick((0.0, 0.01, 0.1, 0.1, 1.0)),
            self.norm,
            support,
            weights if random.random() < 0.3 else None,
            self.order,
        )

    def piece(self):
        slopes = self.numbers(self.size) + self.numbers(self.size) * np.array(list(self.x))
        return slopes @ self.u + self.form(list(self.x)) + self.numbers()

    def loss(self):
        x, u = list(self.x), self.u
        y = wd.vector(f"y{self.random.integers(10**6)}", 2, nonnegative=True)
        return {
            "affine pieces": lambda: wd.Max(self.piece() for _ in range(self.pick((1, 2, 3, 6)))),
            "cvar": self.piece,
            "summands": lambda: sum(wd.Max(a - b, 3 * (b - a)) for a, b in zip(x, u, strict=True)),
            "minimum": lambda: wd.Max(self.piece(), wd.Min(self.form(u), self.form(u)) + x[0]),
            "concave": lambda: wd.Max(self.piece(), sp.log(u[0] + 3) - x[0]),
            "convex": lambda: sp.log(1 + sp.exp(self.form(u) - x[0])) + x[0] / 2,
            "square": lambda: (self.form(u) - x[0]) ** 2,
            "recourse": lambda: (
                x[0]
                + wd.recourse(
                    minimize=3 * y[0] + 2 * y[1],
                    over=y,
                    subject_to=[y[0] >= u[0] - x[0], y[0] + y[1] >= u[1] - x[1]],
                )
            ),
            "cost recourse": lambda: (
                x[0] / 2
                + wd.recourse(
                    minimize=u[0] * y[0] + u[1] * y[1],
                    over=y,
                    subject_to=[y[0] + y[1] >= 1 - x[0], y[0] <= 3, y[1] <= 3],
                )
            ),
        }[self.kind]()

    def new_term(self, ball):
        if self.kind == "probability":
            first, second = self.form(self.u) >= 0.5, self.u[0] + self.u[1] >= 2.7
            return ball.max_probability(self.pick((first, first | second, first & second)))
        if self.kind == "cvar":
            return ball.max_mean_cvar(self.money * self.loss(), self.pick((0.05, 0.3)), 2)
        if self.role == "profit":
            return -ball.min_expectation(-self.money * self.loss())
        return ball.max_expectation(self.money * self.loss())

    def new_problem(self):
        x, term = list(self.x), self.term
        money = 1.0 if self.kind == "probability" else self.money
        limits = [] if self.random.random() < 0.2 else [[e >= -3, e <= 3] for e in x]
        if self.role == "profit":
            return wd.Problem(maximize=-term, subject_to=limits)
        if self.role == "constraint":
            allowed = term <= money * self.pick((0.5, 2, 6))
            return wd.Problem(minimize=self.form(x), subject_to=[limits, allowed])
        if self.role == "chance":
            small = wd.WassersteinBall(self.xi[0], self.unit * self.numbers(12), 0.01 * self.unit)
            limits.append(small.max_probability(self.u[0] >= x[0]) <= 0.3)
        if self.role in ("two balls", "larger of two"):
            other = self.new_term(self.new_ball())
            term = term + 2 * other if self.role == "two balls" else wd.Max(term, other)
        return wd.Problem(minimize=term, subject_to=limits)
