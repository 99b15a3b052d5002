"""Losses that are concave in ξ and convex in the decisions without being products."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.oracles import assert_in_ball, lattice, near, numeric, worst_on_points

u, v, x = sp.symbols("u v x", real=True)
y, z = sp.symbols("y z", nonnegative=True)
SHARE = [x >= 0, x <= 1]
BOX = [u >= 0.25, u <= 2, v >= 0.25, v <= 2]
GRID = lattice(*[np.linspace(0.25, 2, 141)] * 2)

GROWTH = sp.log(x * sp.exp(u) + (1 - x) * sp.exp(v))
# Buying u units costs x from one source, which has v of them, and 0.6 from the other.
BILL = wd.recourse(minimize=x * y + 0.6 * z, over=[y, z], subject_to=[y + z >= u, y <= v])
SPELLED = {BILL: 0.6 * u - sp.Max(0.6 - x, 0) * sp.Min(u, v)}
LOSSES = {
    "Kelly": -GROWTH,
    "cash": -sp.log(1 + x * (sp.exp(3 * u - 2 * v - 1) - 1)) + x**2 / 4,
    "added terms": -2 * GROWTH + x * u - (v - 1) ** 2 + abs(x - 0.3) / 5,
    "curved arguments": -sp.log(sp.sqrt(x) * sp.exp(abs(u - 1)) + (2 - 2 * x) * sp.exp(v**2 / 4)),
    "capped return": -sp.log(x * sp.exp(sp.Min(2 * u, 2)) + (1 - x) * sp.exp(v)),
    "two of them": -GROWTH - sp.log(1 + x * sp.exp(v - 2 * u)),
    "maximum": wd.Max(-GROWTH, x - u - 0.4),
    "power utility": -((x * sp.exp(u) + (1 - x) * sp.exp(v)) ** 0.4),
    "weighted distance": -sp.sqrt(x * (u - 1) ** 2 + (1 - x) * (v - u) ** 2 + 0.1),
    "uncertain variances": sp.sqrt(u * x**2 + v * (1 - x) ** 2 + (x - 0.2) ** 2 / 4),
    "uncertain weights": sp.log(u * sp.exp(2 * x) + sp.sqrt(v) * sp.exp(1 - 3 * x) + 1),
    "prices": x * u * 0.8 - BILL,
}
# The norm and the order.
BALLS = [(1, 1), (2, 2), (math.inf, math.inf), (2, 1), (1, 3), (2, math.inf)]


def ball_of(seed, radius=0.125, support=BOX):
    samples = GRID[np.random.default_rng(seed).choice(len(GRID), 4)]
    norm, order = BALLS[seed % len(BALLS)]
    return wd.WassersteinBall([u, v], samples, radius, norm, support, order=order), norm, order


def values_of(loss):
    return numeric(sp.sympify(loss).xreplace(SPELLED).replace(wd.Max, sp.Max), [u, v, x])


def on_grid(values, at, ball, norm, order, points=GRID):
    losses = values(np.c_[points, np.full(len(points), at)])
    return worst_on_points(losses, points, ball.samples, ball.radius, norm, order=order)


def best_share(function):
    found = optimize.minimize_scalar(function, bounds=(0, 1), options={"xatol": 1e-8})
    return found.fun


def assert_is_saddle_point(result, values, ball, norm, order, points=GRID):
    """No distribution on the grid is worse, and no decision is better against the worst case."""
    assert result.exact
    assert on_grid(values, result[x], ball, norm, order, points) <= result.value + 1e-6
    worst = result.worst_case()
    assert_in_ball(worst, ball, norm, order)

    def against_worst(at):
        return worst.probabilities @ values(np.c_[worst.atoms, np.full(len(worst.atoms), at)])

    assert against_worst(result[x]) == near(result.value, 1e-5)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(LOSSES)), ids=list(LOSSES))
def test_against_brute_force(seed, name):
    (ball, norm, order), values = ball_of(seed), values_of(LOSSES[name])
    term = ball.max_expectation(LOSSES[name])
    result = wd.Problem(minimize=term, subject_to=SHARE).solve()
    assert_is_saddle_point(result, values, ball, norm, order)
    for other in np.clip(result[x] + np.array([-0.02, 0.02]), 0, 1):
        assert wd.evaluate(term, at={x: other}).value >= result.value - 1e-6


@pytest.mark.parametrize("name", LOSSES)
def test_radius_zero_is_the_sample_average(name):
    ball, values = ball_of(1, radius=0)[0], values_of(LOSSES[name])
    result = wd.Problem(minimize=ball.max_expectation(LOSSES[name]), subject_to=SHARE).solve()
    assert result.value == near(best_share(lambda at: values(np.c_[ball.samples, [at] * 4]).mean()))
