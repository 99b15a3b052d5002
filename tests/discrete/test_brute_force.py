"""Small models against a transport problem on a grid."""

import math

import numpy as np
import pytest
import sympy as sp
from pytest import approx

import wdro_compile as wd
from tests.discrete.brute_force import Grid

u, t, v, z, x = sp.symbols("u t v z x", real=True)
SAMPLES = np.c_[np.random.default_rng(0).uniform(-1, 1, 3).round(1), [1.5, -1, 0.5], [1, -1, 0.1]]
LINE = np.linspace(-2, 2, 81)
INF = math.inf

HINGE = wd.Max(0, 1 - z * (x * u + 0.3 * v))
LOGISTIC = sp.log(1 + sp.exp(-z * (x * u + 0.5 * v)))
NEWSVENDOR = (2 + sp.sin(v)) * wd.Max(u - x * v, 0) + (2 + z) * wd.Max(x * v - u, 0)
CONCAVE = x * u + x**2 - (u - v * z) ** 2
CASES = sp.Piecewise((abs(u - x), z > 0), (2 * u + x, True)) + sp.Piecewise((u, v > 0), (0, True))
y = sp.Symbol("y", nonnegative=True)
TWO_STAGE = x + wd.recourse(minimize=3 * y, over=[y], subject_to=[y >= u * v + z - x])


def labelled(order, has_box=True, radius=None):
    """A ball in which u moves, v is fixed and z is a label, and its grid."""
    radius = radius or (0.9 if order == INF else 0.4)
    support, line = (
        ([u >= -2, u <= 2], LINE) if has_box else (None, np.r_[-3e3, LINE - 2, LINE + 2, 3e3])
    )
    ball = wd.WassersteinBall(
        [u, v, z], SAMPLES, radius, support=support, order=order, fixed=v, discrete={z: 0.7}
    )
    return ball, Grid(
        {u: line, v: [], z: SAMPLES[:, 2]}, SAMPLES, radius, {v: INF, z: 0.7}, 1, order
    )


def solved(term, method="auto"):
    return wd.Problem(minimize=term, subject_to=[x >= 0.5, x <= 2]).solve(method=method)


@pytest.mark.parametrize(
    "loss, order, has_box",
    [
        (HINGE, 1, False),
        (HINGE, 2, True),
        (HINGE, INF, False),
        (LOGISTIC, 1, False),
        (LOGISTIC, 1, True),
        (LOGISTIC, INF, False),
        (LOGISTIC.xreplace({v: z, z: v}), 1, False),
        (NEWSVENDOR, 1, True),
        (CONCAVE, 1, False),
        (CONCAVE, 3, True),
        (CASES, 1, False),
        (sp.exp(x * u) - (2 + v) * x * u + z, INF, False),
        (v * abs(u) + x * z * wd.Max(u - 0.2, 0) + x**2, 1, True),
        (
            sp.Piecewise(((v - x * u) ** 2, abs(v - x * u) <= 1), (2 * abs(v - x * u) - 1, True)),
            1,
            False,
        ),
        ((v - x * u) ** 2, 2, False),
        ((1 - v * x * u) ** 2, 2, False),
        (wd.Min(u * v, z, 1) + x**2, INF, True),
    ],
)
def test_expectation(loss, order, has_box):
    ball, grid = labelled(order, has_box)
    result = solved(ball.max_expectation(loss))
    at_decision = loss.subs(x, result[x])
    assert result.exact and result.value == approx(grid.expectation(at_decision), abs=2e-3)
    grid.check(result.worst_case(), at_decision, result.value)


@pytest.mark.parametrize("loss, order", [(HINGE, 1), (LOGISTIC, 1), (NEWSVENDOR, 2)])
def test_the_decomposition_agrees(loss, order):
    term = labelled(order, has_box=False)[0].max_expectation(loss)
    assert solved(term, "decomposition").value == approx(solved(term, "direct").value, rel=1e-5)


def test_cvar():
    ball, grid = labelled(1)
    result = solved(ball.max_cvar(HINGE, 0.4))
    assert result.value == approx(grid.cvar(HINGE.subs(x, result[x]), 0.4), abs=1e-3)
    grid.check(result.worst_case(), None, None)


@pytest.mark.parametrize("order", [1, INF])
def test_second_stage(order):
    ball, grid = labelled(order)
    result = solved(ball.max_expectation(TWO_STAGE))
    by_hand = result[x] + 3 * sp.Max(u * v + z - result[x], 0)
    assert result.exact and result.value == approx(grid.expectation(by_hand), abs=1e-6)


