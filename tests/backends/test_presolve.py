"""Programs that reach their solver in another form: as the dual, or with a Hessian."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import wdro_compile as wd


@pytest.mark.parametrize("sense", [1, -1])
def test_a_tall_program_with_every_kind_of_bound(sense):
    random = np.random.default_rng(0)
    rows, cost = random.normal(size=(700, 9)), random.normal(size=9)
    kinds = {}, {"nonnegative": True}, {"nonpositive": True}
    x = np.concatenate([wd.array(f"x{at}", 3, **kind) for at, kind in enumerate(kinds)])
    limits, total = rows @ x <= 1, x.sum() == 0.1
    goal = {"minimize" if sense > 0 else "maximize": sense * cost @ x + 5}
    result = wd.Problem(**goal, subject_to=[limits, total]).solve(method="direct")
    bounds = [(None, None)] * 3 + [(0, None)] * 3 + [(None, 0)] * 3
    by_hand = linprog(cost, rows, np.ones(700), np.ones((1, 9)), [0.1], bounds)
    assert result.value == pytest.approx(sense * by_hand.fun + 5)
    assert result[x] == pytest.approx(by_hand.x, abs=1e-9)
    prices = sense * by_hand.ineqlin.marginals
    assert result.shadow_price(limits) == pytest.approx(prices, abs=1e-8)


@pytest.mark.parametrize(("floor", "status"), [(-1, "unbounded"), (1, "infeasible")])
def test_a_tall_program_without_an_optimum(floor, status):
    rows, x = np.random.default_rng(0).uniform(1, 2, (700, 9)), wd.array("x", 9)
    rules = [rows @ x <= 1, (rows[0] @ x >= 1 + floor) if floor > 0 else x[0] <= 1]
    assert wd.Problem(minimize=x.sum(), subject_to=rules).solve(method="direct").status == status


@pytest.mark.parametrize("sense", [1, -1])
def test_squares_in_the_objective_and_in_a_constraint(sense):
    random = np.random.default_rng(1)
    table, target = random.normal(size=(12, 5)), random.normal(size=12)
    x, y = wd.array("x", 5), cp.Variable(5)
    cost = 3 * ((table @ x - target) ** 2).sum() + (x[0] - 1) ** 2 + x[1]
    rules = [(x**2).sum() <= 0.21, x.sum() == 1]
    goal = {"minimize" if sense > 0 else "maximize": sense * cost}
    result = wd.Problem(**goal, subject_to=rules).solve()
    by_hand = [cp.sum_squares(y) <= 0.21, cp.sum(y) == 1]
    cost = 3 * cp.sum_squares(table @ y - target) + (y[0] - 1) ** 2 + y[1]
    assert result.value == pytest.approx(
        sense * cp.Problem(cp.Minimize(cost), by_hand).solve("CLARABEL")
    )
    prices = [-sense * result.shadow_price(rule) for rule in rules]
    assert prices == pytest.approx([np.ravel(rule.dual_value).item() for rule in by_hand], rel=1e-3)
