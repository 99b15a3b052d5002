"""Radii and weights far from the size of the data, and optima that are nothing but rounding."""

import contextlib
import itertools
import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.backends import certified
from wdro_compile.backends.solution import Solution, Stalled

xi, x = wd.vector("xi", 3), sp.Symbol("x")
SAMPLES = np.random.default_rng(0).gamma(4, 1, (41, 3))
TOTALS = SAMPLES.sum(axis=1)
FADING = 0.5 ** np.arange(41)


def deviation(radius, order, norm=2, weights=None, is_boxed=True):
    """The least worst-case distance of the total from one number."""
    support = [xi >= 0, xi <= 20] if is_boxed else None
    ball = wd.WassersteinBall(xi, SAMPLES, radius, norm, support, weights, order)
    return wd.Problem(minimize=ball.max_expectation(sp.Abs(sum(xi) - x))).solve(method="direct")


def on_a_disc(mishap):
    """Minimise x + y where x² + y² ≤ 2, with a solver whose first answer goes wrong."""
    mishaps, y = [mishap], sp.Symbol("y")

    def engine(program, settings):
        return mishaps.pop()(program) if mishaps else certified.embedded(program, settings)

    program = wd.Problem(minimize=x + y, subject_to=[x**2 + y**2 <= 2])._program(False, True)
    return certified.solve(program, engine=engine)


def least_deviation(weights):
    return np.average(np.abs(TOTALS - TOTALS[:, None]), axis=1, weights=weights).min()


@pytest.mark.parametrize("weights", [None, FADING], ids=["even", "fading"])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("radius", [1e-9, 1e-7, 1e-5])
def test_a_tiny_radius_moves_each_sample_straight_away(radius, order, weights):
    expected = least_deviation(weights) + radius * 3**0.5
    assert deviation(radius, order, weights=weights).value == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("radius", [1e6, 1e9])
def test_a_huge_radius_is_neither_infeasible_nor_unbounded(radius, order):
    assert deviation(radius, order).value == pytest.approx(30, rel=1e-6)
    unboxed = deviation(radius, order, math.inf, FADING, is_boxed=False)
    assert unboxed.value == pytest.approx(least_deviation(FADING) + 3 * radius, rel=1e-6)


def test_a_verdict_of_infeasible_must_stand_without_the_costs():
    assert on_a_disc(lambda _: Solution("infeasible", "clarabel")).objective == pytest.approx(-2)


@pytest.mark.parametrize("light", [1e-10, 1e-11, 1e-12])
def test_a_second_stage_at_a_sample_that_is_very_light(light):
    """Without a shortage the stock must cover the whole support, and then nothing is shipped."""
    routes = list(itertools.permutations(range(6), 2))
    stock, demand = wd.vector("stock", 6, nonnegative=True), wd.vector("demand", 6)
    shipped, random = wd.vector("shipped", 30, nonnegative=True), np.random.default_rng(0)
    flows = np.array([np.eye(6)[b] - np.eye(6)[a] for a, b in routes]).T
    freight = wd.recourse(
        minimize=random.uniform(1, 9, 30) @ shipped,
        over=shipped,
        subject_to=[stock + flows @ shipped >= demand],
    )
    samples, support = random.uniform(0, 40, (3, 6)), [demand >= 0, demand <= 40]
    ball = wd.WassersteinBall(demand, samples, 3, support=support, weights=[1, 0.1, light])
    found = wd.Problem(minimize=10 * sum(stock) + ball.max_expectation(freight)).solve()
    assert found.value == pytest.approx(2400, rel=1e-7)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
@pytest.mark.parametrize("seed", [2, 8, 9])
def test_an_integer_fit_that_is_perfect(seed, method):
    features = np.random.default_rng(seed).normal(5000, 1000, (30, 2))
    samples = np.column_stack([np.full(30, 4000.0), features])
    slopes, level = wd.vector("slope", 2), sp.Symbol("level", integer=True)
    support = [xi >= samples.min(axis=0), xi <= samples.max(axis=0)]
    ball = wd.WassersteinBall(xi, samples, 1e6, math.inf, support)
    miss = xi[0] - slopes[0] * xi[1] - slopes[1] * xi[2] - level
    found = wd.Problem(minimize=ball.max_expectation(wd.Max(0.9 * miss, -0.1 * miss))).solve(
        method=method
    )
    assert (found.value, found[level]) == (pytest.approx(0, abs=1e-9), 4000)
    assert found.gap <= 1e-7


@pytest.mark.parametrize("unit", [1e-8, 1, 1e9])
def test_the_worst_case_of_a_profit_that_falls_to_zero(unit):
    demand = wd.vector("demand", 2)
    support = [demand >= 0, sum(demand) <= 40 * unit]
    ball = wd.WassersteinBall(demand, SAMPLES[:, :2] * unit, 50 * unit, 2, support, order="inf")
    worst = wd.evaluate(ball.min_expectation(3 * demand[0] + 7 * demand[1])).worst_case()
    assert worst.probabilities @ worst.atoms == pytest.approx([0, 0], abs=1e-7 * unit)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-300, 1e20, 1e160, 1e300])
def test_the_wild_iterate_of_a_stalled_solver_sets_no_units(size):
    def stall(program):
        stalled, (height, width) = Stalled("stalled."), program.matrix.shape
        values, duals = np.geomspace(size, 1, width), np.geomspace(1, size, height)
        stalled.last = Solution("limit", "clarabel", values, duals=duals)
        raise stalled

    assert on_a_disc(stall).objective == pytest.approx(-2)


@pytest.mark.parametrize("unit", [1e-8, 1])
@pytest.mark.parametrize("radius", [1e-9, 0.1])
def test_a_conic_model_that_is_unbounded(radius, unit):
    """Each unit bought earns at least 0.3 of a price near 4, and costs 0.8."""
    bought = wd.vector("bought", 3, nonnegative=True)
    ball = wd.WassersteinBall(xi, SAMPLES * unit, radius * unit, 1.5, xi >= 0, FADING, order=2)
    revenue = wd.Min(bought.dot(xi), 0.3 * bought.dot(xi) + 20 * unit)
    problem = wd.Problem(maximize=ball.min_expectation(revenue) - 0.8 * unit * sum(bought))
    assert problem.solve(method="direct").status == "unbounded"


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_case_of_an_event_stays_in_a_tiny_ball(seed):
    samples = np.random.default_rng(seed).lognormal(1, 1.4, (700, 3))
    event = sum(xi) >= np.quantile(samples.sum(axis=1), 0.9)
    ball = wd.WassersteinBall(xi, samples, 1e-7, norm=2)
    worst = wd.evaluate(ball.max_probability(event)).worst_case()
    distances = np.linalg.norm(worst.atoms - samples[worst.origins], axis=1)
    assert worst.probabilities @ distances <= 1e-7 * (1 + 1e-6)


@pytest.mark.parametrize("limit", [1e9, 1e12])
def test_a_distant_support_that_binds_is_never_overlooked(limit):
    ball = wd.WassersteinBall(xi, SAMPLES[:12], 10 * limit, 2, [xi >= 0, xi <= limit])
    term = ball.max_expectation(wd.Max(x * xi[0], 2 * xi[0] - xi[1]))
    with contextlib.suppress(wd.SolveError):
        found = wd.Problem(minimize=term + x, subject_to=[x >= 1, x <= 5]).solve(method="direct")
        assert found.value == pytest.approx(2 * limit, rel=1e-6)
