"""A sweep gives what separate solves give, for less work."""

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.calibration.models import KINDS, SAMPLES, u, v, x
from tests.markets import market, portfolio
from wdro_compile.backends import highs

RADII = [0.3, 0, 2.0, 0.01, 0.3]


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_kind_agrees_with_separate_solves(kind):
    weights = np.arange(len(SAMPLES))
    swept = kind.problem(0, weights=weights).sweep(RADII)
    apart = [kind.problem(radius, weights=weights).solve().value for radius in RADII]
    assert swept.radii == tuple(RADII)
    assert [result.value for result in swept] == pytest.approx(apart, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_radii_of_any_size_match_the_closed_form(unit):
    radii = unit * np.array([1e-9, 1e-4, 1, 1e5])
    ball = wd.WassersteinBall(u, unit * np.array([1.0, 2, 6]), radius=1)
    swept = wd.Problem(minimize=ball.max_expectation(sp.Abs(u - x))).sweep(radii)
    assert swept.table["value"].to_numpy() == pytest.approx(unit * 5 / 3 + radii, rel=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        {"method": "direct"},
        {"method": "decomposition"},
        {"solver": "clarabel"},
        {"time_limit": 60},
        {"options": {"presolve": "off"}},
        {"options": {"decomposition_gap": 1e-8}},
    ],
    ids=str,
)
def test_the_options_of_solve(call):
    swept = portfolio(market(40), 1)[0].sweep([0.01, 0.1], **call)
    apart = [portfolio(market(40), radius)[0].solve().value for radius in (0.01, 0.1)]
    assert [result.value for result in swept] == pytest.approx(apart, rel=1e-6)


def test_a_linear_program_is_loaded_once(monkeypatch):
    problem, loads, load = portfolio(market(40), 1)[0], [], highs.loaded
    monkeypatch.setattr(highs, "loaded", lambda *given: loads.append(1) or load(*given))
    problem.sweep([0.001, 0.01, 0.02, 0.1])
    assert len(loads) == 1


def test_infeasible_radii_keep_their_status():
    mean = wd.WassersteinBall(u, [1, 3], radius=1).max_expectation(u)
    swept = wd.Problem(minimize=x, subject_to=[mean <= x, x <= 4]).sweep([3, 1, 5, 2])
    assert swept.table["status"].tolist() == ["infeasible", "optimal", "infeasible", "optimal"]
    np.testing.assert_allclose(swept.decisions["x"], [np.nan, 3, np.nan, 4])
    with pytest.raises(wd.SolveError, match="infeasible"):
        swept[0][x]


def test_a_radius_can_bound_an_unbounded_problem():
    loss = wd.WassersteinBall(u, [1, 3], radius=1).max_expectation(-x * u)
    swept = wd.Problem(minimize=loss, subject_to=[x >= 1]).sweep([0, 1, 1.5, 3, 4])
    assert swept.table["status"].tolist() == ["unbounded"] * 3 + ["optimal"] * 2
    assert [result.value for result in swept[3:]] == pytest.approx([1, 2])


def test_each_result_has_its_own_worst_case():
    mean = wd.WassersteinBall(u, [1, 3], radius=9, support=u <= 8).max_expectation(u)
    for radius, result in zip([1, 2], wd.Problem(minimize=mean).sweep([1, 2]), strict=True):
        worst = result.worst_case()
        assert worst.probabilities @ worst.atoms[:, 0] == pytest.approx(2 + radius)
        assert result[mean] == pytest.approx(2 + radius)


def test_one_of_several_balls_is_named():
    first, second = wd.WassersteinBall(u, [1], radius=1), wd.WassersteinBall(v, [10], radius=2)
    problem = wd.Problem(minimize=first.max_expectation(u) + second.max_expectation(3 * v))
    assert [r.value for r in problem.sweep([0, 1, 3], second)] == pytest.approx([32, 35, 41])
    with pytest.raises(wd.ModelError, match="2 balls"):
        problem.sweep([1])
    with pytest.raises(wd.ModelError, match="no term of this ball"):
        problem.sweep([1], wd.WassersteinBall(u, [1], radius=1))


@pytest.mark.parametrize("radii", [0.1, np.array(0.1), [], "0.1", [-1], [np.nan], [[1, 2]]])
def test_wrong_radii(radii):
    with pytest.raises(wd.DataError, match="radi"):
        KINDS["cvar"].problem(1).sweep(radii)


def test_an_error_names_its_radius():
    problem = wd.Problem(minimize=wd.WassersteinBall(u, [1], radius=0).max_expectation(sp.sin(u)))
    with pytest.raises(wd.ModelError, match=r"radius 0\.5"):
        problem.sweep([0, 0.5])


def test_a_problem_without_a_ball():
    with pytest.raises(wd.ModelError, match="no worst-case term"):
        wd.Problem(minimize=x**2).sweep([1])


def test_many_samples_are_decomposed(monkeypatch):
    samples, heights, load = np.random.default_rng(0).normal(size=20_001), [], highs.loaded

    def recorded(program, settings):
        heights.append(len(program.constant))
        return load(program, settings)

    monkeypatch.setattr(highs, "loaded", recorded)
    loss = wd.WassersteinBall(u, samples, radius=1).max_expectation(sp.Abs(u - x))
    values = [result.value for result in wd.Problem(minimize=loss).sweep([0.1, 1])]
    deviation = np.abs(samples - np.median(samples)).mean()
    assert values == pytest.approx([deviation + 0.1, deviation + 1])
    assert max(heights, default=0) < len(samples)
