"""Our own solver on hosts without blocks, against HiGHS through Pyomo and closed forms."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import wdro_compile as wd
from tests.embedding.hosts import optimum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OURS = "wdro_compile"
Termination = pyo.TerminationCondition


def with_suffixes(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def random_host(seed, integers=False, quadratic=False):
    """Feasible at `point`, with each way to write a row, and parts that must be left out."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    point = random.integers(0, 2, 9)
    model.x = pyo.Var(range(9), bounds=lambda _, j: (-2 - j / 7, 3 + j / 5))
    model.x[8].fix(float(point[8]))
    if integers:
        model.x[0].domain, model.x[3].domain = pyo.Binary, pyo.Integers
    model.scale = pyo.Param(initialize=1.0, mutable=True)
    model.inner = pyo.Block([0, 1])
    rows = random.normal(size=(7, 9))
    model.body = pyo.Expression(range(7), rule=lambda m, i: rows[i] @ [*m.x.values()])
    body, level = model.body, (rows @ point).tolist()
    model.below = pyo.Constraint(expr=model.scale * body[0] <= level[0] + 0.5)
    model.above = pyo.Constraint(expr=body[1] + 2 >= level[1] + 1)
    model.equal = pyo.Constraint(expr=level[2] == body[2])
    model.inner[0].ranged = pyo.Constraint(expr=(level[3] - 0.3, body[3], level[3] + 0.4))
    model.inner[0].between = pyo.Constraint(expr=body[4] - level[4] >= body[5] - level[5] - 1)
    model.inner[1].never = pyo.Constraint(expr=body[6] >= 1e3)
    model.inner[1].deactivate()
    model.off = pyo.Constraint(expr=pyo.sin(model.x[1]) >= 2)
    model.off.deactivate()
    cost, sense = random.normal(size=9) @ [*model.x.values()] + 4, (1, -1)[seed % 2]
    if quadratic:
        x = model.x
        cost += sense * (body[6] ** 2 / 3 + x[1] * x[1] + x[1] * x[2] + 2 * x[2] ** 2 + x[8] * x[4])
    model.cost = pyo.Objective(expr=cost, sense=sense)
    return model


