"""Every interface to Gurobi, CPLEX, Xpress and Ipopt that can be run here."""

import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

import wdro_compile as wd
from tests.export import models, programs
from tests.export.commercial import require
from tests.export.test_pyomo_solver import assert_solved, market_split
from wdro_compile.backends.solution import Settings
from wdro_compile.export.pyomo_solver import solve

pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license")

USUAL = ["gurobi_direct", "cplex_direct", "xpress_direct"]
EVERY = [
    *USUAL,
    *("gurobi", "gurobi_persistent", "appsi_gurobi"),
    *("gurobi_direct_v2", "gurobi_persistent_v2", "gurobi_direct_minlp"),
    *("cplex_persistent", "appsi_cplex"),
    *("xpress", "xpress_persistent", "xpress_direct_v2", "xpress_persistent_v2"),
]
RADIUS = 0.2


@pytest.fixture
def name(request):
    require(request.param)
    if "ipopt" in request.param and not shutil.which("ipopt"):
        pytest.skip("ipopt is not installed")
    return request.param


def each(names):
    return pytest.mark.parametrize("name", names, indirect=True)


@each(EVERY)
def test_by_name_and_as_an_object(name, capfd):
    solver = pyo.SolverFactory(name)
    capfd.readouterr()
    for case in (
        programs.newsvendor,
        programs.knapsack,
        programs.rotated,
        programs.integer_distance,
    ):
        assert_solved(*case(), name)
        assert_solved(*case(), solver)
    assert capfd.readouterr() == ("", "")


@each(["cplex"])
def test_cplex_needs_no_executable(name):
    assert_solved(*programs.knapsack(), name)


@each(EVERY)
def test_infeasible_is_told_from_unbounded(name):
    for kind in programs.WITHOUT_OPTIMUM:
        program, status = programs.without_optimum(kind)
        assert solve(program, Settings(name)).status == status, kind


@each(EVERY)
def test_time_limit_keeps_the_incumbent_and_the_bound(name):
    solution = solve(market_split(), Settings(name, 0.1, {"threads": 1}))
    assert solution.status == "limit"
    # A busy machine may give the solver no time to find either.
    assert solution.objective is None or solution.objective < 1000
    assert solution.bound is None or solution.bound >= 1000 - 1e-6


@each(EVERY)
def test_limit_in_the_options_keeps_the_incumbent_and_the_bound(name):
    nodes = {"gurobi": "NodeLimit", "cplex": "mip_limits_nodes", "xpress": "maxnode"}
    options = {nodes[next(key for key in nodes if key in name)]: 20, "threads": 1}
    solution = solve(market_split(), Settings(name, options=options))
    assert solution.status == "limit"
    assert solution.objective < solution.bound == pytest.approx(1000)


@each(EVERY)
def test_no_time_at_all_is_a_limit(name):
    assert solve(market_split(), Settings(name, 0.0)).status == "limit"


@each(USUAL)
def test_gap_of_a_solver_object_overrides_ours(name):
    solver = pyo.SolverFactory(name, options={"mipgap": 0.5})
    assert solve(market_split(), Settings(solver)).status == "limit"
    assert dict(solver.options) == {"mipgap": 0.5}


@each(EVERY)
def test_unknown_option_is_explained(name):
    with pytest.raises(wd.SolveError, match="check its options"):
        solve(programs.knapsack()[0], Settings(name, options={"typo": 1}))


@each(USUAL)
def test_models_of_every_kind(name):
    for kind in [models.newsvendor, models.two_balls, *models.INTEGER, *models.QUADRATIC]:
        declared = kind(RADIUS)
        value = declared.problem().solve(solver=name).value
        assert value == pytest.approx(declared.optimum(RADIUS), rel=1e-6), kind


@each(USUAL)
def test_other_cones_are_refused(name):
    with pytest.raises(wd.SolveError, match="cannot take"):
        models.logarithm(RADIUS).problem().solve(solver=name)


@each(USUAL)
def test_integers_that_only_a_cone_bounds(name):
    """The worst mean of −u·x is −(5 − radius)·Σx, and x²/5 − 4.8·x is least at 12."""
    x = wd.vector("x", 3, integer=True, nonnegative=True)
    gain = models.demand(RADIUS, order=2).max_expectation(-models.u * sum(x))
    problem = wd.Problem(minimize=gain + sum(entry**2 for entry in x) / 5)
    assert problem.solve(solver=name).value == pytest.approx(3 * (144 / 5 - 4.8 * 12))
    assert wd.Problem(minimize=gain).solve(solver=name).status == "unbounded"
    assert (
        wd.Problem(minimize=gain, subject_to=gain <= -5 * sum(x) - 1).solve(name).status
        == "infeasible"
    )


@each(USUAL)
@pytest.mark.parametrize("dual", [False, True])
def test_quadratic_cones_in_an_exported_model(name, dual):
    for kind in (models.euclidean, models.order_two, models.least_squares):
        declared = kind(RADIUS)
        model = declared.problem().to_pyomo(dual, cones="quadratic")
        pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(model))
        assert pyo.value(model.objective) == pytest.approx(declared.optimum(RADIUS), rel=1e-4)


@each(USUAL)
@pytest.mark.parametrize("as_array", [False, True])
def test_quadratic_cones_in_a_block_follow_its_radius(name, as_array):
    u, x = wd.array("u", 2), wd.array("x", (2, 2))
    ball = wd.WassersteinBall(u, models.PAIRS, radius=0, norm=2)
    term = ball.max_expectation(x @ u if as_array else x[0] @ u)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), range(2), bounds=(1, 2))
    model.risk = wd.WorstCaseBlock(term=term, bind={x: model.x}, cones="quadratic")
    model.cost = pyo.Objective(expr=sum(model.risk.value.values()))
    model = model.clone()
    model.risk.radius = 0.5
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(model))
    assert pyo.value(model.cost) == pytest.approx((1 + as_array) * (6 + 0.5 * np.sqrt(2)), rel=1e-5)


def test_unknown_way_to_write_cones():
    declared = models.euclidean(RADIUS)
    with pytest.raises(wd.ModelError, match='"quadratic"'):
        declared.problem().to_pyomo(cones="squared")
    with pytest.raises(wd.ModelError, match='"quadratic"'):
        wd.WorstCaseBlock(term=declared.objective, cones=True)


@each(["ipopt", "ipopt_v2"])
def test_ipopt(name):
    for kind in [models.newsvendor, *models.QUADRATIC, *models.TRANSCENDENTAL]:
        declared = kind(RADIUS)
        value = declared.problem().solve(solver=name).value
        assert value == pytest.approx(declared.optimum(RADIUS), rel=1e-6), kind
    for kind in ("ray", "rows"):
        program, status = programs.without_optimum(kind)
        assert solve(program, Settings(name)).status == status


class LostIpopt:
    name = "ipopt"

    def available(self, exception_flag):
        return True

    def solve(self, model, **_keywords):
        results = SolverResults()
        results.solver.termination_condition = pyo.TerminationCondition.infeasible
        return results


def test_a_local_solver_does_not_prove_infeasibility():
    with pytest.raises(wd.SolveError, match="but there is an optimum"):
        solve(programs.rotated()[0], Settings(LostIpopt()))
    for kind in ("ray", "rows"):
        program, status = programs.without_optimum(kind)
        assert solve(program, Settings(LostIpopt())).status == status
