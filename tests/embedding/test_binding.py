"""What `bind` takes, and the symbols that need none."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.embedding.hosts import optimum
from tests.export.models import demand, u, x

PLANTS = ["coal", "gas"]


def plants():
    """Wherever it is found, coal is fixed at 1 and gas at 2."""
    model, level = pyo.ConcreteModel(), {"coal": 1, "gas": 2}
    model.power = pyo.Var(PLANTS, initialize=level)
    model.hourly = pyo.Var(
        PLANTS, [1, 2], initialize={(p, t): level[p] * t for p in PLANTS for t in (1, 2)}
    )
    model.site = pyo.Block(PLANTS)
    for plant in PLANTS:
        model.site[plant].power = pyo.Var(initialize=level[plant])
        model.add_component(plant, pyo.Var(initialize=level[plant]))
    model.backwards = pyo.Var([1, 0], initialize={1: 1, 0: 2})
    model.mutable = pyo.Param(PLANTS, initialize=level, mutable=True)
    model.constant = pyo.Param(PLANTS, initialize={"gas": 2}, default=1)
    model.named = pyo.Expression(
        PLANTS, initialize={p: 2 * model.power[p] - level[p] for p in PLANTS}
    )
    for variable in model.component_data_objects(pyo.Var):
        variable.fix()
    return model


def weighted(model, symbols, **options):
    """The worst mean of u + 10·first + second, less that of u."""
    term = demand(1).max_expectation(u + 10 * symbols[0] + symbols[1])
    model.risk = wd.WorstCaseBlock(term=term, **options)
    model.cost = pyo.Objective(expr=model.risk.value - 6)
    return optimum(model)


BY_LABEL = {
    "variable": lambda m: m.power,
    "slice": lambda m: m.hourly[:, 1],
    "blocks": lambda m: m.site[:].power,
    "reference": lambda m: pyo.Reference(m.site[:].power),
    "members": lambda m: [m.hourly[plant, 1] for plant in PLANTS],
    "scalars": lambda m: [m.coal, m.gas],
    "mutable": lambda m: m.mutable,
    "constant": lambda m: m.constant,
    "named": lambda m: m.named,
    "dictionary": lambda m: {p: m.hourly[p, 2] - m.mutable[p] for p in PLANTS},
    "series": lambda m: pd.Series({"coal": 1.0, "gas": 2.0}),
}


@pytest.mark.parametrize("target", BY_LABEL.values(), ids=BY_LABEL)
def test_labelled_vector_binds_by_label(target):
    model, power = plants(), wd.vector("power", ["gas", "coal"])
    assert weighted(model, power, bind={power: target(model)}) == pytest.approx(21)


def test_tuple_labels_choose_among_the_indices():
    model, power = plants(), wd.vector("power", [("gas", 2), ("coal", 1)])
    assert weighted(model, power, bind={power: model.hourly}) == pytest.approx(41)


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (lambda m: m.power, 12),
        (lambda m: m.backwards, 21),
        (lambda m: m.hourly["gas", :], 24),
        (lambda m: [m.gas + 1, np.float64(4)], 34),
        (lambda m: np.array([m.gas, m.coal]), 21),
        (lambda m: (m.power[plant] for plant in PLANTS), 12),
    ],
)
def test_other_symbols_bind_in_order(target, expected):
    model, power = plants(), wd.vector("power", 2)
    assert weighted(model, power, bind={power: target(model)}) == pytest.approx(expected)


LABELLED, PLAIN = wd.vector("a", ["gas", "oil"]), wd.vector("b", 2)


@pytest.mark.parametrize(
    ("bind", "message"),
    [
        (lambda m: {}, "not bound"),
        (lambda m: {sp.Symbol("x"): m.gas}, "other assumptions"),
        (lambda m: {x: m.gas, u: m.coal}, "uncertain symbol"),
        (lambda m: {x: m.gas, (x,): m.coal}, "twice"),
        (lambda m: {x: m.power}, "1 symbols with 2 parts"),
        (lambda m: {x: m.free**2}, "linear"),
        (lambda m: {x: "gas"}, "linear"),
        (lambda m: {x: m.site["gas"]}, "linear"),
        (lambda m: {LABELLED: m.power}, "oil"),
        (lambda m: {LABELLED: [m.gas + 1, m.coal + 1]}, "never by position"),
        (lambda m: {PLAIN: m.hourly}, "2 symbols with 4 parts"),
        (lambda m: {PLAIN: m.unordered}, "no order"),
        (lambda m: [m.gas], "dictionary"),
    ],
)
def test_wrong_binding_is_refused(bind, message):
    model = plants()
    model.free = pyo.Var()
    model.unordered = pyo.Var(pyo.Set(initialize=PLANTS, ordered=False))
    with pytest.raises(wd.ModelError, match=message):
        model.risk = wd.WorstCaseBlock(term=demand(1).max_expectation(u + x), bind=bind(model))


@pytest.mark.parametrize("target", ["variable", "slice", "blocks", "mutable", "constant", "named"])
def test_symbols_of_components_need_no_binding(target):
    model = plants()
    power = wd.pyomo_symbols(BY_LABEL[target](model))
    assert weighted(model, [power["gas"], power["coal"]]) == pytest.approx(21)


def test_symbols_keep_the_indices_and_are_the_same_each_time():
    model = plants()
    backwards, gas = wd.pyomo_symbols(model.backwards, model.gas)
    assert backwards[1] == wd.pyomo_symbols(model.backwards[1])
    assert (str(backwards[1]), str(gas)) == ("backwards[1]", "gas")
    assert gas != wd.pyomo_symbols(plants().gas)
    with pytest.raises(wd.ModelError, match="not a Pyomo variable"):
        wd.pyomo_symbols(model.gas + 1)


def test_symbols_stand_for_their_namesakes_in_a_clone():
    model = plants()
    symbols, clone = wd.pyomo_symbols(model.gas, model.site["coal"].power), model.clone()
    clone.gas.fix(5)
    assert weighted(clone, symbols) == pytest.approx(51)
    assert pickle.loads(pickle.dumps(clone)).risk.true_value() == pytest.approx(57)
    with pytest.raises(wd.ModelError, match="not bound"):
        weighted(pyo.ConcreteModel(), symbols)


def test_symbols_find_the_copy_of_their_model_that_holds_the_block():
    template, model = pyo.ConcreteModel(), pyo.ConcreteModel()
    template.stock = pyo.Var()
    enough = demand(0.5).max_expectation(u) <= wd.pyomo_symbols(template.stock)
    model.north, model.south = template.clone(), template.clone()
    model.north.risk = wd.WorstCaseBlock(term=enough)
    model.cost = pyo.Objective(expr=model.north.stock)
    assert optimum(model) == pytest.approx(5.5)

    model.stock = pyo.Var()
    with pytest.raises(wd.ModelError, match=r"south\.stock, stock"):
        model.south.risk = wd.WorstCaseBlock(term=enough)


def test_sparse_variable_gets_only_the_members_that_are_bound():
    model, flow = pyo.ConcreteModel(), wd.vector("flow", [3, 4])
    model.flow = pyo.Var(range(50), dense=False)
    enough = demand(0.5).max_expectation(u) <= sum(flow)
    model.risk = wd.WorstCaseBlock(term=enough, bind={flow: model.flow})
    assert list(model.flow) == [3, 4]


def test_slice_of_an_immutable_parameter_gives_numbers():
    model = pyo.ConcreteModel()
    model.fuel = pyo.Param(PLANTS, [0, 1], initialize=lambda _, plant, hour: len(plant) + hour)
    assert wd.pyomo_symbols(model.fuel[:, 1]) == {"coal": 5, "gas": 4}
