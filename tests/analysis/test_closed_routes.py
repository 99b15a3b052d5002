"""The routes that give a convex loss a compact program, in a solve, in a file and in a block."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.corollaries import DUAL
from tests.oracles import near, read_and_solve, worst_on_points

RANDOM = np.random.default_rng(0)
SLOPES, SAMPLES = RANDOM.normal(size=(30, 6)), RANDOM.uniform(0, 2, (4, 6))
xi = wd.array("xi", 6)


def hinges(slopes, points):
    return np.maximum(points @ slopes.T - 1, 0).sum(axis=-1)


def assert_closed(problem, value, tmp_path):
    result = problem.solve()
    assert result.exact
    assert "generation" not in str(result)
    assert result.value == near(value)
    problem.write(tmp_path / "model.lp")
    assert read_and_solve(tmp_path / "model.lp").getObjectiveValue() == near(value)


@pytest.mark.parametrize(
    ("slopes", "support"),
    [(SLOPES, None), (np.abs(SLOPES), xi >= 0), (np.abs(SLOPES), [xi >= 0, xi.sum() >= 1])],
    ids=["no support", "bounds behind", "a face behind"],
)
def test_a_support_that_cannot_bind_leaves_the_modulus(slopes, support, tmp_path):
    term = wd.WassersteinBall(xi, SAMPLES, 0.3, support=support).max_expectation(hinges(slopes, xi))
    steepest = max(np.maximum(sign * slopes, 0).sum(axis=0).max() for sign in (1, -1))
    assert_closed(
        wd.Problem(minimize=term), hinges(slopes, SAMPLES).mean() + 0.3 * steepest, tmp_path
    )


@pytest.mark.parametrize("norm", [2, math.inf])
def test_the_modulus_of_a_sum_over_the_coordinates(norm):
    many, up = wd.array("many", 30), np.linspace(1, 3, 30)
    ball = wd.WassersteinBall(many, np.zeros((1, 30)), 0.5, norm)
    result = wd.evaluate(ball.max_expectation(np.maximum(up * many, -2 * many).sum()))
    assert result.exact
    assert result.value == near(0.5 * np.linalg.norm(np.maximum(up, 2), DUAL[norm]))
    assert result.worst_case().attained


def test_a_mixture_of_cvars_under_one_worst_case():
    levels, returns = np.linspace(0.1, 0.6, 16), SAMPLES - 1
    w, t = wd.array("w", 6, nonnegative=True), wd.array("t", 16)
    loss = (t + np.maximum(-(w @ xi) - t, 0) / levels).mean()
    term = wd.WassersteinBall(xi, returns, 0.1, norm=2).max_expectation(loss)
    weights = cp.Variable(6, nonneg=True)
    risk = sum(cp.cvar(-returns @ weights, 1 - level) for level in levels) / 16
    by_hand = cp.Minimize(risk + 0.1 * np.mean(1 / levels) * cp.norm(weights))
    expected = cp.Problem(by_hand, [cp.sum(weights) == 1]).solve("CLARABEL")
    assert wd.Problem(minimize=term, subject_to=w.sum() == 1).solve().value == near(expected)


def test_monotone_coordinates_fix_their_side_at_order_infinity(tmp_path):
    signs = np.array([1, -1, 1, 1, -1, 1])
    slopes, x = np.abs(SLOPES) * signs, sp.Symbol("x")
    ball = wd.WassersteinBall(xi, SAMPLES, 0.4, "inf", [xi >= 0, xi <= 2], order="inf")
    term = ball.max_expectation(hinges(slopes, xi) + x)

    def truth(radius):
        return hinges(slopes, np.clip(SAMPLES + radius * signs, 0, 2)).mean()

    assert_closed(wd.Problem(minimize=term, subject_to=x >= 0), truth(0.4), tmp_path)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.risk = wd.WorstCaseBlock(term=term, bind={x: model.x})
    model.cost = pyo.Objective(expr=model.risk.value)
    for radius in (0.4, 0.9):
        model.risk.radius = radius
        pyo.SolverFactory("highs").solve(model)
        assert pyo.value(model.cost) == near(truth(radius))


def test_few_corners_stand_for_a_curved_loss():
    u, x = sp.symbols("u x")
    term = wd.WassersteinBall(u, [0, 1], 0.3, support=abs(u) <= 2).max_expectation((u - x) ** 2)
    points, owner = np.array([-2, 0, 2, -2, 1, 2]), np.repeat([0, 1], 3)
    centre, price, losses = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(2)
    rows = [losses[owner] >= (points - centre) ** 2 - price * np.abs(points - owner)]
    expected = cp.Problem(cp.Minimize(0.3 * price + cp.mean(losses)), rows).solve("CLARABEL")
    problem = wd.Problem(minimize=term)
    assert problem.solve().value == near(expected)
    assert "the loss at a corner" in str(problem.explain())
    assert problem.to_pyomo().nconstraints() < 30


@pytest.mark.parametrize("norm", [1, 2])
def test_one_form_at_order_infinity_is_worst_at_an_end(norm):
    w, targets = wd.array("w", 6), np.ones(4)
    ball = wd.WassersteinBall(xi, SAMPLES, 0.2, norm, order="inf")
    result = wd.Problem(minimize=ball.max_expectation((w @ xi - 1) ** 2)).solve()
    weights = cp.Variable(6)
    errors = cp.abs(SAMPLES @ weights - targets) + 0.2 * cp.norm(weights, DUAL[norm])
    assert result.exact
    assert result.value == near(cp.Problem(cp.Minimize(cp.mean(errors**2))).solve("CLARABEL"))
    worst = result.worst_case()
    assert worst.probabilities @ (worst.atoms @ result[w] - 1) ** 2 == near(result.value)


def test_the_cvar_of_independent_parts_adds_their_suprema(tmp_path):
    ball = wd.WassersteinBall(xi, SAMPLES[:2], 0.5, support=[xi >= 0, xi <= 2])
    corners = (itertools.product(*((0, value, 2) for value in row)) for row in SAMPLES[:2])
    points = np.array([*itertools.chain(*corners)])
    rates = np.arange(1.0, 7)

    def loss(at):
        return np.maximum(rates * (at - 1.2), 3 * (1 - at)).sum(axis=-1)

    problem = wd.Problem(minimize=ball.max_cvar(loss(xi), 0.4))
    threshold = problem.solve().value_at_risk()
    tail = worst_on_points(np.maximum(loss(points) - threshold, 0), points, SAMPLES[:2], 0.5)
    assert_closed(problem, threshold + tail / 0.4, tmp_path)
    assert "independent parts" in str(problem.explain())


def test_an_assignment_keeps_its_rooms_apart(tmp_path):
    durations, times, fees = (
        wd.array("duration", 2),
        SAMPLES[:2, :2],
        np.linspace(0, 1, 10).reshape(2, 5),
    )
    placed, lengths = wd.array("placed", 2, 5, binary=True), np.linspace(0.5, 2.5, 5)
    ball = wd.WassersteinBall(durations, times, 0.4, support=[durations >= 0, durations <= 2])

    def loss(at, rooms):
        late = at @ rooms - lengths
        return np.maximum(3 * late, -late).sum(axis=-1) + at.sum(axis=-1)

    points = np.array([z for row in times for z in itertools.product(*((0, t, 2) for t in row))])
    plans = map(np.array, itertools.product(np.eye(6, 5), repeat=2))
    best = min(
        (fees * p).sum() + worst_on_points(loss(points, p), points, times, 0.4) for p in plans
    )
    cost = (fees * placed).sum() + ball.max_expectation(loss(durations, placed))
    assert_closed(wd.Problem(minimize=cost, subject_to=placed.sum(axis=1) <= 1), best, tmp_path)
    shared = wd.Problem(minimize=cost, subject_to=placed.sum(axis=1) <= 2)
    assert "independent parts" not in str(shared.explain())
