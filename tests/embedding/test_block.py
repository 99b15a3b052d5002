"""The block among Pyomo's other features, and what it says after a solve."""

import io
import pickle

import pyomo.environ as pyo
import pytest
import sympy as sp
from pyomo.gdp import Disjunct, Disjunction
from sympy.core.cache import clear_cache

import wdro_compile as wd
from tests.embedding.hosts import host_of, mismatch, newsvendor, optimum
from tests.export import models
from tests.export.models import demand, u, v, x
from tests.export.programs import needing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_host_is_not_touched():
    model = newsvendor()
    assert list(model.component_map()) == ["order", "risk", "cost"]
    assert (model.order.bounds, model.order.value) == ((0, None), None)


@pytest.mark.parametrize("terms", [lambda _, at, n: mismatch(at), {(0, "a"): 0, (0.5, "b"): 0.5}])
def test_indexed_block(terms):
    model, keys = pyo.ConcreteModel(), [(0, "a"), (0.5, "b")]
    model.order = pyo.Var(["a", "b"])
    model.risk = wd.WorstCaseBlock(
        keys,
        term=terms if callable(terms) else {key: mismatch(r) for key, r in terms.items()},
        bind=lambda m, _, name: {x: m.order[name]},
    )
    model.cost = pyo.Objective(expr=sum(model.order.values()) + sum(model.risk[:, :].value))
    assert optimum(model) == pytest.approx(9.5 + 11.5)
    copy = pickle.loads(pickle.dumps(model))
    copy.risk[0, "a"].radius = 0.25
    assert optimum(copy) == pytest.approx(10.5 + 11.5)
    assert copy.risk[0, "a"].true_value() == pytest.approx(4.5)


@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("kind", [models.uncertain_demand_recourse, models.least_probability])
def test_copies_are_independent_and_can_change_program(kind, copied):
    declared = kind(0.25)
    model = host_of(declared)
    copy = copied(model)
    copy.risk.radius = 0
    assert optimum(copy) == pytest.approx(declared.optimum(0))
    assert model.x[0].value is None
    assert optimum(model) == pytest.approx(declared.optimum(0.25))
    assert copy.risk.true_value() == pytest.approx(declared.optimum(0))


def test_copies_never_compare_the_arguments_of_a_maximum(monkeypatch):
    model = newsvendor()
    clear_cache()
    monkeypatch.setattr(sp.Max, "_find_localzeros", None)
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert optimum(copy) == pytest.approx(11.5)


def test_deactivated_block_enforces_nothing():
    model = newsvendor()
    model.safe = wd.WorstCaseBlock(
        term=demand(0.5).max_cvar(u - x, 0.5) <= 0, bind={x: model.order}
    )
    model.safe.deactivate()
    assert optimum(model) == pytest.approx(11.5)
    assert model.safe.true_value() == pytest.approx(2)
    model.safe.activate()
    optimum(model)
    assert model.order.value == pytest.approx(8)


def test_printing_shows_the_parts():
    model, printed = newsvendor(), io.StringIO()
    optimum(model)
    model.pprint(printed)
    model.risk.display(ostream=printed)
    for part in ("the radius of each ball", "transport_price", "an upper bound on the term"):
        assert part in printed.getvalue()


@pytest.mark.parametrize(
    "name",
    ["highs", "appsi_highs", "scip_persistent", needing("glpsol", "glpk"), needing("cbc", "cbc")],
)
def test_one_solver_object_follows_every_change(name):
    model, solver = host_of(models.uncertain_demand_recourse(0.25)), pyo.SolverFactory(name)
    for radius, expected in [(0.25, 8.75), (0.1, 8.3), (0, 7.5), (0.2, 8.6)]:
        model.risk.radius = radius
        assert optimum(model, solver) == pytest.approx(expected)
    model.x.fix(9)
    assert optimum(model, solver) == pytest.approx(9.3)
    model.x.unfix()
    assert optimum(model, solver) == pytest.approx(8.6)


