"""Data far from the origin, and constants of very different sizes, against closed forms."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog

import wdro_compile as wd
from wdro_compile.backends.parametric import LinearFamily
from wdro_compile.conic.vertices import vertices_and_rays

u, v, x = sp.symbols("u v x")
own, hired, missing = sp.symbols("own hired missing", nonnegative=True)
far = pytest.mark.parametrize("origin", [2024.0, -1.7e9])


def worst(loss, samples, radius, **options):
    symbols = [u, v] if np.ndim(samples) == 2 else u
    ball = wd.WassersteinBall(symbols, samples, radius, **options)
    result = wd.evaluate(ball.max_expectation(loss))
    assert result.exact
    return result.value


@far
@pytest.mark.parametrize(
    "loss, radius, expected",
    [
        (lambda z: sp.log(1 + sp.exp(z)), 0.5, math.log(2) + 0.5),
        (lambda z: sp.log(2 + 3 * sp.exp(-2 * z)), 0.5, math.log(5) + 1),
        (lambda z: -sp.log(sp.exp(z) / (1 + sp.exp(z))), 0.5, math.log(2) + 0.5),
        (lambda z: sp.log(1 + 10**z), 1, math.log(20)),
        (lambda z: -sp.sqrt(sp.exp(z)), 2, -1 / math.e),
        (lambda z: sp.tanh(sp.exp(z)), 0, math.tanh(1)),
        (lambda z: (z - 1) * (z - 2) * (z + 3), 0, 6),
        (lambda z: -(z - 1) * (z - 3), 1, 0),
        (lambda z: -sp.sqrt((z + 1) * (z + 3) + 2), 2, -1),
    ],
)
def test_a_loss_of_the_distance_from_an_origin(origin, loss, radius, expected):
    assert worst(loss(u - origin), [origin], radius) == pytest.approx(expected, abs=1e-5)


@far
def test_an_exponential_bounds_a_decision(origin):
    problem = wd.Problem(maximize=x, subject_to=[3 * sp.exp(x - origin) <= 6, x <= origin + 50])
    assert problem.solve()[x] - origin == pytest.approx(math.log(2), abs=1e-5)


def test_a_fixed_decision_does_not_overflow_a_softplus():
    term = wd.WassersteinBall(u, [0], 0.5).max_expectation(sp.log(sp.exp(x) + sp.exp(u)))
    assert wd.evaluate(term, at={x: 1000}).value == pytest.approx(1000.5)


@pytest.mark.parametrize("origin", [1e4, 1_700_000_000])
@pytest.mark.parametrize("spelling", [sp.sympify, sp.expand])
def test_an_ellipse_keeps_its_size(origin, spelling):
    p, q = u - origin, v - origin
    support = spelling(p**2 - p * q + q**2 + 1) <= 13
    found = worst(q, [[origin, origin]], 100, support=support)
    assert found == pytest.approx(4, abs=1e-5)


@far
def test_a_small_jump_is_seen(origin):
    loss = sp.Piecewise((0, u < origin), (u - origin + 0.001, True))
    with pytest.raises(wd.ModelError, match="not continuous"):
        worst(loss, [origin], 1)


def test_a_small_jump_is_seen_beside_a_vast_break_point():
    loss = sp.Piecewise((0, u < 1), (u - 0.999, u < 1e9), (2 * u - 1e9 - 0.999, True))
    with pytest.raises(wd.ModelError, match="not continuous"):
        worst(loss, [0], 1)


def test_close_kinks_stay_apart():
    start = 1.7e12
    loss = wd.Max(0, u - start) - wd.Max(0, u - start - 1)
    assert worst(loss, [start + 5], 0) == pytest.approx(1)


@far
def test_a_sample_just_outside_the_support_is_refused(origin):
    for support in (u <= origin, (u - origin + 5) ** 2 <= 25):
        with pytest.raises(wd.DataError, match="outside the support"):
            worst(u, [origin - 9, origin + 0.01], 1, support=support)


@far
def test_a_sample_on_a_curved_boundary_is_admitted(origin):
    disc = (u - origin) ** 2 + (v - origin) ** 2 <= 1
    samples = origin + np.array([[0.6, 0.8], [-0.28, 0.96], [0.8, -0.6]])
    assert worst(v - origin, samples, 5, support=disc) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("vast", [1e8, 1e12, 1e15, 1e30])
@pytest.mark.parametrize("radius", [0, 0.5])
def test_a_vast_capacity_or_penalty_changes_nothing(vast, radius):
    rows = [own + hired + missing >= u, own <= 4, hired <= vast]
    cost = 0.002 * own + 0.005 * hired + vast * missing
    stage = wd.recourse(minimize=cost, over=[own, hired, missing], subject_to=rows)
    expected = (0.002 + 0.018) / 2 + 0.005 * radius
    assert worst(stage, [1, 6], radius, support=u <= 20) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_random_second_stages_with_vast_numbers(seed):
    random = np.random.default_rng(seed)
    yields, prices = random.uniform(0.2, 2, (2, 3)), random.uniform(0.001, 0.005, 3)
    demands, (capacity, penalty) = random.uniform(0, 9, (5, 2)), 10.0 ** random.integers(7, 16, 2)
    expected = [linprog(prices, -yields, -demand).fun for demand in demands]

    matrix = np.block([[yields, np.eye(2)], [-np.eye(3), np.zeros((3, 2))]])
    costs, rhs = np.r_[prices, penalty, penalty], np.c_[demands, np.full((5, 3), -capacity)]
    family = LinearFamily(matrix, np.zeros(5, bool), np.ones(5, bool))
    assert family.solve(costs[None], rhs)[0] == pytest.approx(expected)
    assert -family.dual.solve(-rhs, -costs[None])[0] == pytest.approx(expected)
    dual = np.vstack([matrix.T, -np.eye(5)]), np.r_[costs, np.zeros(5)], np.zeros(10, bool)
    assert (rhs @ vertices_and_rays(*dual, 1000)[0].T).max(axis=1) == pytest.approx(expected)


@pytest.mark.parametrize("origin, vast", [(0, 1e9), (1.7e9, 1e12)])
def test_a_small_shortage_is_not_lost_in_large_numbers(origin, vast):
    rows = [own >= u, own <= origin + 3, own + hired <= vast, hired <= vast]
    stage = wd.recourse(minimize=own + hired, over=[own, hired], subject_to=rows)
    with pytest.raises(wd.DataError, match="infeasible at a sample"):
        worst(stage, [origin + 2, origin + 4], 0)


def test_a_second_stage_is_read_back_at_unix_times():
    late = wd.recourse(minimize=missing, over=[missing], subject_to=[missing >= u - x])
    term = wd.WassersteinBall(u, [1.7e9], 0).max_expectation(late)
    result = wd.evaluate(term, at={x: 1.7e9})
    assert result.second_stage(late, {u: 1.7e9 + 1}).value == pytest.approx(1)


@far
def test_a_decision_tracks_far_samples(origin):
    regret = (x - u) ** 2 - 2 * (u - origin) ** 2
    term = wd.WassersteinBall(u, [origin + 1, origin + 3], 0).max_expectation(regret)
    assert wd.Problem(minimize=term).solve().value == pytest.approx(1 - 10, abs=1e-5)


@pytest.mark.parametrize(
    "loss, order, outcome",
    [
        (u**2 - 2 * u * x + 2 * x**2, 2, 4),
        ((x - u) ** 2 - 2 * u**2, 1, 2),
        (2 * x**2 - (x - u) ** 2, 1, 2),
    ],
    ids=str,
)
def test_a_quadratic_in_both_roles_keeps_its_curvature_in_each(loss, order, outcome):
    term = wd.WassersteinBall(u, [3], 1, order=order).max_expectation(loss)
    result = wd.Problem(minimize=term, subject_to=sp.Eq(x, 1)).solve()
    assert result.value == pytest.approx(float(loss.subs({x: 1, u: outcome})), abs=1e-5)
