"""Convex sets as people write them: with ratios, products and squares on both sides."""

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd

u, v, x, y = sp.symbols("u v x y")
p, q, r = sp.symbols("p q r", nonnegative=True)


@pytest.mark.parametrize(
    ("objective", "constraints", "least"),
    [
        (p + 4 * q, [p * q >= 9], 12),
        (p + 4 * q, [9 - p * q <= 0], 12),
        (1e-6 * p + 1e6 * q, [p * q >= 4], 4),
        (p + q + r, [p * q * r >= 8], 6),
        (2 * p + q, [p**2 * q >= 8], 6),
        (x + y, [(x - 1) * (y - 2) >= 4, x >= 1, y >= 2], 7),
        (-x - y, [x * y >= 4, x <= 0, y <= 0], 4),
        (p + q, [x**2 <= p * q, x >= 3], 6),
        (p, [x**2 + y**2 <= p**2, x >= 3, y >= 4], 5),
        (p, [x**2 - x * y + y**2 - 4 * p**2 <= 0, sp.Eq(x, 2), sp.Eq(y, 2)], 1),
        (p, [abs(x) ** 3 + abs(y) ** 3 <= p**3, x >= 1, y >= 2], 9 ** (1 / 3)),
        (p, [p**2 >= 2], 2**0.5),
        (p + 2 * q, [p / (p + q) <= 0.25, p + q >= 8], 14),
        (p, [sp.Eq(p / q, 3), q >= 2], 6),
        (-x, [x / y >= 2, y <= -1], 2),
    ],
    ids=str,
)
def test_constraints(objective, constraints, least):
    result = wd.Problem(minimize=objective, subject_to=constraints).solve()
    assert result.value == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [[x * y >= 1], [p * q <= 1], [sp.Eq(p * q, 1)], [x**2 <= y**2], [p * q >= r], [p / q >= 2]],
    ids=str,
)
def test_sets_that_are_not_convex_or_not_closed_are_refused(constraints):
    with pytest.raises(wd.ModelError, match="not convex"):
        wd.Problem(minimize=0, subject_to=constraints)


def test_a_fractional_power_keeps_its_domain():
    with pytest.raises(wd.ModelError, match="not convex"):  # x ≤ p would let x be negative
        wd.Problem(minimize=x, subject_to=[x**1.5 <= p**1.5])


def test_a_support_under_a_hyperbola():
    ball = wd.WassersteinBall([u, v], [[3, 3]], 100, support=[u >= 0, v >= 0, u * v >= 4])
    assert wd.evaluate(ball.min_expectation(u + 4 * v)).value == pytest.approx(8, rel=1e-6)


@pytest.mark.parametrize(
    "event", [u / v >= 3, u * v >= 9, u * v <= 1, u**2 + 1 <= v**2 / 4], ids=str
)
def test_a_probability_is_the_radius_over_the_distance_to_the_event(event):
    grid = np.meshgrid(*2 * [np.linspace(0.25, 6, 1151)])
    inside = sp.lambdify([u, v], event)(*grid)
    distance = (abs(grid[0] - 2) + abs(grid[1] - 2))[inside].min()
    ball = wd.WassersteinBall([u, v], [[2, 2]], 0.1, support=[u >= 0.25, v >= 0.25])
    result = wd.evaluate(ball.max_probability(event))
    assert result.exact
    assert result.value == pytest.approx(0.1 / distance, rel=5e-3)  # the grid's step is 0.005


def test_fresh_samples_outside_the_support_meet_the_event_as_written():
    ball = wd.WassersteinBall([u, v], [[2, 2]], 0.1, support=v >= 1)
    result = wd.evaluate(ball.max_probability(u / v >= 3))
    assert result.out_of_sample([[-4, -1], [1, -1], [2, -1], [4, 1]]) == 0.5