@pytest.mark.parametrize("way", ["bind", "symbols", "rule"])
def test_abstract_model(way):
    model = pyo.AbstractModel()
    model.order, model.price = pyo.Var(), pyo.Param()
    if way == "bind":
        model.risk = wd.WorstCaseBlock(term=mismatch(), bind={x: model.order})
    elif way == "symbols":
        model.risk = wd.WorstCaseBlock(term=mismatch().subs(x, wd.pyomo_symbols(model.order)))
    else:
        model.risk = wd.WorstCaseBlock(term=lambda m: mismatch(), bind=lambda m: {x: m.order})
    model.cost = pyo.Objective(rule=lambda m: m.price * m.order + m.risk.value)
    first = model.create_instance({None: {"price": {None: 1}}})
    data = {"price": {None: 1}, "risk": {None: {"radius": {None: 0}}}}
    assert optimum(model.create_instance({None: data})) == pytest.approx(9.5)
    assert optimum(first) == pytest.approx(11.5)
    with pytest.raises(wd.ModelError, match="not been built"):
        model.risk.true_value()


def insured(relation, premium):
    """Either the capacity meets the relation, or a premium is paid."""
    model = pyo.ConcreteModel()
    model.capacity = pyo.Var(bounds=(0, 20))
    model.covered, model.insured = Disjunct(), Disjunct()
    model.covered.risk = wd.WorstCaseBlock(term=relation, bind={x: model.capacity})
    model.choice = Disjunction(expr=[model.covered, model.insured])
    model.cost = pyo.Objective(expr=model.capacity + premium * model.insured.binary_indicator_var)
    return model


@pytest.mark.parametrize("premium", [3, 30])
@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_disjunct_as_host(transformation, premium):
    model = insured(models.cvar_limit(0.5).relation, premium)
    if transformation == "gdp.hull":
        for variable in model.covered.risk.component_data_objects(pyo.Var):
            variable.bounds = (-100 if variable.lb is None else variable.lb, 100)
    options = {"bigM": 100} if transformation == "gdp.bigm" else {}
    pyo.TransformationFactory(transformation).apply_to(model, **options)
    assert optimum(model) == pytest.approx(min(premium, 8))
    with pytest.raises(wd.ModelError, match="transformed"):
        model.covered.risk.radius = 0.25


def test_chance_constraint_in_a_disjunct():
    model = insured(models.chance(0.25).relation, 30)
    for radius, expected in [(0.25, 9), (0, 6)]:
        model.covered.risk.radius = radius
        transformed = pyo.TransformationFactory("gdp.bigm").create_using(model, bigM=100)
        assert optimum(transformed) == pytest.approx(expected)


def test_worst_case_of_an_integer_host_without_duals():
    model = newsvendor(0.25)
    model.order.domain = pyo.NonNegativeIntegers
    optimum(model)
    worst = model.risk.worst_case()
    losses = [max(4 * (atom - 6), 6 - atom) for (atom,) in worst.atoms]
    assert worst.probabilities @ losses == pytest.approx(4.5)
    assert model.risk.slack() == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_value_that_is_pushed_the_wrong_way_is_noticed(sign):
    model = pyo.ConcreteModel()
    ball = demand(0.5)
    model.risk = wd.WorstCaseBlock(
        term=(ball.max_expectation if sign > 0 else ball.min_expectation)(u)
    )
    model.cap = pyo.Constraint(expr=sign * model.risk.value <= 20)
    model.cost = pyo.Objective(expr=-sign * model.risk.value)
    optimum(model)
    truth = 5 + sign * 0.5
    assert model.risk.slack() == pytest.approx(20 - sign * truth)
    with pytest.warns(UserWarning, match="slack"):
        assert model.risk.true_value() == pytest.approx(truth)
    with pytest.warns(UserWarning, match="slack"):
        model.risk.worst_case()


def test_slack_relation_gives_the_true_value_quietly():
    model = host_of(models.chance(0.25))
    model.x.fix(18)
    optimum(model)
    assert model.risk.true_value() == pytest.approx(0.25 / 10)
    assert model.risk.slack() == pytest.approx(0.25 - 0.025)


def test_change_since_the_solve_is_noticed():
    model = newsvendor()
    for accessor in (model.risk.true_value, model.risk.worst_case, model.risk.slack):
        with pytest.raises(wd.SolveError, match="no value"):
            accessor()
    optimum(model)
    model.order.value = 0
    with pytest.warns(UserWarning, match="changed since"):
        assert model.risk.true_value() == pytest.approx(22)


