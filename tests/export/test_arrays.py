"""Exports of array models: their values by other solvers, and their names."""

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.analysis.model import analyse

pytestmark = pytest.mark.filterwarnings("ignore:.*only a safe bound")

UNITS, HOURS = ["coal", "gas"], [1, 2, 3]
ERRORS = np.array([[1.0, -2.0, 0.0], [3.0, 1.0, -1.0], [-1.0, 2.0, 4.0], [0.0, 0.0, 1.0]])
LOAD = np.array([8.0, 12.0, 15.0])


def dispatch(variant="tiled", units=UNITS, hours=HOURS):
    """Coal is the cheaper up to 10. Reserves cover a CVaR, and a backup covers every outcome."""
    output = wd.array("output", units, hours, nonnegative=True)
    reserve, backup, error = (wd.array(name, hours) for name in ("reserve", "backup", "error"))
    load = wd.parameter("load", pd.Series(LOAD - 1, hours))
    ball = wd.WassersteinBall(error, ERRORS, radius=0.1, norm=1, support=abs(error) <= 9)
    rules = [
        output.sum(axis=0) == load,
        output[1, 1] <= 10,
        output[0] <= 10,
        ball.max_cvar(error - reserve, alpha=0.5) <= 0,
        ball.always(error <= backup),
    ]
    if variant == "chance":  # which is slack
        rules.append(ball.max_probability(sp.sympify(error[0] - backup[0]) >= 1) <= 0.5)
    cost = (np.array([[2.0], [5.0]]) * output).sum() + reserve.sum() + backup.sum()
    problem = wd.Problem(minimize=cost, subject_to=rules).with_data({load: LOAD})
    if variant == "expanded":
        problem._model = analyse(problem._model.declaration.expanded())
    return problem


# Energy, the mean of the two largest errors plus radius / alpha, and the edge of the support.
VALUE = 2 * 28 + 5 * 7 + (np.sort(ERRORS, axis=0)[2:].mean(axis=0) + 0.2).sum() + 27


def solved(model):
    pyo.SolverFactory("appsi_highs").solve(model)
    return pyo.value(model.objective)


def read(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    program = highs.getLp()
    assert len(set(program.row_names_)) == program.num_row_
    values = dict(zip(program.col_names_, highs.getSolution().col_value, strict=True))
    assert len(values) == program.num_col_
    return highs.getObjectiveValue(), values, program.row_names_


@pytest.mark.parametrize("variant", ["tiled", "chance", "expanded"])
def test_components_are_indexed_like_the_arrays(variant):
    model = dispatch(variant).to_pyomo()
    assert solved(model) == pytest.approx(VALUE)
    assert list(model.output) == [(unit, hour) for unit in UNITS for hour in HOURS]
    assert model.output["gas", 3].value == pytest.approx(5)
    assert model.output["coal", 1].value == pytest.approx(8)
    assert [abs(model.constraint0[hour].upper) for hour in HOURS] == list(LOAD)
    assert list(model.constraint) == [1]
    assert set(model.term0.sample_loss) == {(hour, i) for hour in HOURS for i in range(4)}
    assert set(model.term1.worst_outcome) == set(HOURS)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("compact", [False, True])
def test_each_form_has_the_value(dual, compact, tmp_path):
    problem = dispatch()
    assert solved(problem.to_pyomo(dual, compact)) == pytest.approx(VALUE)
    problem.write(tmp_path / "model.lp", dual, compact)
    assert read(tmp_path / "model.lp")[0] == pytest.approx(VALUE)


def test_the_dual_holds_the_prices():
    model = dispatch().to_pyomo(dual=True)
    solved(model)
    assert [abs(model.constraint0_dual[hour].value) for hour in HOURS] == pytest.approx([2, 5, 5])


@pytest.mark.parametrize("variant", ["tiled", "chance", "expanded"])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_files_name_the_entries(variant, suffix, tmp_path):
    dispatch(variant).write(path := tmp_path / f"model.{suffix}")
    value, values, rows = read(path)
    assert value == pytest.approx(VALUE)
    assert (values["output(coal,1)"], values["output(gas,3)"]) == pytest.approx((8, 5))
    assert "term0.sample_loss(3,0)" in values
    assert {"constraint0(2)", "constraint(1)", "term0.epigraph(3,0,1)"} <= set(rows)


def test_terms_that_are_summed_keep_their_labels():
    error, cover = wd.array("error", HOURS), wd.array("cover", UNITS, HOURS)
    ball = wd.WassersteinBall(error, ERRORS, radius=0.1)
    shortage = ball.max_expectation(np.maximum(error - cover, 0))
    model = wd.Problem(minimize=shortage.sum(), subject_to=cover <= 0).to_pyomo()
    assert solved(model) == pytest.approx(2 * (np.maximum(ERRORS, 0).mean(axis=0) + 0.1).sum())
    assert list(model.term0.transport_price) == [(unit, hour) for unit in UNITS for hour in HOURS]


def test_nl_files_name_the_entries(tmp_path):
    dispatch().write(tmp_path / "model.nl")
    assert "output[gas,3]" in (tmp_path / "model.nl").read_text()


def test_awkward_labels_stay_apart(tmp_path):
    hours = list(pd.date_range("2030-01-01", periods=3, freq="h"))
    problem = dispatch(units=["unit a", "unit-a"], hours=hours)
    problem.write(path := tmp_path / "model.lp")
    assert read(path)[0] == pytest.approx(VALUE)
    assert "is 'output'['unit-a', '2030-01-01 02:00:00']" in path.read_text()
    model = problem.to_pyomo()
    solved(model)
    assert model.output["unit-a", hours[2]].value == pytest.approx(5)


def test_cones_and_samples_without_weight():
    x, xi = wd.array("x", ["a", "b"]), wd.array("xi", 2)
    ball = wd.WassersteinBall(xi, ERRORS[:3, :2], radius=1, norm=2, weights=[0.5, 0, 0.5])
    risk = ball.max_expectation(xi.sum() - x)
    problem = wd.Problem(minimize=x.sum(), subject_to=[risk <= 0, x**2 <= 100])
    for dual in (False, True):
        model = problem.to_pyomo(dual, compact=False)
        losses = model.term0.total_mass if dual else model.term0.sample_loss
        assert {key[:2] for key in losses} == {("a", 0), ("a", 2), ("b", 0), ("b", 2)}


def test_a_solver_through_pyomo():
    result = dispatch().solve(solver="appsi_highs")
    assert result.value == pytest.approx(VALUE)
