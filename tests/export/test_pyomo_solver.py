from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs as AppsiHighs
from pyomo.contrib.solver.common.base import Availability
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect

from tests.export import programs
from tests.export.programs import Draft, needing
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.linear import Linear
from wdro_compile.errors import SolveError
from wdro_compile.export.pyomo_solver import solve

SOLVERS = ["highs", "appsi_highs", "scip_direct", needing("glpsol", "glpk"), needing("cbc", "cbc")]


def assert_solved(program, expected, solver):
    solution = solve(program, Settings(solver, time_limit=10))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-9)
    return solution


def market_split():
    """Equalities over binaries that take any solver far longer than a test may run."""
    draft, weights = Draft(), np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    picks = [draft.decision("pick", j, lower=0, upper=1, integer=True) for j in range(50)]
    misses = [draft.decision("miss", i, lower=0) for i in range(6)]
    for row, miss in zip(weights, misses, strict=True):
        load = Linear.sum(weight * pick for weight, pick in zip(row, picks, strict=True))
        draft.equate(load + miss - sum(row) // 2)
    return draft.program(1000 - sum(misses), maximize=True)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", programs.LINEAR)
def test_linear_programs(case, solver):
    program, expected = case()
    solution = assert_solved(program, expected, solver)
    assert (program.matrix @ solution.values + program.constant >= -1e-7).all()
    assert np.clip(solution.values, program.lower, program.upper) == pytest.approx(solution.values)
    if solver != "cbc":
        assert solution.bound == pytest.approx(expected)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", programs.WITHOUT_OPTIMUM)
def test_infeasible_is_told_from_unbounded(kind, solver):
    program, status = programs.without_optimum(kind)
    solution = solve(program, Settings(solver))
    assert (solution.status, solution.values, solution.objective) == (status, None, None)


@pytest.mark.parametrize("case", programs.CURVED)
def test_cones_in_scip(case):
    assert_solved(*case(), "scip_direct")


@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize("cone", programs.CONES)
def test_apex_in_scip(cone, forced):
    assert_solved(*programs.apex(programs.CONES[cone], forced), "scip_direct")


@pytest.mark.parametrize(
    "make", [Highs, AppsiHighs, ScipDirect, lambda: pyo.SolverFactory("highs")]
)
def test_solver_object_can_be_reused_and_is_left_as_it_was(make):
    solver = make()
    before = solver.config.value()
    assert_solved(*programs.knapsack(), solver)
    assert_solved(*programs.newsvendor(), solver)
    assert solver.config.value() == before and not getattr(solver, "highs_options", None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_time_limit(solver):
    solution = solve(market_split(), Settings(solver, time_limit=0.2))
    assert solution.status == "limit"
    assert solution.objective is None or solution.objective < 1000
    assert solution.bound is None or solution.bound == pytest.approx(1000)


@pytest.mark.parametrize(
    "solver, options",
    [
        ("highs", {"mip_rel_gap": 0.5}),
        ("appsi_highs", {"mip_rel_gap": 0.5}),
        ("scip_direct", {"limits/gap": 0.5}),
        ("scip_direct", {"limits/solutions": 1}),
        pytest.param("cbc", {"ratioGap": 0.5}, marks=needing("cbc", None).marks),
        pytest.param("glpk", {"mipgap": 0.5}, marks=needing("glpsol", None).marks),
    ],
)
def test_options_are_passed_on_and_a_wide_gap_is_not_optimal(solver, options):
    solution = solve(market_split(), Settings(solver, 10, options))
    assert solution.status == "limit" and solution.objective < 1000


def test_threads_do_not_hang():
    program, expected = programs.knapsack()
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(solve, [program] * 6, [Settings("highs")] * 6))
    assert [solution.objective for solution in solutions] == pytest.approx([expected] * 6)


@pytest.mark.parametrize(
    "settings, case, message",
    [
        (Settings("no_such_solver"), programs.knapsack, "no solver called 'no_such_solver'"),
        (Settings(42), programs.knapsack, "42 is not a solver"),
        (Settings(Highs), programs.knapsack, "is not a solver"),
        (Settings("highs"), programs.rotated, "cannot take this second-order cone program"),
        (Settings(AppsiHighs()), programs.integer_power, "mixed-integer power cone program"),
        (Settings("scip_direct", options={"typo": 1}), programs.knapsack, "check its options"),
    ],
)
def test_refusal_says_why(settings, case, message, caplog):
    with pytest.raises(SolveError, match=message):
        solve(case()[0], settings)
    assert not caplog.records


def test_missing_scip_names_the_extra(monkeypatch):
    monkeypatch.setattr(ScipDirect, "available", lambda self: Availability.NotFound)
    with pytest.raises(SolveError, match=r"wdro-compile\[scip\]"):
        solve(programs.integer_distance()[0], Settings("scip_direct"))


def test_solver_that_ignores_integrality_is_caught():
    with pytest.raises(SolveError, match="fraction"):
        solve(programs.knapsack()[0], Settings("appsi_highs", options={"solve_relaxation": True}))


def test_row_that_highs_would_lose_is_refused():
    draft = Draft()
    x = draft.decision("x", lower=0)
    draft.require(1e15 * (x - 1))
    with pytest.raises(SolveError, match="coefficient of size 1e"):
        solve(draft.program(x), Settings("highs"))


@pytest.mark.parametrize("radius", [0.05, 0.5, 5])
def test_many_perspectives_in_scip(radius):
    samples = np.random.default_rng(0).normal(2, 1, 12)
    assert_solved(*programs.relative_entropy(samples, radius), "scip_direct")


def test_long_log_neither_blocks_scip_nor_reaches_the_terminal(capfd):
    options = {"display/freq": 1, "display/verblevel": 5, "limits/nodes": 1000}
    assert solve(market_split(), Settings("scip_direct", options=options)).status == "limit"
    assert capfd.readouterr() == ("", "")
