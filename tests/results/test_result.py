"""Reading a result: numbers, statuses and the printed form."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd
from tests.markets import market, portfolio
from tests.oracles import near

u, v, x, y = sp.symbols("u v x y", real=True)
BALL = wd.WassersteinBall(u, [0, 2], 1)


def test_symbols_vectors_terms_and_expressions():
    named, plain = wd.vector("w", ["b", "a"]), wd.vector("z", 3, nonnegative=True)
    term = BALL.max_expectation(u * named["a"])
    constraints = [named >= [1, 2], plain[0] >= 3]
    result = wd.Problem(minimize=term + named["b"] + plain[0], subject_to=constraints).solve()
    assert result.value == near(8)
    pd.testing.assert_series_equal(result[named], pd.Series({"b": 1.0, "a": 2.0}, name="w"))
    assert result[plain].tolist() == [3, 0, 0]  # the last two appear nowhere
    assert result[[plain[0], term]] == near([3, 4])
    assert result[2 * term - named["b"]] == near(7)
    assert result[BALL.min_expectation(u * named["b"])] == near(0)
    assert result.bounds == near((8, 8))
    for symbol, message in ((u, "uncertain"), (x, "no such decision")):
        with pytest.raises(wd.ModelError, match=message):
            result[symbol]


def test_a_slack_constraint_gives_the_term_its_true_value_and_worst_case():
    other = wd.WassersteinBall(v, [5], 2)
    goal, limited = BALL.max_expectation(u + x), other.max_cvar(v + x, 0.5)
    result = wd.Problem(minimize=goal, subject_to=[x >= 0, limited <= 100]).solve()
    assert (result[goal], result[limited]) == near((2, 9))
    assert result.worst_case().probabilities @ result.worst_case().atoms == near([2])
    assert result.worst_case(limited).atoms.max() >= 9 - 1e-9
    with pytest.raises(wd.ModelError, match="2 terms"):
        wd.Problem(minimize=goal + limited, subject_to=x >= 0).solve().worst_case()


def test_terms_inside_a_convex_function():
    first, second = BALL.max_expectation(u - x), BALL.min_expectation(u - x)
    assert wd.Problem(minimize=wd.Max(first, -second)).solve()[x] == near(1)
    assert wd.evaluate(2 * second + 1, at={x: 1}).value == near(-1)


def test_evaluation_takes_vectors_by_label():
    w = wd.vector("w", ["a", "b"])
    term = BALL.max_expectation(u * w["a"] + w["b"])
    for value in ([3, 1], np.array([3, 1]), pd.Series({"b": 1, "a": 3}), {"b": 1, "a": 3}):
        assert wd.evaluate(term, at={w: value}).value == near(7)


def test_integer_domains_come_from_assumptions():
    n, m = sp.Symbol("n", integer=True, positive=True), sp.Symbol("m", integer=True, negative=True)
    assert wd.Problem(minimize=n - m).solve().decisions == {n: 1, m: -1}
    with pytest.raises(wd.ModelError, match="no dual"):
        wd.Problem(minimize=n).to_pyomo(dual=True)


@pytest.mark.parametrize("extra", [0, x**2], ids=["linear", "conic"])
def test_infeasible_problem_lists_a_least_conflict(extra):
    term = BALL.max_expectation(u + x)
    constraints = [x <= 50, x + y >= 3, y >= -7, term <= 1, y <= 1]
    result = wd.Problem(minimize=term + extra, subject_to=constraints).solve()
    assert result.status == "infeasible"
    listed = [line.strip() for line in str(result).splitlines()[2:]]
    assert listed == [str(constraints[at]) for at in (1, 3, 4)]
    for read in (lambda: result.value, lambda: result[x], lambda: result[term], result.worst_case):
        with pytest.raises(wd.SolveError, match=r"infeasible(.|\n)*y <= 1"):
            read()


def test_conflicts_with_assumptions():
    p, n = sp.Symbol("p", nonnegative=True), sp.Symbol("n", integer=True)
    assert "assumptions on p" in str(
        wd.Problem(minimize=p, subject_to=[p + x <= 0, x >= 1]).solve()
    )
    assert "assumptions on n" in str(
        wd.Problem(minimize=n, subject_to=sp.Eq(2 * n + x, 1) & sp.Eq(x, 0)).solve()
    )
    assert "False" in str(wd.Problem(minimize=p, subject_to=p <= -1).solve())


@pytest.mark.parametrize("decision", [x, sp.Symbol("n", integer=True)])
def test_unbounded_problem(decision):
    result = wd.Problem(minimize=BALL.max_expectation(u + decision)).solve()
    assert result.status == "unbounded"
    with pytest.raises(wd.SolveError, match="unbounded"):
        result[decision]


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_limit_is_never_optimal(solver):
    result = portfolio(market(200), 0.01)[0].solve(solver, "direct", time_limit=0)
    assert (result.status, result.exact) == ("limit", False)
    assert result.bounds[0] == -math.inf


def test_a_wide_gap_that_the_options_allow_is_labelled():
    random = np.random.default_rng(0)
    taken = wd.vector("taken", 60, integer=True, nonnegative=True)
    sizes = random.uniform(1, 9, (5, 60))
    problem = wd.Problem(
        maximize=sizes.sum(axis=0) @ taken, subject_to=[sizes @ taken <= 100, taken <= 1]
    )
    result = problem.solve(options={"mip_rel_gap": 0.2})
    assert (result.status, result.exact) == ("limit", False)
    assert result.bounds[0] == result.value < result.bounds[1] <= 500 + 1e-6
    assert "lower bound" in str(result)


def test_loose_tolerances_are_not_reported_as_optimal():
    problem = portfolio(market(30), 0.01, norm=2)[0]
    with pytest.raises(wd.SolveError, match="residuals"):
        problem.solve(
            method="direct",
            options={"tol_gap_abs": 0.1, "tol_gap_rel": 0.1, "tol_feas": 0.1, "tol_ktratio": 1.0},
        )


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"solver": "highs"}, wd.SolveError),
        ({"method": "fast"}, wd.ModelError),
        ({"time_limit": -1}, wd.ModelError),
        ({"options": {"no_such_option": 1}}, wd.ModelError),
    ],
    ids=str,
)
def test_wrong_calls(options, error):
    with pytest.raises(error):
        wd.Problem(minimize=x**2).solve(**options)


def test_distribution_as_a_table():
    samples = pd.DataFrame({"wind": [1.0, 3.0]}, index=["mon", "tue"])
    xi = wd.vector("xi", samples.columns)
    ball = wd.WassersteinBall(xi, samples, 0.5)
    table = wd.evaluate(ball.max_expectation(wd.Max(xi[0], 2))).worst_case().to_frame()
    assert table.to_dict() == {
        "wind": {"mon": 1, "tue": 4},
        "probability": {"mon": 0.5, "tue": 0.5},
    }