def numbers(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    free = [x for x in model.x.values() if not x.fixed]
    return [*(x.value for x in free), *(model.dual[r] for r in rows), *(model.rc[x] for x in free)]


@pytest.mark.parametrize(("quadratic", "error"), [(False, 1e-7), (True, 2e-4)])
@pytest.mark.parametrize("seed", range(4))
def test_values_duals_and_reduced_costs_are_those_of_highs(seed, quadratic, error):
    ours, theirs = (with_suffixes(random_host(seed, quadratic=quadratic)) for _ in range(2))
    assert optimum(ours, OURS) == pytest.approx(optimum(theirs), rel=1e-7)
    assert numbers(ours) == pytest.approx(numbers(theirs), abs=error)


@pytest.mark.parametrize("seed", range(4))
def test_integers_count_as_fixed_in_the_duals(seed):
    ours, theirs = with_suffixes(random_host(seed, integers=True)), random_host(seed, integers=True)
    assert optimum(ours, OURS) == pytest.approx(optimum(theirs, options={"mip_rel_gap": 0}))
    for at in (0, 3):
        theirs.x[at].domain = pyo.Reals
        theirs.x[at].fix(ours.x[at].value)
    optimum(with_suffixes(theirs))
    assert ours.dual[ours.equal] == pytest.approx(theirs.dual[theirs.equal])


def test_one_solver_object_follows_the_host():
    model, solver = random_host(2), pyo.SolverFactory(OURS)
    for model.scale, fixed in ((1.0, 0.5), (0.0, 1.0), (1.1, 0.0)):
        model.x[8].fix(fixed)
        assert optimum(model, solver) == pytest.approx(optimum(model.clone()))


def plane(**bounds):
    model = pyo.ConcreteModel()
    model.x, model.y, model.t = pyo.Var(), pyo.Var(), pyo.Var(**bounds)
    return with_suffixes(model)


@pytest.mark.parametrize(
    ("row", "sign"),
    [
        (lambda m: m.x**2 + m.y**2 <= 25, 1),
        (lambda m: 25 - m.x * m.x - m.y**2 >= 0, 1),
        (lambda m: -(m.x**2) - m.y**2 >= -25, -1),
        (lambda m: (m.x + m.y) ** 2 - 2 * m.x * m.y <= 25, 1),
        (lambda m: m.x**2 + m.y**2 <= m.t**2, 1),
        (lambda m: m.x * m.x + m.y * m.y - m.t * m.t <= 0, 1),
        (lambda m: m.x**2 + m.y**2 <= m.t * m.s, 1),
    ],
)
def test_a_disc_in_each_spelling(row, sign):
    """The optimum is −5·√25, whose slope in that 25 is −½."""
    model = plane(bounds=(0, 5))
    model.s = pyo.Var(bounds=(0, 5))
    model.disc = pyo.Constraint(rule=row)
    model.cost = pyo.Objective(expr=3 * model.x + 4 * model.y)
    assert optimum(model, OURS) == pytest.approx(-25)
    turned = -1 if model.disc.has_lb() and sign > 0 else sign
    assert model.dual[model.disc] == pytest.approx(-0.5 * turned, rel=1e-4)


def test_squares_far_from_the_origin_keep_their_digits():
    model = plane(domain=pyo.Integers)
    model.cost = pyo.Objective(expr=(model.x - 1e7) ** 2 + (model.t - 2.4) ** 2)
    del model.dual, model.rc
    assert optimum(model, OURS) == pytest.approx(0.16, abs=1e-6)


def test_variable_with_a_zero_coefficient_gets_a_value_and_an_unused_one_none():
    model = plane()
    model.price = pyo.Param(initialize=0, mutable=True)
    model.x.bounds = 2, 3
    model.cost = pyo.Objective(expr=model.price * model.x + model.price * model.y + 1)
    assert optimum(model, OURS) == 1
    assert 2 <= model.x.value <= 3
    assert model.t.value is None


@pytest.mark.parametrize(("total", "expected"), [(0.3, "optimal"), (0.4, "infeasible")])
def test_model_with_nothing_left_to_choose(total, expected):
    model = plane()
    model.x.fix(0.1)
    model.y.fix(0.2)
    model.total = pyo.Constraint(expr=model.x + model.y == total)
    assert pyo.SolverFactory(OURS).solve(model).solver.termination_condition == expected


@pytest.mark.parametrize(("low", "expected"), [(None, "unbounded"), (2, "infeasible")])
def test_without_a_solution_nothing_is_loaded(low, expected, caplog):
    model = plane(bounds=(low, None))
    model.cap, model.cost = pyo.Constraint(expr=model.t <= 1), pyo.Objective(expr=model.t)
    results = pyo.SolverFactory(OURS).solve(model)
    assert results.solver.termination_condition == Termination(expected)
    assert not pyo.check_optimal_termination(results)
    assert model.t.value is None
    assert expected in caplog.text


def test_solution_can_be_loaded_later():
    ours, theirs = (with_suffixes(random_host(1)) for _ in range(2))
    results = pyo.SolverFactory(OURS).solve(ours, load_solutions=False)
    assert ours.x[0].value is None
    assert results.problem.lower_bound == pytest.approx(optimum(theirs))
    ours.solutions.load_from(results)
    assert numbers(ours) == pytest.approx(numbers(theirs))


def market_split():
    weights, model = np.random.default_rng(3).integers(0, 100, (5, 40)), pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(40), domain=pyo.Binary), pyo.Var(range(5))
    model.rows = pyo.ConstraintList()
    for row, miss in zip(weights, model.miss.values(), strict=True):
        excess = row @ [*model.x.values()] - int(row.sum()) // 2
        model.rows.add(excess <= miss)
        model.rows.add(-excess <= miss)
    model.cost = pyo.Objective(expr=1000 + sum(model.miss.values()))
    return model


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"timelimit": 1}, Termination.maxTimeLimit),
        ({"options": {"mip_max_nodes": 1}}, Termination.maxIterations),
        ({"options_string": "mip_abs_gap=500"}, Termination.optimal),
    ],
)
def test_incumbent_at_a_limit_is_loaded_and_labelled(arguments, expected):
    model = market_split()
    results = pyo.SolverFactory(OURS).solve(model, **arguments)
    assert results.solver.termination_condition == expected
    assert "an upper bound" in results.solver.message
    assert results.problem.lower_bound < results.problem.upper_bound
    assert results.problem.upper_bound == pytest.approx(pyo.value(model.cost))


