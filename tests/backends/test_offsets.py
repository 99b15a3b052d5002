"""A shift of the origin moves the answer by that much, and generous limits do not move it."""

import itertools

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import wdro_compile as wd
from wdro_compile.backends import offsets

u, x, y = sp.symbols("u x y", real=True)
n, m = sp.symbols("n m", integer=True)
TIMES = np.arange(1.0, 11.0)


def ball(origin, radius, order=1):
    return wd.WassersteinBall(u, origin + TIMES, radius, order=order)


# Each gives the problem's parts at an origin, with the value and the decision measured from there.
def deadline(origin):
    """Two samples are given up, and 0.01 / 0.05 keeps the budget from moving half of a third."""
    return x, [ball(origin, 0.01).min_probability(u <= x) >= 0.75], x, 8.2, 8.2


def whole_deadline(origin):
    return n, [ball(origin, 0.01).min_probability(u <= n) >= 0.75], n, 9, 9


def lateness(origin):
    return x + ball(origin, 0.5).max_expectation(wd.Max(0, 4 * (u - x))), [], x, 11.2, 8


def distance(origin):
    """The worst case of order 2 adds the radius to the root of the mean square."""
    grid = np.linspace(4, 6, 200_001)
    costs = grid + (np.sqrt(np.mean((TIMES - grid[:, None]) ** 2, axis=1)) + 0.5) ** 2
    objective = x + ball(origin, 0.5, order=2).max_expectation((u - x) ** 2)
    return objective, [], x, costs.min(), grid[costs.argmin()]


def lattice(origin):
    rules = [(n - origin) ** 2 + (m - origin) ** 2 <= 30]
    return n + 1.25 * (m - origin), rules, n, -8.25, -2


def knapsack(origin):
    taken = wd.vector("taken", 6, integer=True, nonnegative=True)
    costs, sizes = np.array([5, 7, 9, 4, 6, 8.5]), np.array([3, 4, 5, 2, 3, 5])
    least = min(costs @ z for z in itertools.product([0, 1], repeat=6) if sizes @ z >= 11)
    rules = [x >= origin + y, sp.Eq(y, taken.dot(costs)), taken <= 1, taken.dot(sizes) >= 11]
    return x, rules, x, least, least


def two_jobs(origin):
    """The short job goes first, although it is released later."""
    order = [y >= x + 5 - 1e10 * n, x >= y + 2 - 1e10 * (1 - n), n >= 0, n <= 1]
    return x + 3 * (y - origin), [x >= origin, y >= origin + 1, order], x, 6, 3


@pytest.mark.parametrize(("origin", "limit"), [(0, 1e9), (1.7e9, None), (-1.7e9, 1e12)])
@pytest.mark.parametrize(
    "model", [deadline, whole_deadline, lateness, distance, lattice, knapsack, two_jobs]
)
def test_the_answer_moves_with_the_origin(model, origin, limit):
    objective, rules, decision, value, level = model(origin)
    rules += [] if limit is None else [decision <= limit, decision >= -limit]
    result = wd.Problem(minimize=objective, subject_to=rules).solve(method="direct")
    assert result.value - origin == pytest.approx(value, abs=1e-5)
    assert result[decision] - origin == pytest.approx(level, abs=1e-3)


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_an_offset_hides_no_infeasibility(origin):
    linear = [x >= origin + 1, x + y <= origin, y >= 0]
    discs = [(x - origin - centre) ** 2 + y**2 <= 1 for centre in (0, 3)]
    for rules in linear, discs:
        assert wd.Problem(minimize=y, subject_to=rules).solve().status == "infeasible"


@pytest.mark.parametrize("norm", [2, "inf"])
def test_a_generous_support_around_distant_samples(norm):
    far = wd.WassersteinBall(u, 1.7e9 + TIMES, 0.3, norm, support=[u >= -1e12, u <= 1e12])
    result = wd.Problem(minimize=far.max_cvar(abs(u - x), 0.2)).solve(method="direct")
    assert result.value == pytest.approx(4.5 + 0.3 / 0.2, abs=1e-5)


@pytest.mark.parametrize("model", [deadline, lateness])
def test_a_solver_that_gives_no_multipliers(model):
    objective, rules, _, value, _ = model(1.7e9)
    result = wd.Problem(minimize=objective, subject_to=rules).solve("appsi_highs", "direct")
    assert result.value - 1.7e9 == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("limit", [1e9, 1e12])
def test_a_generous_support_under_an_integer_decision(limit, solver):
    """The worst fifth of the distances from 5 is 5 and 4, and the budget adds 0.3 / 0.2."""
    pair = np.c_[TIMES, TIMES]
    wide = wd.WassersteinBall([u, y], pair, 0.3, support=[u <= limit, u + y <= limit, y >= -limit])
    problem = wd.Problem(minimize=wide.max_cvar(wd.Max(u - n, n - y), 0.2))
    assert problem.solve(solver, "direct").value == pytest.approx(6)


@pytest.mark.parametrize("money", [1e-9, 1e9, 1e15])
@pytest.mark.parametrize("power", [1, 1.5, 2, 4])
def test_an_offset_beside_costs_in_small_units(power, money):
    errors = np.random.default_rng(0).integers(-200, 200, 60) / 64
    loss = wd.WassersteinBall(u, 1.7e9 + errors, 0).max_expectation(money * abs(u - x) ** power)
    best = minimize_scalar(lambda at: np.mean(np.abs(errors - at) ** power), tol=1e-12)
    assert wd.Problem(minimize=loss).solve().value == pytest.approx(money * best.fun, rel=1e-6)


def test_a_rough_answer_is_refused_where_no_origin_is_found(monkeypatch):
    monkeypatch.setattr(offsets, "cancelling_origin", lambda *_: None)
    times = 1.7e9 + np.random.default_rng(0).normal(size=300)
    loss = wd.WassersteinBall(u, times, 0).max_expectation(1e9 * (u - x) ** 4)
    with pytest.raises(wd.SolveError, match="residuals"):
        wd.Problem(minimize=loss).solve(method="direct")
