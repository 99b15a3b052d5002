"""What a solve keeps for the next: the layout, the units and the basis."""

import numpy as np
import pytest

import wdro_compile as wd
from wdro_compile.backends import highs


def newsvendor(demands, radius=0.0):
    order, demand = wd.array("order", 1), wd.array("demand", 1)
    ball = wd.WassersteinBall(demand, demands, radius)
    cost = np.maximum(order - demand, 3 * (demand - order)).sum()
    return wd.Problem(minimize=ball.max_expectation(cost)), ball


def least_cost(demands):
    excess = demands[:, None] - demands
    return np.maximum(excess, -3 * excess).mean(axis=1).min()


def test_windows_that_move_repeat_and_change_their_length():
    history = np.random.default_rng(0).integers(0, 30, 90).astype(float)
    problem, ball = newsvendor(history[:40], 0.5)
    for start, end in (0, 40), (1, 41), (5, 45), (5, 20), (0, 90), (50, 90), (49, 89):
        result = problem.with_data({ball: history[start:end]}).solve()
        assert result.value == pytest.approx(least_cost(history[start:end]) + 1.5)


def test_data_in_other_units():
    demands = np.random.default_rng(1).uniform(1, 9, 40)
    problem, ball = newsvendor(demands)
    for unit in 1, 1e-12, 1e12, 3e12, 1:
        value = problem.with_data({ball: unit * demands}).solve().value
        assert value / unit == pytest.approx(least_cost(demands))


def test_the_same_samples_in_another_order_need_no_pivot(monkeypatch):
    pivots, run = [], highs.run

    def counted(solver, program):
        run(solver, program)
        pivots.append(solver.getInfo().simplex_iteration_count)

    monkeypatch.setattr(highs, "run", counted)
    demands = np.random.default_rng(2).uniform(1, 9, 41)
    problem, ball = newsvendor(demands)
    for table in demands, demands[::-1]:
        assert problem.with_data({ball: table}).solve().value == pytest.approx(least_cost(demands))
    assert pivots[0] > 0 == pivots[-1]
