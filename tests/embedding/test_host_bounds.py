"""Signs, bounds and parameters: what the block relies on, it enforces."""

import math

import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.embedding.hosts import host_of, is_infeasible, newsvendor, optimum
from tests.export import models
from tests.export.models import demand, u, x, y, z

price = sp.Symbol("price", real=True)


@pytest.mark.parametrize(
    ("assumptions", "expected"),
    [({}, -2.5), ({"nonnegative": True}, 0), ({"integer": True}, -2)],
)
def test_assumptions_of_a_symbol_hold_whatever_the_host_allows(assumptions, expected):
    model, symbol = pyo.ConcreteModel(), sp.Symbol("s", **assumptions)
    model.x = pyo.Var(domain=pyo.Binary)
    model.risk = wd.WorstCaseBlock(
        term=demand(0).max_expectation(u + symbol), bind={symbol: model.x}
    )
    model.cost = pyo.Objective(expr=model.risk.value)
    assert model.x.domain is pyo.Binary
    model.x.domain, model.x.bounds = pyo.Reals, (-2.5, 1)
    assert optimum(model) == pytest.approx(5 + expected)


def test_number_must_meet_the_assumptions():
    model, symbol = pyo.ConcreteModel(), sp.Symbol("s", nonnegative=True)
    with pytest.raises(wd.ModelError, match="rule out"):
        model.risk = wd.WorstCaseBlock(
            term=demand(1).max_expectation(symbol * u), bind={symbol: -1}
        )


def test_bounds_that_were_not_needed_can_be_widened():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
    term = demand(0.5).max_expectation(x * sp.Min(u, 20) + y)
    model.risk = wd.WorstCaseBlock(term=term, bind={x: model.x, y: model.y})
    model.cost = pyo.Objective(expr=model.risk.value)
    model.x.setlb(0.5)
    model.y.setlb(-3)
    assert optimum(model) == pytest.approx(0.5 * 5.5 - 3)

    model.x.setlb(-1)
    assert optimum(model) == pytest.approx(-3)
    with pytest.warns(UserWarning, match="enforces x >= 0"):
        assert model.risk.true_value() == pytest.approx(-3)


def test_big_m_holds_the_host_to_its_bounds_and_not_to_a_fixed_value():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1.5))
    model.x.fix(1)
    limit = demand(0.25).max_probability(u * x > 18) <= 0.25
    model.risk = wd.WorstCaseBlock(term=limit, bind={x: model.x})
    model.cost = pyo.Objective(expr=-model.x)
    model.x.unfix()
    model.x.setub(100)
    assert optimum(model) == pytest.approx(-1.5)
    with pytest.warns(UserWarning, match="enforces x <= 1.5"):
        model.risk.true_value()


def test_missing_bound_is_named():
    declared = models.chance_with_uncertain_slope(0.1)
    with pytest.raises(wd.ModelError, match=r"(?s)x needs an upper bound.*Pyomo variables"):
        host_of(models.Model(x, None, {x: (0, None)}, declared.relation))


def test_big_m_takes_the_domain_of_a_parameter_and_not_its_value():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.price = pyo.Param(initialize=9, within=pyo.RangeSet(0, 50, 0), mutable=True)
    limit = demand(0.25).max_probability(u * x > price) <= 0.25
    model.risk = wd.WorstCaseBlock(term=limit, bind={x: model.x, price: model.price})
    model.cost = pyo.Objective(expr=-model.x)
    model.price = 45
    assert optimum(model) == pytest.approx(-45 / 9)


def priced(loss, value):
    model = pyo.ConcreteModel()
    model.order, model.price = pyo.Var(bounds=(0, 10)), pyo.Param(initialize=value, mutable=True)
    model.risk = wd.WorstCaseBlock(term=loss, bind={x: model.order, price: model.price})
    model.cost = pyo.Objective(expr=model.order + model.risk.value)
    return model