def test_a_second_stage_whose_price_is_fixed_or_discrete():
    ball, grid = labelled(1)
    stage = wd.recourse(minimize=v**2 * (2 + z) * y, over=[y], subject_to=[y >= u - x])
    result = solved(x + ball.max_expectation(stage))
    by_hand = result[x] + v**2 * (2 + z) * sp.Max(u - result[x], 0)
    assert result.exact and result.value == approx(grid.expectation(by_hand), abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, INF])
@pytest.mark.parametrize(
    "event, has_box",
    [(u * v > z, False), ((z > 0) & (u >= v), True), ((u**2 + z >= 1.5) | (v > 1), False)],
)
def test_probability(event, has_box, order):
    ball, grid = labelled(order, has_box)
    result = wd.evaluate(ball.max_probability(event))
    assert result.exact and result.value == approx(grid.expectation(event), abs=0.02)


@pytest.mark.parametrize("order", [1, INF])
def test_always(order):
    ball, grid = labelled(order)
    side = abs(u * v + 2 * z) + v**2
    is_reached = grid.distances(SAMPLES[:, None], grid.points) <= (0.9 + 1e-9 if order > 1 else 1e9)
    largest = grid.values(side, grid.points)[is_reached.any(axis=0)].max()
    assert wd.Problem(minimize=x, subject_to=ball.always(x >= side)).solve().value == approx(
        largest
    )


@pytest.mark.parametrize("norm, order", [(1, 1), (2, 1), (2, 2), (INF, INF)])
def test_a_finite_support_beside_a_continuous_symbol(norm, order):
    samples, loss = [[0.2, 0.1], [-0.4, 0.7]], wd.Max(u * t + x, 2 * u - x * t)
    support = [u >= -2, u <= 2, sp.Contains(t, sp.FiniteSet(0.1, 0.7, 1.5))]
    ball = wd.WassersteinBall([u, t], samples, 0.7, norm, support, order=order)
    grid = Grid({u: LINE, t: [1.5]}, samples, 0.7, {t: 0.0}, norm, order)
    result = solved(ball.max_expectation(loss))
    assert result.value == approx(grid.expectation(loss.subs(x, result[x])), abs=2e-2)
    grid.check(result.worst_case(), loss.subs(x, result[x]), result.value)
    event = u + t >= 1.2
    assert wd.evaluate(ball.max_probability(event)).value == approx(
        grid.expectation(event), abs=0.02
    )


@pytest.mark.parametrize(
    "outer, order",
    [
        (lambda margin: sp.log(1 + sp.exp(-margin)), 1),
        (lambda margin: wd.Max(0, 1 - margin), 1),
        (lambda margin: abs(1 - margin), 2),
        (lambda margin: wd.Max(0, 1 - margin), INF),
    ],
)
def test_many_discrete_features_are_sorted(outer, order, monkeypatch):
    monkeypatch.setattr(wd.limits, "pieces", 40)  # of 96 combinations
    features, weights = sp.symbols("f:5"), sp.symbols("w:5")
    samples = np.array([[0.4, 1, 0, 1, 0, 1, 2], [-0.2, -1, 1, 0, 0, 0, 0], [0, 1, 1, 1, 1, 0, 1]])
    costs = {z: 0.9} | dict(zip(features, [0.3, 0.3, 0.3, 0.3, 0.5], strict=True))
    ball = wd.WassersteinBall([u, z, *features], samples, 0.7, order=order, discrete=costs)
    loss = outer(z * (0.2 * u + np.dot(weights, features)))
    targets = zip(weights, [1, -0.5, 0.8, 0.3, -0.7], strict=True)
    penalty = 5 * sum((weight - target) ** 2 for weight, target in targets)
    problem = wd.Problem(minimize=ball.max_expectation(loss) + penalty)
    result = problem.solve()
    if loss.has(sp.log):
        assert problem.solve(method="decomposition").value == approx(result.value, rel=1e-5)
    axes = {u: np.r_[-3e3, LINE[::2], 3e3]} | {symbol: [] for symbol in costs}
    grid, at_decisions = Grid(axes, samples, 0.7, costs, 1, order), loss.subs(result.decisions)
    value = result.value - result[penalty]
    assert result.exact and value == approx(grid.expectation(at_decisions), abs=2e-3)
    grid.check(result.worst_case(), at_decisions, value)
