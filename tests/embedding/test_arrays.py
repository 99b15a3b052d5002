"""Blocks whose terms are made of arrays. At radius r, a mean with slope 1 rises by r."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd

u = sp.Symbol("u")


def solve(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return {index: variable.value for index, variable in model.x.items()}


def host(*sets):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(*sets, bounds=(0, 100))
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    return model


@pytest.fixture
def ball():
    return wd.WassersteinBall(u, [1, 3], radius=0.5, support=[u >= 0, u <= 10])


@pytest.mark.parametrize(
    "axes, sets, index",
    [
        ((["b", "a"], [7, 5, 6]), (["a", "b"], [5, 6, 7]), ("b", 5)),
        ((["b", "a"], 3), (["a", "b"], range(1, 4)), ("b", 2)),
        ((2, 3), (["p", "q"], [2, 0, 1]), ("p", 1)),
        (([(2, 1), (1, 2)], 3), ([(1, 2), (2, 1)], [4, 5, 6]), (2, 1, 5)),
        ((["c", "a"], [7, 5, 6]), (["a", "b", "c"], [5, 6, 7, 8]), ("c", 5)),
        ((2, 3), (range(6),), 1),
    ],
)
def test_each_axis_binds_by_label_or_in_order(ball, axes, sets, index):
    model, x = host(*sets), wd.array("x", *axes)
    model.risk = wd.WorstCaseBlock(term=ball.max_expectation(u - x[0, 1]) <= 0, bind={x: model.x})
    found = solve(model)
    assert found[index] == pytest.approx(2.5) == sum(found.values())


@pytest.mark.parametrize(
    "axes, message", [((3, 2), "axis of 3"), ((["a", "z"], 3), "labels"), ((3, ["a", "b"]), "axis")]
)
def test_axes_that_do_not_match_are_refused(ball, axes, message):
    model, x = host(["a", "b"], [1, 2, 3]), wd.array("x", *axes)
    with pytest.raises(wd.ModelError, match=message):
        model.risk = wd.WorstCaseBlock(term=ball.max_expectation(u - x.sum()), bind={x: model.x})


def test_an_array_of_relations(ball):
    model, x = host(["a", "b"]), wd.array("x", ["b", "a"])
    risk = ball.max_expectation(u + pd.Series({"b": 1.0, "a": 2.0}) * wd.parameter("one", 1))
    model.risk = wd.WorstCaseBlock(term=x >= risk, bind={x: model.x})
    assert solve(model) == pytest.approx({"a": 4.5, "b": 3.5})
    assert model.risk.true_value().to_dict() == pytest.approx({"a": 4.5, "b": 3.5})
    assert pyo.value(model.risk.value["a"]) == pytest.approx(4.5)
    assert not model.risk.slack().any()
    worst = model.risk.worst_case(risk.loc["a"])
    assert worst.probabilities @ worst.atoms[:, 0] == pytest.approx(2.5)
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        copy.risk.radius = 2
        assert solve(copy) == pytest.approx({"a": 6, "b": 5})


def test_an_array_of_terms_in_the_objective(ball):
    model, x = host(range(2), range(2)), wd.array("x", 2, 2)
    floors = np.array([[0, 1], [2, 3]])
    short = ball.max_expectation(3 * np.maximum(u + floors - x, 0))
    model.risk = wd.WorstCaseBlock(term=short, bind={x: model.x})
    model.cost.expr += sum(model.risk.value.values())
    assert [*solve(model).values()] == pytest.approx([3, 4, 5, 6])
    assert model.risk.true_value() == pytest.approx(np.full((2, 2), 1.5))


def test_a_bound_parameter_follows_pyomo(ball):
    model, x = host(["a", "b"]), wd.array("x", ["a", "b"])
    scale = wd.parameter("scale", pd.Series({"b": 9.0, "a": 9.0}))
    model.scale = pyo.Param(["a", "b"], initialize={"a": 1, "b": 2}, mutable=True)
    risk = ball.max_expectation(scale * u - x)
    model.risk = wd.WorstCaseBlock(term=risk <= 0, bind={x: model.x, scale: model.scale})
    assert solve(model) == pytest.approx({"a": 2.5, "b": 5})
    model.scale["a"] = -1
    assert solve(model) == pytest.approx({"a": 0, "b": 5})
    assert model.risk.true_value().to_dict() == pytest.approx({"a": -1.5, "b": 0})
    worst = model.risk.worst_case(risk.loc["a"])
    assert worst.probabilities @ worst.atoms[:, 0] == pytest.approx(1.5)


@pytest.mark.parametrize("order, edge", [(1, 10), (np.inf, 3.5)])
def test_always_follows_the_radius(order, edge):
    ball = wd.WassersteinBall(u, [1, 3], radius=0.5, support=[u >= 0, u <= 10], order=order)
    model, x = host([0, 1]), wd.array("x", 2)
    model.risk = wd.WorstCaseBlock(term=ball.always(x >= u * np.array([1, 2])), bind={x: model.x})
    assert solve(model) == pytest.approx({0: edge, 1: 2 * edge})
    model.risk.radius = 0
    assert solve(model) == pytest.approx({0: 3, 1: 6})


def test_an_equation_that_always_holds(ball):
    model, x = host([0, 1]), wd.array("x", 2)
    model.risk = wd.WorstCaseBlock(
        term=ball.always(x[0] + x[1] * u == 4 + 2 * u), bind={x: model.x}
    )
    assert solve(model) == pytest.approx({0: 4, 1: 2})
    assert model.risk.true_value() == pytest.approx([0, 0], abs=1e-9)


def test_an_array_compiles_once_and_keeps_its_labels(ball):
    names, hours = ["a", "b"], [5, 6, 7]
    model, x = host(names, hours), wd.array("x", names, hours, nonnegative=True)
    shift, floors = wd.array("shift", hours), np.arange(6).reshape(2, 3)
    risk = ball.max_cvar(u + floors + shift - x, 0.5)
    model.risk = wd.WorstCaseBlock(term=risk <= 1, bind={x: model.x, shift: {5: 0, 6: 1, 7: -9}})
    assert list(model.risk.program.term0.threshold) == list(model.x)
    assert [*solve(model).values()] == pytest.approx([3, 5, 0, 6, 8, 0])
    assert pyo.value(model.risk.value["b", 6]) == pytest.approx(1)
    assert model.risk.true_value().loc["a", 7] == pytest.approx(-3)


def test_profits_are_bounded_from_below(ball):
    model, x = host(range(4)), wd.array("x", 4)
    profit = ball.min_expectation(np.minimum(x, u * np.arange(1, 5)))
    model.sales = wd.WorstCaseBlock(term=profit, bind={x: model.x})
    model.floor = wd.WorstCaseBlock(term=profit >= 0, bind={x: model.x})
    model.cost.expr = 1e-3 * model.cost.expr - sum(model.sales.value.values())
    solve(model)
    assert not model.sales.program.is_indexed()
    assert [*map(pyo.value, model.sales.value.values())] == pytest.approx([1.5, 3, 4.5, 6])
    assert (model.floor.slack() >= 0).all()


def test_products_with_mutable_parameters_compile_one_by_one(ball):
    model, x, rate = host(range(2)), wd.array("x", 2), wd.parameter("rate", 1.0)
    model.rate = pyo.Param(initialize=5, mutable=True)
    risk = ball.max_expectation(u - rate * x)
    model.risk = wd.WorstCaseBlock(term=risk <= 0, bind={x: model.x, rate: model.rate})
    assert list(model.risk.program) == [0, 1]
    assert solve(model) == pytest.approx({0: 0.5, 1: 0.5})


def test_an_infinite_limit_is_none(ball):
    model, x = host(range(2)), wd.array("x", 2)
    limits = ball.max_expectation(u - x) <= np.array([0, np.inf])
    model.risk = wd.WorstCaseBlock(term=limits, bind={x: model.x})
    assert solve(model) == pytest.approx({0: 2.5, 1: 0})
    assert model.risk.true_value() == pytest.approx([0, 2.5])
