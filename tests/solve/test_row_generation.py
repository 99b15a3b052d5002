"""Rows that join only once they are violated, and losses that are measured from one piece."""

import numpy as np
import pytest
from scipy.optimize import linprog

import wdro_compile as wd
from wdro_compile.solve import choice, row_generation


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(choice, "_LAZY_SIZE", 0)


@pytest.mark.parametrize("seed", range(4))
def test_stated_rows_and_their_prices(seed):
    random = np.random.default_rng(seed)
    rows, cost = random.normal(size=(900, 6)), random.uniform(1, 2, 6)
    x = wd.array("x", 6, nonnegative=True)
    limits = rows @ (x - 1) <= 1
    result = wd.Problem(minimize=cost @ x, subject_to=limits).solve()
    by_hand = linprog(cost, rows, 1 + rows.sum(axis=1))
    assert "row generation" in repr(result)
    assert result.value == pytest.approx(by_hand.fun)
    assert result.shadow_price(limits) == pytest.approx(by_hand.ineqlin.marginals, abs=1e-7)


@pytest.mark.parametrize("is_joint", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_limits_on_tails(seed, is_joint):
    """A tail of less than one sample is the largest loss, and the ball adds radius / alpha."""
    random = np.random.default_rng(seed)
    samples, mix = random.normal(size=(30, 3)), random.uniform(size=(12, 5))
    exposure = np.eye(3)[random.integers(3, size=12)]
    x, xi = wd.array("x", 5, nonnegative=True), wd.array("xi", 3)
    ball, excess = wd.WassersteinBall(xi, samples, 0.01), exposure @ xi - mix @ x
    limit = ball.max_cvar(excess.max() if is_joint else excess, 0.02) <= 0
    problem = wd.Problem(minimize=x.sum(), subject_to=limit)
    result, direct = problem.solve(), problem.solve(method="direct")
    by_hand = linprog(np.ones(5), -mix, -(samples @ exposure.T).max(axis=0) - 0.5)
    assert "row generation" in repr(result)
    assert [result.value, direct.value] == pytest.approx([by_hand.fun] * 2)
    slope = -by_hand.ineqlin.marginals.sum() / 0.02
    assert result.shadow_price(ball) == pytest.approx(slope)


def test_a_curved_objective():
    angles, x = np.linspace(0, 2 * np.pi, 800, endpoint=False), wd.array("x", 2)
    polygon = np.column_stack([np.cos(angles), np.sin(angles)]) @ x <= 1
    result = wd.Problem(minimize=((x - [3, 0]) ** 2).sum(), subject_to=polygon).solve()
    assert result.value == pytest.approx(4)


@pytest.mark.parametrize(("floor", "status"), [(0, "optimal"), (9, "infeasible")])
def test_rows_without_which_it_is_unbounded(floor, status):
    x, caps = wd.array("x", 2), np.arange(1.0, 400)
    rules = [caps * x[0] + x[1] <= caps**2, x[1] == 0, x[0] >= floor]
    result = wd.Problem(maximize=x[0], subject_to=rules).solve()
    assert result.status == status
    assert status != "optimal" or result.value == pytest.approx(1)


def test_an_interior_point_takes_over_from_a_slow_simplex_method(monkeypatch):
    monkeypatch.setattr(row_generation, "_ROUND_WORK", 0)
    random = np.random.default_rng(0)
    rows, cost = random.normal(size=(900, 6)), random.uniform(1, 2, 6)
    x = wd.array("x", 6, nonnegative=True)
    result = wd.Problem(minimize=cost @ x, subject_to=rows @ (x - 1) <= 1).solve()
    assert result._outcome.solver == "clarabel"
    assert result.value == pytest.approx(linprog(cost, rows, 1 + rows.sum(axis=1)).fun)
