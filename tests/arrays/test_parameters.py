"""A parameter is a number wherever it stands, before and after `with_data`."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.oracles import cvar, near

u, x, t = wd.array("u", 3), wd.array("x", 3), sp.Symbol("t")
p, q = wd.parameter("p", 2.0), wd.parameter("q", [1.0, 2.0, 3.0])
SAMPLES = np.array([[0.0, 1.0, 0.5], [1.0, -0.5, 0.2]])
BOX = [x >= 2, x <= 3]


@pytest.mark.parametrize(
    ("objective", "value", "expected"),
    [
        (p * x, -1, -9),
        (p * x, 0, 0),
        (x / p, -4, -2.25),
        (abs(x) ** p, 3, 24),
        (p**x, 0.5, 0.375),
        (np.log(p) * x, 0.5, 9 * np.log(0.5)),
        (p * p * x**2, -3, 108),
        (abs(x - p), 5, 6),
        (np.maximum(p, 1) * abs(x), -7, 6),
        (np.exp(p * x), -1, 3 * np.exp(-3)),
    ],
)
def test_wherever_a_number_can_stand(objective, value, expected):
    problem = wd.Problem(minimize=objective.sum(), subject_to=BOX)
    before = problem.solve().value
    assert problem.with_data({p: value}).solve().value == near(expected)
    assert problem.solve().value == near(before)


def test_new_matrices_with_other_signs_and_zeros():
    rng = np.random.default_rng(0)
    matrix, costs = wd.parameter("matrix", np.zeros((4, 3))), wd.parameter("costs", np.ones(3))
    problem = wd.Problem(minimize=costs @ x, subject_to=[matrix @ x <= p, abs(x) <= 5])
    for _ in range(8):
        table, prices = rng.integers(-2, 3, (4, 3)), rng.integers(-2, 3, 3)
        problem = problem.with_data({matrix: table, costs: prices})
        by_hand = optimize.linprog(prices, table, np.full(4, 2), bounds=(-5, 5))
        assert problem.solve().value == near(by_hand.fun)


def test_new_samples_and_slopes_in_an_array_of_terms():
    rng, ball = np.random.default_rng(1), wd.WassersteinBall(u, SAMPLES, 0.1)
    problem = wd.Problem(minimize=x.sum(), subject_to=ball.max_cvar(q * u - x, 0.25) <= 0)
    for count in (2, 7, 7, 1):
        samples, slopes = rng.normal(size=(count, 3)), rng.integers(-2, 3, 3)
        sampled = [cvar(losses, np.full(count, 1 / count), 0.25) for losses in (slopes * samples).T]
        found = problem.with_data({ball: samples, q: slopes}).solve()
        assert found[x] == near(sampled + 0.4 * abs(slopes))


def test_a_sign_that_convexity_needs():
    problem = wd.Problem(minimize=q @ x**2, subject_to=BOX)
    assert problem.with_data({q: [0, 1, 2]}).solve().value == near(12)
    with pytest.raises(wd.ModelError, match=r"(?s)not convex.*x\[1\]"):
        problem.with_data({q: [1, -1, 1]})


def test_a_weight_that_starts_at_zero_keeps_the_analysis():
    weights = wd.parameter("weights", np.zeros(3))
    problem = wd.Problem(minimize=weights @ x**2, subject_to=BOX)
    changed = problem.with_data({weights: [1, 0, 2]})
    assert changed._model.indexing is problem._model.indexing is not None
    assert changed.solve().value == near(12)


def test_in_events_and_second_stages():
    ball, bought = wd.WassersteinBall(u, SAMPLES, 0.1), sp.Symbol("bought", nonnegative=True)
    probability = wd.Problem(minimize=ball.max_probability(u[0] >= p))
    assert probability.with_data({p: 1}).solve().value == near(0.6)
    stage = wd.recourse(minimize=q[1] * bought, over=[bought], subject_to=[bought >= u[0] + p])
    cost = wd.Problem(minimize=ball.max_expectation(stage))
    assert cost.with_data({p: 1, q: [0, 5, 0]}).solve().value == near(5 * 1.6)
    chance = wd.Problem(
        minimize=t, subject_to=[ball.max_probability(u[0] >= t) <= p / 8, t >= -9, t <= 9]
    )
    assert chance.with_data({p: 1.6}).solve().value == near(1.5)


def test_a_value_outside_a_domain_is_refused():
    with pytest.raises(wd.WdroError, match="infinite"):
        wd.Problem(minimize=(x / p).sum(), subject_to=BOX).with_data({p: 0}).solve()


@pytest.mark.parametrize(
    "declare",
    [
        lambda: wd.WassersteinBall(u, SAMPLES, p),
        lambda: wd.WassersteinBall(q, SAMPLES, 1),
        lambda: wd.WassersteinBall(u, SAMPLES, 1, weights=q[:2]),
        lambda: wd.WassersteinBall(u, SAMPLES, 1).max_cvar(u, p / 8),
        lambda: wd.evaluate(
            wd.WassersteinBall(u, SAMPLES, 1, support=u <= q).max_expectation(u[0])
        ),
    ],
)
def test_a_ball_takes_no_parameters(declare):
    with pytest.raises(wd.ModelError, match="parameter"):
        declare()
