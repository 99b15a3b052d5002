"""A small problem for each kind of term and piece."""

import math

import numpy as np
import sympy as sp

import wdro_compile as wd

u, v, x = sp.symbols("u v x", real=True)
y = sp.Symbol("y", nonnegative=True)
PAIRS = [[1.0, 2.0], [2.0, 1.5], [3.0, 1.0]]


def ball(radius=0.1, **settings):
    return wd.WassersteinBall([u, v], PAIRS, radius=radius, **settings)


def portfolio(size=10, count=30, **settings):
    weights, xi = wd.vector("x", size, nonnegative=True), wd.vector("xi", size)
    returns = np.random.default_rng(0).uniform(-0.2, 0.3, (count, size))
    around = wd.WassersteinBall(xi, returns, radius=0.01, support=xi >= -1, **settings)
    risk = around.max_mean_cvar(-weights.dot(xi), alpha=0.2, rho=10)
    return wd.Problem(minimize=risk, subject_to=[sp.Eq(sp.Add(*weights), 1)])


def concave():
    around = ball(norm=2, support=[u >= 0.5, u**2 + v**2 <= 25], weights=[1, 0, 3])
    loss = sp.Max(y * sp.sqrt(u) - v**2, sp.log(u) - y)
    return wd.Problem(minimize=around.max_expectation(loss))


def profit():
    term = ball(support=[u >= 0]).min_expectation(3 * sp.Min(y, u) - y)
    return wd.Problem(maximize=term)


def probabilities():
    around = ball(norm=math.inf)
    likely = around.min_probability((u <= 4) & (v <= 3))
    return wd.Problem(minimize=around.max_probability((u + v >= 5) | (u < 0)) - likely)


def logistic(support=None):
    loss = sp.log(1 + sp.exp(-x * u - y * v))
    return wd.Problem(minimize=ball(norm=2, support=support).max_expectation(loss))


def summands(count=5):
    order, demand = wd.vector("order", count, nonnegative=True), wd.vector("demand", count)
    samples = np.random.default_rng(0).uniform(1, 9, (4, count))
    around = wd.WassersteinBall(demand, samples, radius=0.5, support=demand >= 0)
    costs = (wd.Max(a - d, 3 * (d - a)) for a, d in zip(order, demand, strict=True))
    return wd.Problem(minimize=around.max_expectation(sp.Add(*costs)))


def tangents(count=7):
    loss = wd.Max(k * u - k**2 / 2 - x for k in range(count))
    return wd.Problem(minimize=x**2 + ball().max_expectation(loss))


def with_order(order, radius=0.1):
    norm = wd.ScaledNorm([[2, 1], [0, 1]], 3)
    term = ball(radius, order=order, norm=norm).max_cvar(abs(x - u) + v, 0.5)
    return wd.Problem(minimize=term)


def square():
    return wd.Problem(minimize=ball(order=2, norm=2).max_expectation((x * u - v) ** 2))


def uncertain_costs():
    a, b = sp.symbols("a b", nonnegative=True)
    cost = wd.recourse(minimize=u * a + v * b, over=[a, b], subject_to=[a + b >= 4 - y])
    return wd.Problem(minimize=y + ball(support=[u >= 0, v >= 0]).max_expectation(cost))


def uncertain_demand():
    rush = sp.Symbol("rush", nonnegative=True)
    cost = wd.recourse(minimize=4 * rush, over=rush, subject_to=[y + rush >= u, rush <= 2])
    return wd.Problem(minimize=y + ball(support=[u <= 6]).max_expectation(cost))


def open_recourse(size=9):
    rush, demand = wd.vector("rush", size, nonnegative=True), wd.vector("demand", size)
    covers = [y + r >= d for r, d in zip(rush, demand, strict=True)]
    covers.append(sp.Add(*rush) >= 1)
    cost = wd.recourse(minimize=sp.Add(*rush), over=rush, subject_to=covers)
    samples = np.random.default_rng(0).uniform(1, 9, (3, size))
    around = wd.WassersteinBall(demand, samples, radius=0.5, support=demand <= 10)
    return wd.Problem(minimize=y + around.max_expectation(cost))


def chance(radius=0.1, support=None):
    unsafe = ball(radius, support=support).max_probability((u > x) | (v > y))
    return wd.Problem(minimize=x + y, subject_to=[unsafe <= 0.4])


def chance_with_varying_slope():
    safe = ball(norm=2).min_probability(x * u + y * v >= 1)
    return wd.Problem(minimize=x + y, subject_to=[safe >= 0.6, x >= 0, x <= 5, y <= 5])


def two_balls():
    other = wd.WassersteinBall([u, v], PAIRS[:2], 1, norm=wd.ScaledNorm([1, 4], 2))
    a = wd.vector("a", 4)
    blocks = wd.WassersteinBall(a, [[0, 0, 0, 0]], 1, norm=wd.BlockNorm([a[:2], a[2:]], 2))
    return wd.Problem(
        minimize=ball().max_expectation(abs(u - x)) + blocks.max_expectation(x * sp.Add(*a)),
        subject_to=[other.max_cvar(v - x, 0.1) <= 2],
    )


def deterministic():
    n = sp.Symbol("n", integer=True, positive=True)
    return wd.Problem(maximize=sp.log(y) - x**4 - n, subject_to=[sp.sqrt(x**2 + y**2) <= n])


MODELS = {
    "portfolio": portfolio,
    "concave": concave,
    "profit": profit,
    "probabilities": probabilities,
    "logistic": logistic,
    "logistic on a support": lambda: logistic([u >= 0]),
    "summands": summands,
    "tangents": tangents,
    "radius zero": lambda: with_order(1, radius=0),
    "order 2": lambda: with_order(2),
    "order infinity": lambda: with_order(math.inf),
    "square": square,
    "uncertain costs": uncertain_costs,
    "uncertain demand": uncertain_demand,
    "open recourse": open_recourse,
    "chance": chance,
    "chance on a support": lambda: chance(support=[u >= 0]),
    "chance at radius zero": lambda: chance(radius=0),
    "chance with a varying slope": chance_with_varying_slope,
    "two balls": two_balls,
    "deterministic": deterministic,
}
