"""Every kind of model, from `Problem` to other solvers, Pyomo models and files."""

import os
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.export import models
from tests.export.models import u, x
from tests.export.programs import needing
from tests.export.test_files import FORMATS, READERS, scip

RADIUS = 0.2
CURVED = [*models.QUADRATIC, *models.TRANSCENDENTAL]
SOLVERS = ["appsi_highs", "scip_direct", needing("glpsol", "glpk"), needing("cbc", "cbc")]


def forms(kind):
    """Each (dual, compact) that the model has."""
    duals = [False] if kind in models.INTEGER else [False, True]
    return [(dual, compact) for dual in duals for compact in (True, False)]


def optimum_of(declared, radius=RADIUS):
    return pytest.approx(declared.optimum(radius), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_linear_models_in_pyomo_solvers(solver):
    for kind in [*models.LINEAR, *models.INTEGER]:
        declared = kind(RADIUS)
        assert declared.problem().solve(solver=solver).value == optimum_of(declared), kind


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("integer", [None, True])
def test_statuses_that_presolving_does_not_find(solver, integer):
    decision = sp.Symbol("x", integer=integer)
    cost = models.demand(1).max_expectation(u + decision)
    assert wd.Problem(minimize=cost).solve(solver=solver).status == "unbounded"
    impossible = wd.Problem(minimize=cost, subject_to=[cost <= 0, decision >= 0])
    assert impossible.solve(solver=solver).status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_other_solvers_are_as_accurate_in_any_unit(solver, unit):
    samples = [unit * demand for demand in models.DEMANDS]
    ball = wd.WassersteinBall(u, samples, 0.5 * unit, support=[u >= 0, u <= 10 * unit])
    problem = wd.Problem(minimize=x + ball.max_expectation(wd.Max(4 * (u - x), x - u)))
    assert problem.solve(solver=solver).value / unit == pytest.approx(11.5)


@pytest.mark.parametrize("kind", CURVED)
def test_curved_models_in_scip(kind):
    declared = kind(RADIUS)
    assert declared.problem().solve(solver="scip_direct").value == optimum_of(declared)


@pytest.mark.parametrize("kind", models.EVERY)
def test_pyomo_models_have_the_optimum_and_explain_their_parts(kind):
    declared = kind(RADIUS)
    problem, solver = declared.problem(), "scip_direct" if kind in CURVED else "highs"
    options = models.SCIP_OPTIONS if kind in CURVED else {}
    for dual, compact in forms(kind):
        model = problem.to_pyomo(dual, compact)
        pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, options=options))
        assert pyo.value(model.objective) == optimum_of(declared)
        parts = model.component_objects([pyo.Var, pyo.Constraint])
        assert {part.name for part in parts if not part.doc} <= {"x", "y", "end"}


def assert_files_agree(kind, reader, folder):
    declared = kind(RADIUS)
    problem = declared.problem()
    for dual, compact in forms(kind):
        for name in FORMATS:
            problem.write(folder / name, dual, compact)
            sign = -1 if name.endswith(".mps") and declared.maximize != dual else 1
            assert sign * reader(folder / name) == optimum_of(declared), (kind, dual, compact, name)


@pytest.mark.parametrize("reader", READERS)
def test_linear_files_in_every_reader(reader, tmp_path):
    for kind in [*models.LINEAR, *models.INTEGER]:
        assert_files_agree(kind, reader, tmp_path)


@pytest.mark.parametrize("kind", models.QUADRATIC)
def test_second_order_files_in_scip(kind, tmp_path):
    assert_files_agree(kind, scip, tmp_path)


@pytest.mark.parametrize(("kind", "atom"), [(models.logarithm, "log"), (models.cube_root, "1/3")])
def test_other_cones_need_an_nl_file(kind, atom, tmp_path):
    declared = kind(RADIUS)
    for dual in (False, True):
        with pytest.raises(wd.ModelError, match=rf"(?s)in: .*{atom}.*\.nl"):
            declared.problem().write(tmp_path / "m.lp", dual)
        declared.problem().write(tmp_path / "m.nl", dual)
        assert scip(tmp_path / "m.nl") == optimum_of(declared)


def oddly_named():
    """Each decision is pushed down to its own number, plus the worst mean of 5.2."""
    names = ["st", "ξ max", "1a", "x" * 200, "x" * 201, "term0", "objective", "name", "constraint"]
    labelled = wd.vector("free", ["a b", "a_b", ("c", 1), "é", 3])
    decisions = [*map(sp.Symbol, names), *labelled]
    floors = [decision >= number for number, decision in enumerate(decisions)]
    cost = models.demand(RADIUS).max_expectation(u + sum(decisions))
    return wd.Problem(minimize=cost, subject_to=floors), sum(range(len(decisions))) + 5.2


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("dual", [False, True])
def test_odd_names_in_files(reader, dual, tmp_path):
    problem, expected = oddly_named()
    problem.write(tmp_path / "m.lp", dual)
    assert reader(tmp_path / "m.lp") == pytest.approx(expected)


@pytest.mark.parametrize("solver", SOLVERS)
def test_odd_names_in_solvers(solver):
    problem, expected = oddly_named()
    assert problem.solve(solver=solver).value == pytest.approx(expected)


def write_everything(folder):
    Path(folder).mkdir()
    problems = {kind: kind(RADIUS).problem() for kind in models.EVERY}
    for kind, problem in {**problems, oddly_named: oddly_named()[0]}.items():
        for dual, compact in forms(kind):
            for suffix in ["nl"] if kind in models.TRANSCENDENTAL else ["lp", "mps.gz"]:
                problem.write(
                    Path(folder, f"{kind.__name__}{dual}{compact}.{suffix}"), dual, compact
                )


def test_files_are_the_same_in_every_process(tmp_path):
    code = f"import sys, {__name__} as tests; tests.write_everything(sys.argv[1])"
    here, there = tmp_path / "here", tmp_path / "there"
    write_everything(here)
    seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    subprocess.run(
        [sys.executable, "-c", code, there],
        check=True,
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": seed},
    )
    ours, theirs = ({p.name: p.read_bytes() for p in side.iterdir()} for side in (here, there))
    assert ours
    assert ours == theirs


@pytest.mark.parametrize("order", [1, 1.5])
def test_scip_finds_the_optimum_where_a_cone_is_at_its_apex(order):
    """The disc is never reached, so the value is the least mean distance plus the radius."""
    disc = (u - 3) ** 2 + (models.v - 3) ** 2 <= 20
    ball = wd.WassersteinBall([u, models.v], [[2, 4], [4, 1]], 0.25, order=order, support=disc)
    model = wd.Problem(minimize=ball.max_expectation(abs(u - x))).to_pyomo()
    pyo.SolverFactory("scip_direct").solve(model, options=models.SCIP_OPTIONS, timelimit=10)
    assert pyo.value(model.objective) == pytest.approx(1.25)


@pytest.mark.parametrize("solver", [needing("cbc", "cbc")])
@pytest.mark.parametrize("rate", [0.7, 1.3, 3])
def test_sample_on_the_boundary_stays_safe_with_a_solver_that_rounds(solver, rate):
    risk = wd.WassersteinBall(u, [2, 4, 6.1, 8], 0).max_probability(u > rate * x)
    result = wd.Problem(minimize=x, subject_to=risk <= 0.25).solve(solver)
    assert result[x] == pytest.approx(6.1 / rate, rel=1e-14)
    assert result[risk] == pytest.approx(0.25)
