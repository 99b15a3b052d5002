"""Blocks under our own solver, and the components that they create only when asked."""

import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.embedding.hosts import host_of, mismatch, newsvendor, optimum
from tests.embedding.test_block import insured
from tests.export import models
from tests.export.models import demand, u, v, x

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OURS = "wdro_compile"


@pytest.mark.parametrize("kind", models.EVERY)
def test_every_kind_of_term_follows_its_radius_without_components(kind):
    declared = kind(0.2)
    model = host_of(declared)
    for radius in (0.25, 0):
        model.risk.radius.store_values(radius)
        expected = declared.optimum(radius)
        assert optimum(model, OURS) == pytest.approx(expected, rel=1e-6, abs=1e-8)
    if declared.relation is None:
        assert model.risk.true_value() == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert model.risk.exact
    assert model.risk.program.is_pending


def crowded(seed):
    """Blocks that share a ball and a symbol, but neither its radius nor what it stands for."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    ball = wd.WassersteinBall(u, random.uniform(1, 9, 7), 0.3, support=[u >= 0, u <= 12])
    price, real_u = sp.Symbol("price"), sp.Symbol("u", real=True)
    model.x = pyo.Var(range(3), bounds=(0, 15))
    model.price = pyo.Param(initialize=3.5, mutable=True)
    model.loss = wd.WorstCaseBlock(
        range(2),
        term=ball.max_expectation(sp.Max(price * (u - x), x - u)),
        bind=lambda m, i: {x: m.x[i] + i * m.x[2] / 2, price: m.price if i else 2.0},
    )
    model.loss[1].radius = 0.1
    other = wd.WassersteinBall(real_u, random.uniform(1, 9, 5), 0.2, support=real_u >= 0)
    model.sales = wd.WorstCaseBlock(
        term=other.min_expectation(sp.Min(real_u, v)), bind={v: model.x[2]}
    )
    model.tail = wd.WorstCaseBlock(
        term=demand(0.5).max_cvar(u - x, 0.5) <= 3 + v / 10, bind={x: model.x[0], v: model.x[1]}
    )
    model.room = pyo.Constraint(expr=sum(model.x.values()) <= 11)
    model.enough = pyo.Constraint(expr=model.sales.value >= 2 + random.uniform())
    model.cost = pyo.Objective(
        expr=-model.loss[0].value - 1.5 * model.loss[1].value - model.x[2], sense=pyo.maximize
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("seed", range(3))
def test_blocks_with_symbols_in_common_give_what_highs_does(seed):
    theirs = (ours := crowded(seed)).clone()

    def numbers(model, solver):
        model.price = 2 + seed
        found = [optimum(model, solver), model.dual[model.room], model.dual[model.enough]]
        return [*found, pyo.value(model.loss[0].value), model.loss[1].true_value()]

    assert numbers(ours, OURS) == pytest.approx(numbers(theirs, "highs"), abs=1e-7)


@pytest.mark.parametrize("is_relation", [False, True])
def test_arrays_of_terms_give_what_highs_does(is_relation):
    gust, held = wd.array("gust", 4), wd.array("held", 4, nonnegative=True)
    load = wd.parameter("load", [1.0, 2, 3, 4])
    ball = wd.WassersteinBall(gust, np.random.default_rng(0).normal(size=(6, 4)), 0.2)
    risk, model = ball.max_cvar(load - gust - held, 0.5), pyo.ConcreteModel()
    model.held = pyo.Var(range(2), range(4), bounds=(0, 9))
    model.need = pyo.Param(range(4), initialize=3.0, mutable=True)
    model.risk = wd.WorstCaseBlock(
        range(2),
        term=risk <= 0 if is_relation else risk,
        bind=lambda m, i: {held: m.held[i, :], **({load: m.need} if i else {})},
    )
    model.risk[1].radius, model.need[2] = 0.5, 5
    values = 0 if is_relation else sum(sum(risk.value.values()) for risk in model.risk.values())
    model.cost = pyo.Objective(expr=sum(model.held.values()) / 2 + values)
    theirs = model.clone()
    assert optimum(model, OURS) == pytest.approx(optimum(theirs))
    assert model.risk[1].true_value() == pytest.approx(theirs.risk[1].true_value(), abs=1e-7)


def test_value_that_is_pushed_the_wrong_way_is_unbounded_as_with_any_solver():
    model = newsvendor()
    model.cost.expr = -model.risk.value
    assert pyo.SolverFactory(OURS).solve(model).solver.termination_condition == "unbounded"


def test_bound_is_labelled():
    limit = demand(0.25, support=u <= 8.5).max_probability(u > x) <= 0.25
    with pytest.warns(UserWarning, match="safe bound"):
        model = host_of(models.Model(x, None, relation=limit))
    with pytest.warns(UserWarning, match="safe bound"):
        results = pyo.SolverFactory(OURS).solve(model)
    assert "is an upper bound" in results.solver.message
    assert results.problem.lower_bound < results.problem.upper_bound
    assert not model.risk.exact


def test_decomposition_applies():
    samples, model = np.arange(20_001) / 200, pyo.ConcreteModel()
    loss = wd.WassersteinBall(u, samples, 0.5).max_expectation(sp.Max(3 * (u - x), x - u))
    model.order = pyo.Var()
    model.risk = wd.WorstCaseBlock(term=loss, bind={x: model.order})
    model.cost = pyo.Objective(expr=model.risk.value)
    results = pyo.SolverFactory(OURS).solve(model, load_solutions=False)
    model.solutions.load_from(results)
    assert "decomposition" in results.solver.message
    expected = np.maximum(3 * (samples - 75), 75 - samples).mean() + 1.5
    assert pyo.value(model.cost) == pytest.approx(expected)
    assert model.risk.program.is_pending


def test_second_stage_with_too_many_vertices_is_solved_and_never_written_empty(monkeypatch):
    need, stock = wd.vector("need", 9), wd.vector("stock", 9)
    bought = wd.vector("bought", 9, nonnegative=True)
    rows = [bought[i] + bought[i - 1] / 2 + stock[i] >= need[i] for i in range(9)]
    rush = wd.recourse(minimize=2.5 * sum(bought), over=bought, subject_to=rows)
    samples = np.random.default_rng(0).uniform(0, 4, (2, 9))
    ball = wd.WassersteinBall(need, samples, 0.1, support=[need >= 0, need <= 5])
    monkeypatch.setattr(wd.limits, "vertices", 5)
    model = pyo.ConcreteModel()
    model.stock = pyo.Var(range(9), bounds=(0, 5))
    model.risk = wd.WorstCaseBlock(term=ball.max_expectation(rush), bind={stock: model.stock})
    model.cost = pyo.Objective(expr=sum(model.stock.values()) + model.risk.value)
    cost = sum(stock) + ball.max_expectation(rush)
    expected = wd.Problem(minimize=cost, subject_to=[stock >= 0, stock <= 5]).solve().value
    assert optimum(model, OURS) == pytest.approx(expected)
    for _ in range(2):
        with pytest.raises(wd.ModelError, match="SolverFactory"):
            optimum(model)


def rows_of(block):
    return len([*block.component_data_objects(pyo.Constraint)])


def printed(model):
    model.pprint(stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "look",
    [
        rows_of,
        printed,
        lambda m: m.nvariables(),
        lambda m: m.collect_ctypes(),
        lambda m: [b.name for b in [*m.block_data_objects()]],
        lambda m: [*m.risk.program.component_map()],
        lambda m: m.risk.program.term0.transport_price.name,
        lambda m: m.find_component("risk.program.term0").name,
        lambda m: "term0" in dir(m.risk.program),
        lambda m: rows_of(m.clone()),
        lambda m: rows_of(m.risk.program.clone()),
        lambda m: rows_of(pickle.loads(pickle.dumps(m))),
    ],
)
def test_any_first_look_finds_the_components(look):
    fresh, built = newsvendor(), newsvendor()
    built.risk.program.build()
    assert fresh.risk.program.is_pending
    assert rows_of(built) > 4
    assert look(fresh) == look(built)


def test_copies_stay_pending_and_solvers_take_turns():
    for model in (newsvendor().clone(), pickle.loads(pickle.dumps(newsvendor()))):
        assert model.risk.program.is_pending
        for solver, model.risk.radius in ((OURS, 0.5), ("highs", 0.25), (OURS, 0.1)):
            assert optimum(model, solver) == pytest.approx(9.5 + 4 * model.risk.radius.value)
        assert model.clone().risk.program.is_as_generated
        assert model.risk.program.term0.transport_price.value is None


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.risk.program.term0.transport_price.fix(6),
        lambda m: m.risk.program.term0.transport_price.setlb(6),
        lambda m: m.add_component(
            "floor", pyo.Constraint(expr=m.risk.program.term0.transport_price >= 6)
        ),
    ],
)
def test_changed_program_is_read_as_it_stands(change):
    change(model := newsvendor())
    assert optimum(model, OURS) == pytest.approx(9.5 + 6 * 0.5)


def test_changed_program_with_cones_is_named():
    model = host_of(models.Model(demand(0.5, order=3).max_expectation(u + x), None, {x: (0, 1)}))
    model.risk.program.term0.transport_price.setub(9)
    with pytest.raises(wd.ModelError, match=r"(?s)risk\.program.*replace its term"):
        optimum(model, OURS)


@pytest.mark.parametrize("premium", [3, 30])
def test_transformed_disjunct(premium):
    model = insured(models.cvar_limit(0.5).relation, premium)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=100)
    assert optimum(model, OURS) == pytest.approx(min(premium, 8))


@pytest.mark.parametrize(
    "mix",
    [
        lambda m, term: m.order + term,
        lambda m, term: 2 * term + m.order,
        lambda m, term: m.order >= term + 1,
        lambda m, term: term <= m.order,
        lambda m, term: m.add_component("c", pyo.Objective(expr=term + 1)),
        lambda m, term: m.add_component("c", pyo.Constraint(expr=term <= 3)),
    ],
)
@pytest.mark.parametrize(
    "term", [mismatch(), demand(1).max_expectation(u + wd.array("a", 2)).sum()]
)
def test_term_in_a_pyomo_expression_points_to_the_block(mix, term):
    with pytest.raises(wd.ModelError, match="WorstCaseBlock"):
        mix(newsvendor(), term)