@pytest.mark.parametrize(
    "loss",
    [
        lambda ball: ball.max_expectation(sp.Max(price * (u - x), 0)),
        lambda ball: ball.max_expectation(price * sp.Max(u - x, 0)),
        lambda ball: ball.max_expectation(price * u - price * sp.Min(u, x)),
        lambda ball: price * ball.max_expectation(sp.Max(u - x, 0)),
        lambda ball: ball.max_expectation(sp.Max((price + 1) * (u - x) + x - u, 0)),
        lambda ball: (
            ball.max_expectation(sp.Max(u - x, 0) / (1 / price + 1 / price**2))
            + ball.max_expectation(sp.Max(u - x, 0) * price / (price + 1))
        ),
    ],
)
def test_parameters_multiply_decisions_and_stay_mutable(loss):
    """The best order is 6 at a price of 3, and 0 at a price of ½."""
    model, solver = priced(loss(demand(0.5)), 3), pyo.SolverFactory("highs")
    assert optimum(model, solver) == pytest.approx(6 + 3 * (0.5 + 0.5))
    assert model.risk.true_value() == pytest.approx(3)
    model.price = 0.5
    assert optimum(model, solver) == pytest.approx(0.5 * 5.5)


def test_sign_of_a_parameter_is_enforced():
    model = priced(demand(0.5).max_expectation(price * sp.Min(x - u, 0)), -3)
    assert optimum(model) == pytest.approx(9)
    model.price = 3
    assert is_infeasible(model)


def test_parameter_in_a_second_stage():
    top_up = wd.recourse(minimize=3 * z, over=[z], subject_to=[z >= u - price * x, z >= 0])
    model = priced(demand(0.5).max_expectation(top_up), 1)
    assert optimum(model) == pytest.approx(9)
    model.price = 2
    assert optimum(model) == pytest.approx(4 + 1.5)


def test_assumption_of_a_symbol_that_only_a_product_holds():
    model, whole = newsvendor(), sp.Symbol("whole", integer=True)
    model.price = pyo.Param(initialize=0.8, mutable=True)
    model.cap = wd.WorstCaseBlock(
        term=demand(0.5).max_expectation(u) <= price * whole,
        bind={whole: model.order, price: model.price},
    )
    optimum(model)
    assert model.order.value == pytest.approx(7)


@pytest.mark.parametrize("solver", ["highs", "scip_direct"])
def test_functions_and_named_expressions_of_parameters_are_coefficients(solver):
    model = pyo.ConcreteModel()
    model.order, model.rate = pyo.Var(bounds=(6, 6)), pyo.Param(initialize=1, mutable=True)
    model.price = pyo.Expression(expr=2 * model.rate)
    term = demand(0.5).max_expectation(price * sp.exp(-y) * abs(y - 4) * sp.Max(u - x, 0))
    model.risk = wd.WorstCaseBlock(
        term=term, bind={x: model.order, y: model.rate, price: model.price}
    )
    model.cost, solver = pyo.Objective(expr=model.risk.value), pyo.SolverFactory(solver)
    for model.rate in (1, 5):
        rate = model.rate.value
        assert optimum(model, solver) == pytest.approx(2 * rate * math.exp(-rate) * abs(rate - 4))


def test_big_m_of_a_product_holds_for_every_value_of_its_parameter():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.price = pyo.Param(initialize=1, within=pyo.RangeSet(0, 5, 0), mutable=True)
    limit = demand(0.25).max_probability(u * price * x > 18) <= 0.25
    model.risk = wd.WorstCaseBlock(term=limit, bind={x: model.x, price: model.price})
    model.cost, model.price = pyo.Objective(expr=-model.x), 4
    assert optimum(model) == pytest.approx(-18 / 9 / 4)


@pytest.mark.parametrize(
    ("loss", "notes"),
    [(sp.Min(u, price), ["numbers in their place"]), (sp.sin(u) + price * x, [])],
)
def test_refusal_blames_a_parameter_only_where_a_number_would_do(loss, notes):
    with pytest.raises(wd.ModelError) as refusal:
        priced(demand(0.5).max_expectation(loss), 3)
    given = getattr(refusal.value, "__notes__", [])
    assert all(note in text for note, text in zip(notes, given, strict=True))
