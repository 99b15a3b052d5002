import io
import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

from tests.export import programs
from tests.export.programs import Draft
from wdro_compile.conic.dual import dual
from wdro_compile.export.pyomo_model import build, fill, to_pyomo


def optimum(model, solver="highs"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


@pytest.mark.parametrize("case", programs.LINEAR)
def test_model_has_the_optimum_and_prints(case):
    program, expected = case()
    model, printed = to_pyomo(program), io.StringIO()
    assert optimum(model) == pytest.approx(expected)
    model.pprint(printed)
    assert "1 Objective Declarations" in printed.getvalue()


def test_components_are_those_of_the_paper():
    model = to_pyomo(programs.newsvendor()[0])
    assert model.order.bounds == (0, None)
    assert list(model.term0.sample_loss) == [0, 1, 2, 3]
    assert set(model.term0.epigraph) == {(i, k) for i in range(4) for k in range(2)}
    assert model.term0.epigraph[2, 0].lower == 4 * 6
    assert "λ" in model.term0.transport_price.doc


def test_dual_components_are_those_of_the_paper():
    program, expected = programs.newsvendor()
    model = to_pyomo(dual(program, {"epigraph": "mass"}))
    assert optimum(model) == pytest.approx(expected) and "α" in model.term0.mass.doc
    assert model.term0.mass[0, 0].value + model.term0.mass[0, 1].value == pytest.approx(1 / 4)


def test_decisions_keep_their_names_and_labels():
    day = pd.Timestamp("2024-01-02")
    labels = [("x", "AAPL"), ("x", 0), ("x", ("a", 1)), ("x", day), ("x",), ("name",), ("name_",)]
    model = to_pyomo(programs.named([*labels, ("objective",), ("constraint",), ("slack",)])[0])
    optimum(model)
    decisions = [model.x["AAPL"], model.x[0], model.x["a", 1], model.x[day], model.x_]
    decisions += [model.name__, model.name_, model.objective, model.constraint, model.slack_]
    assert [decision.value for decision in decisions] == pytest.approx(range(10))
    assert model.objective_.ctype is pyo.Objective and len(model.constraint_) == 10


def test_shared_and_repeated_members_never_merge():
    draft = Draft()
    own = draft.each.variable("auxiliary", (0,), lower=1)
    short = draft.term.variable("auxiliary", (0,), lower=2)
    same_key = draft.term.variable("auxiliary", (1, 0), lower=4)
    user = draft.decision("term0", lower=8)
    model = to_pyomo(draft.program(own.mean() + short + same_key + user, samples=[0, 0]))
    assert set(model.term0_.auxiliary) == {(0, 0), (1, 0), 0}
    assert optimum(model) == pytest.approx(15) and model.term0.value == 8


def test_model_survives_cloning_and_pickling():
    program, expected = programs.newsvendor()
    model = to_pyomo(program)
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert optimum(copy) == pytest.approx(expected)
    assert model.order.value is None


@pytest.mark.parametrize("case", programs.QUADRATIC)
def test_squared_cones_are_quadratic(case):
    program, expected = case()
    model, _ = build(program, squared=True)
    assert {cone.body.polynomial_degree() for cone in model.term0.cone.values()} == {2}
    assert optimum(model, "scip_direct") == pytest.approx(expected, rel=1e-5)


def test_block_uses_the_hosts_expression_for_a_column():
    host = pyo.ConcreteModel()
    host.crates, host.stock = pyo.Var(bounds=(0, 1)), pyo.Param(initialize=4, mutable=True)
    host.risk = pyo.Block()
    filling = fill(host.risk, programs.newsvendor()[0], {0: 2 * host.crates + host.stock})
    host.cost = pyo.Objective(expr=filling.objective)
    assert host.risk.component("order") is None
    assert optimum(host) == pytest.approx(6 + (4 + 2 + 0 + 8) / 4 + 2)
    host.stock = 8
    assert optimum(host) == pytest.approx(8 + (6 + 4 + 2 + 0) / 4 + 2)


def test_extreme_numbers_warn():
    draft = Draft()
    draft.require(1e16 * draft.decision("x") - 1)
    with pytest.warns(UserWarning, match="coefficient"):
        to_pyomo(draft.program(0))


def test_squared_power_cone_is_the_same_cone():
    program, expected = programs.integer_power()
    assert optimum(build(program, squared=True)[0], "scip_direct") == pytest.approx(expected)