def test_chance_constraint_that_vanishes_is_noticed():
    limit = demand(0.1).max_probability(u * x <= 0) <= 0.25
    model = host_of(models.Model(x, None, {x: (0, 1)}, limit))
    assert optimum(model) == 0
    with pytest.warns(UserWarning, match="vanish"):
        assert model.risk.true_value() == pytest.approx(1)


def test_term_that_is_only_a_bound_is_labelled():
    limit = demand(0.25, support=u <= 8.5).max_probability(u > x) <= 0.25
    with pytest.warns(UserWarning, match="safe bound") as caught:
        model = host_of(models.Model(x, None, relation=limit))
    assert caught[0].filename.endswith("hosts.py")
    assert not model.risk.exact
    optimum(model)
    with pytest.warns(UserWarning, match="safe bound"):
        assert model.risk.true_value() == 0
    model.risk.radius = 0
    assert model.risk.exact


def test_several_terms_have_a_worst_case_each():
    high = demand(0.5, support=u <= 9).max_expectation(u)
    low = wd.WassersteinBall(v, [1], 0.5, support=v >= 0).min_expectation(v)
    model = pyo.ConcreteModel()
    model.risk = wd.WorstCaseBlock(term=low - high)
    model.cost = pyo.Objective(expr=model.risk.value, sense=pyo.maximize)
    assert optimum(model) == pytest.approx(0.5 - 5.5)
    worst = model.risk.worst_case(low)
    assert worst.probabilities @ worst.atoms.ravel() == pytest.approx(0.5)
    with pytest.raises(wd.ModelError, match="2 terms"):
        model.risk.worst_case()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (x + 1, "needs a worst-case term"),
        (mismatch() >= 3, "only be minimised"),
        (sp.Eq(mismatch(), 3), "<= or >="),
        (mismatch() < 3, "<= or >="),
        (mismatch() == 3, "sp.Eq"),
        (mismatch() + u, "outside the terms"),
        (demand(1).max_probability(u > x), "no exact finite program"),
    ],
)
def test_wrong_term_is_refused(term, message):
    model = newsvendor()
    with pytest.raises(wd.ModelError, match=message):
        model.other = wd.WorstCaseBlock(term=term, bind={x: model.order})


def test_scaled_model_is_read_through_the_original():
    model, scaling = newsvendor(), pyo.TransformationFactory("core.scale_model")
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.order] = 10
    scaled = scaling.create_using(model, rename=False)
    optimum(scaled)
    with pytest.raises(wd.ModelError, match="propagate_solution"):
        scaled.risk.true_value()
    scaling.propagate_solution(scaled, model)
    assert model.risk.true_value() == pytest.approx(5.5)


@pytest.mark.parametrize(("value", "cause"), [(5.9999999, "last digits"), (5, "changed since")])
def test_unsafe_decisions_are_told_from_rounded_ones(value, cause):
    model = host_of(models.chance(0))
    model.x[0].value = value
    with pytest.warns(UserWarning, match=cause):
        assert model.risk.true_value() == pytest.approx(0.5)


def test_hull_of_a_disjunct_whose_block_has_a_parameter():
    model = pyo.ConcreteModel()
    model.x, model.extra = pyo.Var(bounds=(0, 20)), pyo.Param(initialize=2, mutable=True)
    model.hedge, model.insure = Disjunct(), Disjunct()
    covered = demand(0.5).max_expectation(u + v) <= x
    model.hedge.risk = wd.WorstCaseBlock(term=covered, bind={x: model.x, v: model.extra})
    for generated in model.hedge.risk.component_data_objects(pyo.Var):
        generated.bounds = (-100, 100)
    model.insure.premium = pyo.Constraint(expr=model.x >= 9)
    model.choice = Disjunction(expr=[model.hedge, model.insure])
    model.cost = pyo.Objective(expr=model.x)
    pyo.TransformationFactory("gdp.hull").apply_to(model)
    assert optimum(model) == pytest.approx(7.5)


def test_second_stage_that_the_host_left_infeasible_is_explained():
    model = host_of(models.uncertain_demand_recourse(0.1))
    model.x[0].value = 8 - 1e-5
    with pytest.raises(wd.WdroError, match="shortage at a high price"):
        model.risk.true_value()
