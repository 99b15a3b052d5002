"""Worst-case probabilities of Boolean combinations and of convex sets."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import assert_in_ball, lattice, near, numeric, read_and_solve, worst_on_points

u, v = sp.symbols("u v", real=True)
TEN = np.arange(1.0, 11)


def random_event(random, depth):
    if depth == 0:
        relation = [sp.Le, sp.Lt, sp.Ge, sp.Gt][random.integers(4)]
        return relation(
            [u, v, abs(u), wd.Max(u, v)][random.integers(4)], int(random.integers(-2, 3))
        )
    first, second = random_event(random, depth - 1), random_event(random, depth - 1)
    return [first & second, first | second, ~(first & second), first ^ second][random.integers(4)]


@pytest.mark.parametrize("seed", range(40))
def test_boolean_combinations_agree_with_a_grid(seed):
    """The grid holds each edge and a point just to either side, so it settles strictness."""
    random = np.random.default_rng(seed)
    event, samples = random_event(random, 2), random.integers(-2, 3, (3, 2))
    norm, order = [1, math.inf, 2][seed % 3], [1, 1, 2, math.inf][random.integers(4)]
    radius = [0, 0.3, 1][random.integers(3)]
    ball = wd.WassersteinBall(
        [u, v], samples, radius, norm, [abs(u) <= 2, v >= -2, v <= 2], order=order
    )
    axis = np.clip(np.add.outer(np.arange(-2, 3), [-1e-7, 0, 1e-7]).ravel(), -2, 2)
    points = lattice(axis, axis)
    holds = numeric(event, [u, v])
    for term, sign in ((ball.max_probability(event), 1), (ball.min_probability(event), -1)):
        expected = sign * worst_on_points(
            sign * holds(points).astype(float), points, samples, radius, norm, order=order
        )
        result = wd.evaluate(term)
        assert result.value == near(expected, 2e-6)
        close = result.worst_case().approximate(1e-5)
        assert_in_ball(close, ball, norm, order)
        assert close.probabilities @ holds(close.atoms) == near(expected, 1e-5)


@pytest.mark.parametrize(
    ("event", "radius", "value", "attained"),
    [
        (u >= 9.5, 0.05, 0.2, True),
        (u > 9.5, 0.05, 0.2, False),  # the whole budget only reaches the boundary
        (u > 9.5, 100, 1, True),
        (u > 0, 0.05, 1, True),
        ((u > 9.5) | (u <= 0.5), 0.05, 0.2, True),  # a closed part is as near
        (sp.Eq(u, 9.5), 0.05, 0.1, True),
        (sp.Ne(u, 9), 0.05, 1, True),
        ((u > 3) & (u < 3), 5, 0, True),
        (sp.true, 1, 1, True),
        (sp.false, 1, 0, True),
    ],
    ids=str,
)
def test_open_and_closed_events(event, radius, value, attained):
    result = wd.evaluate(wd.WassersteinBall(u, TEN, radius).max_probability(event))
    assert result.value == near(value)
    assert result.worst_case().attained == attained


def test_distribution_shows_which_samples_cross():
    worst = wd.evaluate(wd.WassersteinBall(u, TEN, 0.125).max_probability(u >= 9.5)).worst_case()
    crossed = (worst.atoms[:, 0] >= 9.5) & (TEN[worst.origins] < 9.5)
    assert dict(zip(worst.origins[crossed], worst.probabilities[crossed], strict=True)) == near(
        {8: 0.1, 7: 0.05}
    )


@pytest.mark.parametrize(
    ("event", "distance"),
    [
        ((u - 3) ** 2 + (v - 4) ** 2 <= 1, 4),
        ((u - 3) ** 2 + (v - 4) ** 2 < 1, 4),
        (((u - 3) ** 2 + (v - 4) ** 2 <= 1) | (u <= -2), 2),
        (v >= sp.exp(u) + u**2 - u, 1),
        (sp.sqrt(u) >= 2, 4),
    ],
    ids=str,
)
def test_convex_sets(event, distance):
    result = wd.evaluate(wd.WassersteinBall([u, v], [[0, 0]], 0.5, 2).max_probability(event))
    assert result.value == near(0.5 / distance)
    close = result.worst_case().approximate(1e-5)
    assert close.probabilities @ numeric(event, [u, v])(close.atoms) == near(0.5 / distance, 1e-5)


def test_open_set_that_only_touches_a_curved_support():
    ball = wd.WassersteinBall([u, v], [[0, 0]], 0.5, 2, u**2 + v**2 <= 1)
    assert wd.evaluate(ball.max_probability(u > 1)).value == near(0)
    assert wd.evaluate(ball.min_probability(v <= 1)).value == near(1)


def test_any_event_can_be_counted_at_radius_zero():
    ball = wd.WassersteinBall([u, v], [[0.1, 0.2], [2, 2]], 0)
    assert wd.evaluate(ball.min_probability(u**2 + v**2 <= 1)).value == 0.5
    assert wd.evaluate(ball.max_probability(u + v > 0.3)).value == 0.5  # rounding is no excess


@pytest.mark.parametrize("order", [1, 2, math.inf])
@pytest.mark.parametrize(
    ("event", "norm"),
    [
        (u**2 + v**2 <= 4, 2),
        (sp.sqrt(u**2 + 4 * v**2) < 2, 2),
        ((u**2 + u * v + v**2 <= 3) & (v <= 0.75), 2),
        (v >= u**2 - 1, 2),
        (u**2 + v**2 <= 4, 1),
        (sp.exp(u) + v**2 < 4, math.inf),
    ],
    ids=str,
)
def test_least_probability_of_a_curved_convex_set(event, norm, order):
    samples, holds = np.array([[0, 0], [0.7, 0.3], [5, 5]]), numeric(event, [u, v])
    ball = wd.WassersteinBall([u, v], samples, 0.35, norm, order=order)
    # Walk out along a fan of rays, and keep the first point outside on each.
    angles = np.linspace(0, 2 * np.pi, 4001)
    rays, points = np.column_stack([np.cos(angles), np.sin(angles)]), [samples]
    for sample in samples[:2]:
        low, high = np.zeros(len(rays)), np.full(len(rays), 50.0)
        for _ in range(50):
            inside = holds(sample + (low + high)[:, None] / 2 * rays)
            low, high = (
                np.where(inside, (low + high) / 2, low),
                np.where(inside, high, (low + high) / 2),
            )
        points.append(sample + (high + 1e-9)[:, None] * rays)
    points = np.vstack(points)
    expected = -worst_on_points(-1.0 * holds(points), points, samples, 0.35, norm, order=order)
    result = wd.evaluate(ball.min_probability(event))
    assert (result.value, result.exact) == (near(expected), True)
    close = result.worst_case().approximate(1e-5)
    assert_in_ball(close, ball, norm, order)
    assert close.probabilities @ holds(close.atoms) == near(expected, 1e-5)


def test_leaving_a_curved_set_within_a_support():
    def least(support, event=u**2 + v**2 <= 1):
        return wd.evaluate(
            wd.WassersteinBall([u, v], [[0.5, 0]], 0.1, 2, support).min_probability(event)
        )

    assert (least(u <= 2).value, least(u <= 2).exact) == (near(0.8), True)
    assert not least(u <= 2).worst_case().attained
    assert least(u <= 2, u**2 + v**2 < 1).worst_case().attained
    assert (least(u <= 0.5).value, least(u <= 0.5).exact) == (near(0.8), False)
    assert (least(u**2 + v**2 <= 1).value, least(u**2 + v**2 <= 1).exact) == (near(1), True)


@pytest.mark.parametrize(
    ("event", "norm"),
    [(sp.exp(u) + v**2 <= 4, 2), ((u**2 + v**2 <= 1) | (u >= 1), 1), (u * v <= 1, 1)],
    ids=str,
)
def test_other_nonconvex_sets_are_refused(event, norm):
    with pytest.raises(wd.ModelError, match="not a union of convex sets"):
        wd.evaluate(wd.WassersteinBall([u, v], [[0, 0]], 1, norm).min_probability(event))


@pytest.mark.parametrize(
    ("sample", "support", "event", "expected"),
    [
        (2, 0.1 * u <= 0.3, u >= 3, 0.5),  # they touch, but for rounding
        (3, [0.1 * u <= 0.3, u >= 3], u >= 3, 1),
        (1, [u > 0, u < 2], u >= 2, 0),
        (1, [u > 0, u < 3], u >= 2, 0.5),
    ],
)
def test_events_on_the_edge_of_the_support(sample, support, event, expected):
    ball = wd.WassersteinBall(u, [sample], 0.5, support=support)
    assert wd.evaluate(ball.max_probability(event)).value == near(expected)


def test_a_thin_open_event_is_attained_with_budget_to_spare():
    term = wd.WassersteinBall(u, [0], 5000).max_probability((u > 1000) & (u < 1000.001))
    assert wd.evaluate(term).worst_case().attained


def test_an_export_keeps_mass_that_only_reaches_an_open_boundary_outside(tmp_path):
    problem = wd.Problem(minimize=wd.WassersteinBall(u, TEN, 1, order="inf").max_probability(u > 8))
    problem.write(tmp_path / "model.lp")
    assert read_and_solve(tmp_path / "model.lp").getObjectiveValue() == near(0.3)
