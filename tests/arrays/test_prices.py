"""Shadow prices, against closed forms and against the values of nearby problems."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from pytest import approx

import wdro_compile as wd

STEP = 1e-4
u = sp.Symbol("u")


def assert_slopes(build, sizes, radius, sense=1, **how):
    """`build(shifts, radius)` gives a ball, an objective and constraints that the shifts loosen."""

    def solved(shifts, radius, **how):
        ball, objective, constraints = build(shifts, radius)
        goal = {"minimize" if sense > 0 else "maximize": sense * objective}
        return ball, constraints, wd.Problem(**goal, subject_to=constraints).solve(**how)

    rest = [np.zeros(size) for size in sizes]
    ball, constraints, result = solved(rest, radius, **how)
    random = np.random.default_rng(0)
    for at, size in enumerate(sizes):
        way = random.uniform(0.5, 1.5, size)
        down, up = (
            solved([*rest[:at], step * way, *rest[at + 1 :]], radius)[2].value
            for step in (-STEP, STEP)
        )
        slope = np.sum(np.asarray(result.shadow_price(constraints[at])) * way)
        assert slope == approx((up - down) / (2 * STEP), rel=5e-3, abs=1e-3), at
    low, high = max(radius - STEP, 0), radius + STEP
    slope = (solved(rest, high)[2].value - solved(rest, low)[2].value) / (high - low)
    assert result.shadow_price(ball) == approx(slope, rel=5e-3, abs=1e-3)


def dispatch(order=1, integer=False, count=12, seed=0, norm=1):
    random = np.random.default_rng(seed)
    samples, costs = random.normal(0, 1, (count, 2)).clip(-3, 3), random.uniform(1, 3, (3, 2))

    def build(shifts, radius):
        x, spare, xi = wd.array("x", 3, 2), wd.array("spare", 2), wd.array("xi", 2)
        units = wd.array("units", **{"integer" if integer else "real": True})
        ball = wd.WassersteinBall(xi, samples, radius, norm, abs(xi) <= 9, order=order)
        constraints = [
            x.sum(axis=0) == np.array([5, 6]) + shifts[0],
            3 * np.abs(x - 1) <= 4 + shifts[1],
            ball.max_cvar(xi - spare, 0.3) <= shifts[2],
            2 * spare[0] <= 7.3 * units + shifts[3],
        ]
        lost = ball.max_expectation(4 * np.maximum(xi.sum() - x[0].sum() + 4, 0))
        return ball, (costs * x).sum() + spare.sum() + units + lost, constraints

    return build, [2, (3, 2), 2, ()]


@pytest.mark.parametrize(
    "model, radius, options",
    [
        ({}, 0.1, {"sense": -1}),
        ({}, 0, {}),
        ({"order": 2}, 0.1, {}),
        ({"order": math.inf}, 0.1, {"sense": -1}),
        ({"integer": True}, 0.1, {}),
        ({"count": 60}, 0.1, {"method": "decomposition"}),
        pytest.param(
            {},
            0.1,
            {"solver": "glpk"},
            marks=pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK"),
        ),
    ],
    ids=str,
)
def test_prices_are_slopes(model, radius, options):
    assert_slopes(*dispatch(**model), radius, **options)


def chances(is_joint, seed=0):
    samples = np.random.default_rng(seed).uniform(1, 2, (12, 2))

    def build(shifts, radius):
        x, xi = wd.array("x", 2, nonnegative=True), wd.array("xi", 2)
        ball = wd.WassersteinBall(xi, samples, radius)
        safe = ball.min_probability(x >= xi if is_joint else x @ xi >= 4)
        limits = x <= np.array([1.98 if is_joint else 1.3, 5]) + shifts[0]
        return ball, x @ [1, 3], [limits, 2 * safe >= 1.4 - float(shifts[1])]

    return build, [2, ()]


@pytest.mark.parametrize("is_joint", [True, False])
def test_prices_beside_a_chance_constraint(is_joint):
    assert_slopes(*chances(is_joint), 0.02)


def test_the_right_side_of_an_equation():
    x, load = wd.array("x", 2), wd.parameter("load", [1, 2])
    for equation, sign in [(x == load, 1), (load == x, -1), (np.array([1, 2]) == x, 1)]:
        for goal in ("minimize", "maximize"):
            result = wd.Problem(**{goal: x @ [3, 5]}, subject_to=equation).solve()
            assert result.shadow_price(equation) == approx([3 * sign, 5 * sign])


def test_always():
    x = wd.array("x", 3)
    ball = wd.WassersteinBall(u, [-1, -2], radius=0.5, order=math.inf)
    above, balance = ball.always(x[0] >= 2 * u), ball.always(x[1] + x[2] * u == 4 + u)
    result = wd.Problem(minimize=x @ [3, 7, -10], subject_to=[above, balance]).solve()
    assert result.shadow_price(above) == approx(-3)
    assert result.shadow_price(balance) == approx(7)
    assert result.shadow_price(ball) == approx(6)


def test_a_vectors_prices_have_its_labels():
    x, y = wd.vector("x", ["a", "b", "c"], nonnegative=True), wd.vector("y", ["a", "b"])
    floor, fixed = x >= pd.Series({"c": 2, "b": 1, "a": 0}), sp.Eq(y, {"b": 1, "a": 2})
    cost = x.dot([1, 2, 3]) + y.dot([4, 5])
    result = wd.Problem(minimize=cost, subject_to=[floor, fixed]).solve()
    assert result.shadow_price(floor).to_dict() == approx({"a": 0, "b": -2, "c": -3})
    assert result.shadow_price(fixed).to_dict() == approx({"a": 4, "b": 5})


def test_entries_that_are_the_same_share_one_price():
    t = wd.array("t")
    floor = t >= np.ones(4)
    assert wd.Problem(minimize=t, subject_to=floor).solve().shadow_price(floor).sum() == approx(-1)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_radius_leaves_zero_in_any_units(scale):
    ball = wd.WassersteinBall(u, -scale * np.array([1, 3]), radius=0)
    assert wd.evaluate(ball.max_cvar(2 * u, 0.5)).shadow_price(ball) == approx(4)


@pytest.mark.parametrize("order, shift", [(1, 0), (math.inf, 0.5)])
def test_value_at_risk(order, shift):
    xi = wd.array("xi", ["a", "b"])
    ball = wd.WassersteinBall(xi, np.outer(range(10), [1, -2]), radius=0.5, order=order)
    risk = ball.max_cvar(xi + 1, 0.25)
    found = wd.Problem(minimize=risk.sum()).solve().value_at_risk(risk)
    assert found.to_dict() == approx({"a": 8 + shift, "b": -3 + shift})


def test_prices_in_a_second_stage():
    xi, y = wd.array("xi", ["a", "b"]), wd.array("y", 2, ["a", "b"], nonnegative=True)
    balance, limit = y.sum(axis=0) == xi, y[0] <= 3
    cost = (np.array([2, 7]) @ y).sum()
    stage = wd.recourse(minimize=cost, over=y, subject_to=[balance, limit])
    ball = wd.WassersteinBall(xi, [[1, 2]], 0)
    second = wd.evaluate(ball.max_expectation(stage)).second_stage(stage, [1, 5])
    assert second.shadow_price(balance).to_dict() == approx({"a": 2, "b": 7})
    assert second.shadow_price(limit).to_dict() == approx({"a": 0, "b": -5})


@pytest.mark.parametrize("floor", [0, 1])
def test_a_constraint_that_gives_a_curved_function_its_sign(floor):
    """The worst mean of the root moves the sample at 1 to 2."""
    x, u = sp.symbols("x u")
    ball, rule = wd.WassersteinBall(u, [1, 4], 0.5, support=u >= 0), x >= floor
    result = wd.Problem(minimize=ball.max_expectation(x * sp.sqrt(u)), subject_to=rule).solve()
    if floor:
        assert result.shadow_price(rule) == pytest.approx(-(2**0.5 + 2) / 2, rel=1e-5)
    else:
        with pytest.raises(wd.SolveError, match="nonnegative=True"):
            result.shadow_price(rule)