def test_time_limit_among_the_options_of_the_solver():
    solver = pyo.SolverFactory(OURS, options={"time_limit": 0})
    assert solver.solve(market_split()).solver.termination_condition == Termination.maxTimeLimit


def test_tee_and_logfile(capsys, tmp_path):
    with pyo.SolverFactory(OURS) as solver:
        assert solver.available()
        solver.solve(random_host(0))
        assert not capsys.readouterr().out
        solver.solve(random_host(0), tee=True, logfile=tmp_path / "log")
    assert "optimal" in (printed := capsys.readouterr().out)
    assert (tmp_path / "log").read_text() == printed


@pytest.mark.parametrize(
    "arguments", [{"options": {"method": "guess"}}, {"options": {"nope": 1}}, {"nope": 1}]
)
def test_unknown_settings_are_refused(arguments):
    with pytest.raises(wd.ModelError, match=r"guess|nope"):
        pyo.SolverFactory(OURS).solve(random_host(0), **arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.Constraint(expr=pyo.exp(m.x) <= 2),
        lambda m: pyo.Constraint(expr=m.x**3 <= 2),
        lambda m: pyo.Constraint(expr=m.x * m.y <= 2),
        lambda m: pyo.Constraint(expr=m.x**2 == 2),
        lambda m: pyo.Constraint(expr=m.x**2 <= m.y**2),
        lambda m: pyo.Constraint(expr=m.unset * m.x <= 2),
        lambda m: pyo.Constraint(expr=m.x <= m.unset),
        lambda m: pyo.Constraint(expr=float("nan") * m.x <= 2),
        lambda m: pyo.Objective(expr=m.x**2, sense=pyo.maximize),
        lambda m: pyo.Objective([0, 1], rule=lambda m, _: m.x),
        lambda m: pyo.SOSConstraint(var=m.z, sos=1),
        lambda m: pyo.LogicalConstraint(expr=m.truth),
        lambda m: Disjunction(expr=[[m.x == 0], [m.y == 0]]),
    ],
)
def test_what_cannot_be_read_is_named(make):
    model = plane()
    model.z, model.unset, model.truth = pyo.Var([1, 2]), pyo.Param(mutable=True), pyo.BooleanVar()
    model.culprit = make(model)
    with pytest.raises(wd.ModelError, match="culprit"):
        pyo.SolverFactory(OURS).solve(model)


def test_domain_with_gaps_is_named():
    model = plane(domain=pyo.Set(initialize=[1, 4, 9]))
    model.cost = pyo.Objective(expr=model.t)
    with pytest.raises(wd.ModelError, match="domain of t"):
        pyo.SolverFactory(OURS).solve(model)


@pytest.mark.parametrize(
    "imports",
    [
        "import wdro_compile; assert 'pyomo' not in sys.modules; import pyomo.opt",
        "import pyomo.opt, wdro_compile",
    ],
)
def test_either_package_may_be_imported_first(imports):
    check = f"import sys; {imports}; assert {OURS!r} in pyomo.opt.SolverFactory"
    subprocess.run([sys.executable, "-c", check], check=True)
