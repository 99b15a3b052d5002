"""Theorem 6.3 for convex losses, and squares in balls of order 2."""

import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.corollaries import DUAL
from tests.oracles import assert_in_ball, near, numeric

u, v, x = sp.symbols("u v x", real=True)
SAMPLES = np.array([[0.5, -1], [2, 1]])


def softplus(z):
    return sp.log(1 + sp.exp(z))


def steepest_on_the_unit_circle(loss, norm):
    angles = np.linspace(0, 2 * np.pi, 1441)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    directions /= np.linalg.norm(directions, norm, axis=1, keepdims=True)
    far = sp.lambdify([u, v], loss, "mpmath")
    return max(float(far(*(1e9 * direction))) / 1e9 for direction in directions)


@pytest.mark.parametrize("norm", [1, 2, 3, math.inf])
@pytest.mark.parametrize(
    ("loss", "exact_for"),
    [
        (softplus(2 * u - v) - u, (1, 2, 3, math.inf)),
        (softplus(u) + softplus(u - 3 * v), (1, 2, 3, math.inf)),
        (sp.log(sp.exp(u) + 2 * sp.exp(-v) + sp.exp(u + v)), (1, 2, 3, math.inf)),
        (sp.sqrt(u**2 + 4 * (v - 1) ** 2), (1, 2, 3, math.inf)),
        (sp.sqrt((u + v) ** 2 + 4 * v**2), (1, 2, math.inf)),
        (sp.sqrt(u**2 + v**2) + u - v, (1, math.inf)),
    ],
    ids=str,
)
def test_sample_average_plus_radius_times_modulus(loss, exact_for, norm):
    result = wd.evaluate(wd.WassersteinBall([u, v], SAMPLES, 0.5, norm).max_expectation(loss))
    truth = numeric(loss, [u, v])(SAMPLES).mean() + 0.5 * steepest_on_the_unit_circle(loss, norm)
    assert result.exact == (norm in exact_for)
    assert result.value == near(truth, 1e-5) if result.exact else result.value >= truth - 1e-6


def test_convex_and_concave_pieces_in_one_maximum():
    """The cap is reached at the slope 3, and the rest of the budget escapes at the slope 1."""
    loss = wd.Max(sp.sqrt(1 + u**2) - 5, 3 * wd.Min(u, 1))
    assert wd.evaluate(wd.WassersteinBall(u, [0], 4).max_expectation(loss)).value == near(3 + 3)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_logistic_regression_is_regularised_by_the_dual_norm(norm):
    features = np.random.default_rng(1).normal(0.4, 1, (30, 3))
    w, xi = wd.vector("w", 3), wd.vector("xi", 3)
    ball = wd.WassersteinBall(xi, features, 0.05, norm)
    result = wd.Problem(minimize=ball.max_expectation(softplus(-w.dot(xi)))).solve()
    weights = cp.Variable(3)
    by_hand = cp.mean(cp.logistic(-features @ weights)) + 0.05 * cp.norm(weights, DUAL[norm])
    assert result.exact
    assert result.value == near(cp.Problem(cp.Minimize(by_hand)).solve(solver="CLARABEL"))


def test_an_export_ignores_a_support_only_with_a_warning():
    xi = wd.vector("xi", 8)
    ball = wd.WassersteinBall(xi, np.zeros((1, 8)), 0.5, support=xi >= -1)
    problem = wd.Problem(maximize=ball.min_expectation(-sp.sqrt(1 + xi.dot(xi))))
    result = problem.solve()
    assert result.exact
    assert result.value == near(-1.5)
    ball = wd.WassersteinBall(xi, np.zeros((1, 8)), 0.5, norm=2, support=xi >= -1)
    with pytest.warns(UserWarning, match="safe bound.*support"):
        wd.Problem(maximize=ball.min_expectation(-sp.sqrt(1 + xi.dot(xi)))).to_pyomo()


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_least_squares_of_order_two_is_the_square_root_lasso(norm):
    table = np.random.default_rng(2).normal(size=(20, 3))
    table[:, 2] += table[:, :2] @ [1, -2]
    w, xi = wd.vector("w", 2), wd.vector("xi", 3)
    ball = wd.WassersteinBall(xi, table, 0.1, norm, order=2)
    loss = (xi[2] - w.dot(xi[:2]) - x) ** 2
    result = wd.Problem(minimize=ball.max_expectation(loss)).solve()
    weights, offset = cp.Variable(2), cp.Variable()
    root = cp.norm(table[:, 2] - table[:, :2] @ weights - offset) / 20**0.5
    by_hand = root + 0.1 * cp.norm(cp.hstack([weights, 1]), DUAL[norm])
    assert result.value == near(cp.Problem(cp.Minimize(by_hand)).solve(solver="CLARABEL") ** 2)
    worst = result.worst_case()
    assert_in_ball(worst, ball, norm, order=2)
    assert worst.probabilities @ numeric(loss.subs(result.decisions), xi)(worst.atoms) == near(
        result.value
    )


@pytest.mark.parametrize(
    "loss", [(u - x) ** 2, sp.expand((u - x) ** 2), (x - u) * (x - u + 2) - 2 * (x - u)], ids=str
)
def test_a_square_however_it_is_written(loss):
    ball = wd.WassersteinBall(u, [0, 4], 1, order=2)
    assert wd.Problem(minimize=ball.max_expectation(loss)).solve().value == near(9)


@pytest.mark.parametrize(
    ("loss", "options"),
    [
        (softplus(u), {"order": 2}),
        (softplus(u) + softplus(v), {"order": "inf"}),
        (u**2 + v**2, {"order": 3}),
    ],
    ids=str,
)
def test_results_for_one_order_are_not_applied_to_another(loss, options):
    with pytest.raises(wd.ModelError, match=r"order 1|cannot be certified"):
        wd.evaluate(wd.WassersteinBall([u, v], SAMPLES, 1, 2, **options).max_expectation(loss))


def test_radius_zero_averages_anything_that_is_convex_in_the_decisions():
    ball = wd.WassersteinBall([u, v], SAMPLES, 0)
    result = wd.Problem(minimize=ball.max_expectation((x - sp.sin(u) * v) ** 2)).solve()
    assert result.value == near((np.sin(SAMPLES[:, 0]) * SAMPLES[:, 1]).var())
