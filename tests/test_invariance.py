"""Each family of models gives the same answer wherever its origin is, and whatever its units.

A family is written once, in plain quantities. A `Frame` decides which symbols and samples stand
for them. The samples are multiples of 1/64, so that moving them far away rounds nothing.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd

U, V, X, Y = sp.symbols("u v x y")
WHOLE = sp.Symbol("whole", integer=True)
made, bought, short = sp.symbols("made bought short", nonnegative=True)


@dataclass(frozen=True)
class Frame:
    """A quantity q is recorded as unit · (q + origin), and a cost c as money · c."""

    origin: float = 0.0
    unit: float = 1.0
    money: float = 1.0
    seed: int = 0

    def plain(self, symbol):
        return symbol / self.unit - self.origin

    def ball(self, radius, **options):
        samples = np.random.default_rng(self.seed).integers(-64, 65, (8, 2)) / 64
        recorded = self.unit * (samples + self.origin)
        return wd.WassersteinBall([U, V], recorded, radius * self.unit, **options)

    def least(self, cost, *constraints):
        result = wd.Problem(minimize=self.money * cost, subject_to=constraints).solve()
        assert result.exact
        return result.value / self.money


def newsvendor(u, x):
    return wd.Max(3 * (u - x), x - u)


def second_stage(u, x):
    rows = [made + bought + short >= u - x, made <= 0.25, bought <= 1.5]
    cost = made + 3 * bought + 9 * short
    return wd.recourse(minimize=cost, over=[made, bought, short], subject_to=rows)


def bill(demand, price):
    rows = [made + bought >= demand, made <= 1.5]
    return wd.recourse(minimize=price * made + 0.9 * bought, over=[made, bought], subject_to=rows)


def huber(z):
    return sp.Piecewise((z**2 / 2, abs(z) <= 0.3), (0.3 * abs(z) - 0.045, True))


SUPPORTS = {
    "no support": lambda u, v: [],
    "box": lambda u, v: [abs(u) <= 1.25, abs(v) <= 1.5],
    "polytope": lambda u, v: [u + v <= 2, u - 2 * v <= 3, u >= -1.5],
    "disc": lambda u, v: [sp.sqrt(u**2 + v**2) <= 1.5],
    "ellipse": lambda u, v: [u**2 + u * v + v**2 <= 3],
}
EVENTS = {
    "half-plane": lambda u, v: u + 2 * v >= 1.1,
    "thin strip": lambda u, v: (u > 1.1) & (u < 1.11),
    "ellipse": lambda u, v: (u - 1) ** 2 + (u - 1) * v + v**2 <= 0.1,
    "outside an ellipse": lambda u, v: u**2 + u * v + v**2 > 3,
}
CONVEX = {
    "softplus": lambda u, v, x: sp.log(1 + sp.exp(u - x)) + sp.log(1 + sp.exp(-2 * v)) + x / 4,
    "log-sum-exp": lambda u, v, x: sp.log(sp.exp(u) + 3 * sp.exp(v) + 2**x) - x / 4,
    "Huber": lambda u, v, x: huber(u - x) + huber(v / 2),
    "norm": lambda u, v, x: sp.sqrt((u - x) ** 2 + v**2 + 1),
}
SADDLES = {
    "growth": lambda u, v, x: -sp.log(x * sp.exp(u) + (1 - x) * sp.exp(v)),
    "power utility": lambda u, v, x: -sp.sqrt(x * sp.exp(u) + (1 - x) * sp.exp(v)),
    "variances": lambda u, v, x: sp.sqrt((u + 2) * x**2 + (v + 2) * (1 - x) ** 2),
    "prices": lambda u, v, x: x**2 - bill(u + 2, x),
}
FAMILIES = {}


def family(**variants):
    """Register a model of (frame, u, v, x), once for each value of its one further argument."""

    def register(model):
        for values in variants.values() or [[None]]:
            for value in values:
                name = model.__name__ if value is None else f"{model.__name__}: {value}"
                FAMILIES[name] = model, () if value is None else (value,)
        return model

    return register


@family(shape=SUPPORTS)
def affine(frame, u, v, x, shape):
    ball = frame.ball(0.5, support=SUPPORTS[shape](u, v), norm=1 if shape == "box" else 2)
    return frame.least(ball.max_expectation(newsvendor(u, x) + v))


@family(order=[1, 2, math.inf])
def cvar(frame, u, v, x, order):
    ball = frame.ball(0.25, order=order, support=SUPPORTS["box"](u, v))
    return frame.least(ball.max_cvar(newsvendor(u, x) - v, 0.25))


@family(radius=[0, 0.25])
def concave(frame, u, v, x, radius):
    loss = sp.log(u + 2) - sp.exp(v) - u**2 + u * v - v**2 + abs(x - 1)
    return frame.least(frame.ball(radius).max_expectation(loss))


@family(kind=CONVEX)
def lipschitz(frame, u, v, x, kind):
    return frame.least(frame.ball(0.25).max_expectation(CONVEX[kind](u, v, x)))


@family()
def square(frame, u, v, x):
    loss = (u + v - x) ** 2 + (x - 1) ** 2
    return frame.least(frame.ball(0.25, order=2, norm=2).max_expectation(loss))


QUADRATICS = {
    "indefinite": lambda u, v, x: u * v + (u - x) ** 2,
    "decided slopes": lambda u, v, x: (u - Y * (v + 1) - x + 1) ** 2 + (v - Y * u) ** 2,
    "positive parts": lambda u, v, x: 3 * wd.Max(0, u - x) ** 2 + wd.Max(0, x - v) ** 2,
}


@family(kind=QUADRATICS)
def quadratic(frame, u, v, x, kind):
    ball = frame.ball(0.25, order=2, norm=2, support=[u >= -9, v >= -9])
    loss = QUADRATICS[kind](u, v, x)
    return frame.least(ball.max_expectation(loss) + ball.max_cvar(loss, 0.3))


@family()
def curved_decisions(frame, u, v, x):
    y = frame.plain(Y)
    cost = (x - 2) ** 2 + (x - 2) * y + y**2 + sp.exp(-y)
    return frame.least(cost + frame.ball(0.25).max_expectation(u), x**2 - x * y + y**2 <= 1)


@family()
def sample_average(frame, u, v, x):
    loss = sp.Piecewise(((x - u) ** 2, v < 0.1), (abs(x - v) + 1, True))
    return frame.least(frame.ball(0).max_expectation(loss + (x - u) * (x - v) + (u - v) ** 2))


@family(event=EVENTS)
def probability(frame, u, v, x, event):
    return frame.least(frame.ball(0.05, norm=2).max_probability(EVENTS[event](u, v)))


@family(radius=[0, 0.02])
def chance(frame, u, v, x, radius):
    return frame.least(x, frame.ball(radius).min_probability((u < x) & (v <= x + 0.25)) >= 0.7)


@family(radius=[0, 0.02])
def chance_with_uncertain_coefficient(frame, u, v, x, radius):
    risk = frame.ball(radius).max_probability(Y * (u + 2) >= 1)
    return frame.least(-Y, risk <= 0.3, Y >= 0, Y <= 5)


@family(radius=[0, 0.02])
def joint_chance_with_uncertain_coefficients(frame, u, v, x, radius):
    risk = frame.ball(radius).max_probability((Y * (u + 2) > 1) | (3 * Y * (v + 1) > 2))
    return frame.least(-Y, risk <= 0.3, Y >= 0, Y <= 5)


@family(kind=SADDLES)
def saddle(frame, u, v, x, kind):
    ball = frame.ball(0.25, order=2, norm=2, support=[u >= -1.5, v >= -1.5])
    return frame.least(ball.max_expectation(SADDLES[kind](u, v, x)), x >= 0, x <= 1)


@family(radius=[0, 0.25])
def two_stages(frame, u, v, x, radius):
    ball = frame.ball(radius, support=u <= 2)
    return frame.least(2 * x + ball.max_expectation(second_stage(u, x)), x >= -1)


@family()
def integer(frame, u, v, x):
    count = WHOLE - frame.origin
    return frame.least(frame.ball(0.25).max_expectation(newsvendor(5 * u, count)))


@family(order=[2, math.inf])
def probability_of_higher_order(frame, u, v, x, order):
    return frame.least(frame.ball(0.3, order=order).max_probability(EVENTS["half-plane"](u, v)))


@family()
def generous_bounds(frame, u, v, x):
    ball = frame.ball(0.25, support=[u <= 1e9, v >= -1e9])
    return frame.least(ball.max_expectation(newsvendor(u, x) - v), x <= 1e9)


@family()
def uncertain_costs(frame, u, v, x):
    cost = (u + 2) * made + (v + 2) * bought
    stage = wd.recourse(minimize=cost, over=[made, bought], subject_to=[sp.Eq(made + bought, 1)])
    return frame.least(frame.ball(0.25).max_expectation(stage))


@family()
def integer_with_cones(frame, u, v, x):
    loss = sp.sqrt((5 * u - (WHOLE - frame.origin)) ** 2 + 1)
    return frame.least(frame.ball(0.25).max_expectation(loss))


@cache
def value(name, frame):
    model, variant = FAMILIES[name]
    return model(frame, *map(frame.plain, (U, V, X)), *variant)


FRAMES = {
    "years": {"origin": 2024.0},
    "unix times": {"origin": 1.7e9},
    "small units": {"origin": -1e4, "unit": 2.0**-20, "money": 1e9},
    "large units": {"origin": 30.0, "unit": 1e6, "money": 1e-6},
}


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("seed, name", list(enumerate(FAMILIES)), ids=list(FAMILIES))
def test_the_answer_does_not_depend_on_the_frame(seed, name, frame):
    moved = value(name, Frame(seed=seed, **FRAMES[frame]))
    assert moved == pytest.approx(value(name, Frame(seed=seed)), rel=2e-5, abs=2e-5)
