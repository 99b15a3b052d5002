"""A change of units changes the answer by that factor and nothing else."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.markets import market, portfolio

u, x = sp.symbols("u x", real=True)
UNITS = [1e-10, 1e-6, 1e9, 1e16]


def relatively(value, tolerance=1e-6):
    return pytest.approx(value, rel=tolerance, abs=0)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("loss", "samples", "radius", "expected"),
    [
        (lambda s: wd.Max(0, u - s), [0], 0.5, lambda s: 0.375 * s),
        (lambda s: sp.sqrt(u), [1, 4], 0.5, lambda s: (2**0.5 + 2) / 2 * s**0.5),
        (lambda s: sp.log(u), [1, 3], 0.5, lambda s: math.log(6**0.5 * s)),
        (lambda s: -((u - 2 * s) ** 2), [0, 4], 1, lambda s: -(s**2)),
        (lambda s: -1 / u, [1], 1, lambda s: -0.5 / s),
        (lambda s: -sp.exp(u / s), [2], 1, lambda s: -math.e),
        (lambda s: -u * sp.log(u / s), [1], 0.5, lambda s: s * math.log(2) / 2),
    ],
    ids=["hinge", "root", "log", "square", "reciprocal", "exp", "entropy"],
)
def test_closed_forms(loss, samples, radius, expected, unit):
    support = [u >= 0, u <= 4 * unit]
    ball = wd.WassersteinBall(u, np.array(samples) * unit, radius * unit, support=support)
    result = wd.evaluate(ball.max_expectation(loss(unit)))
    assert result.value == relatively(expected(unit))
    worst = result.worst_case()
    losses = [float(loss(unit).subs(u, atom)) for (atom,) in worst.atoms]
    assert worst.probabilities @ losses == relatively(expected(unit), 1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_every_column_decision_and_row_in_units_of_its_own(seed):
    random = np.random.default_rng(seed)
    samples, slopes, offsets = (
        random.normal(size=(6, 3)),
        random.normal(size=(3, 3, 3)),
        random.normal(size=(3, 3)),
    )
    norm, order = [1, 2, math.inf][seed % 3], [1, 1, 1, 2][seed % 4]

    def solved(columns, decisions, cost, row):
        xi, y = wd.vector("xi", 3), wd.vector("y", 2)
        plain_xi, plain_y = xi / columns, [*(y / decisions), 1]
        loss = wd.Max(
            (a @ plain_y) @ plain_xi + b @ plain_y for a, b in zip(slopes, offsets, strict=True)
        )
        support = [plain_xi >= -4, sum(plain_xi) <= 8]
        cost_norm = wd.ScaledNorm(row / columns, norm)
        ball = wd.WassersteinBall(xi, samples * columns, 0.3 * row, cost_norm, support, order=order)
        constraints = [row * (y / decisions) >= -row, row * sum(plain_y) <= 2 * row]
        objective = cost * (ball.max_cvar(loss, 0.5) + (seed % 2) * plain_y[0] ** 2 + 10)
        return wd.Problem(minimize=objective, subject_to=constraints).solve().value / cost

    units = 10.0 ** random.integers(-9, 10, 7)
    assert solved(units[:3], units[3:5], *units[5:]) == relatively(
        solved(np.ones(3), np.ones(2), 1, 1)
    )


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize("far", [1e6, 1e12, 1e20])
def test_limits_that_are_far_away_change_nothing(far, norm):
    xi, w = wd.vector("xi", 4), wd.vector("w", 4, nonnegative=True)

    def solved(support, constraints):
        ball = wd.WassersteinBall(xi, market(20, 4), 0.01, norm, [xi >= -1, support])
        risk = ball.max_mean_cvar(-w.dot(xi), 0.2, 10)
        return wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(w), 1), constraints]).solve().value

    assert solved([], w <= far) == relatively(solved([], []))
    assert solved(xi <= far, []) == relatively(solved([], []))


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("radius", [1e-14, 1e-9, 1e6, 1e12])
def test_extreme_radii(radius, norm):
    samples = market(20, 4)
    value = portfolio(samples, radius, norm)[0].solve().value
    # A huge ball holds the total loss of every asset, whose mean plus ten CVaRs is 11.
    assert value == relatively(11 if radius > 1 else portfolio(samples, 0)[0].solve().value)


@pytest.mark.parametrize("shift", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("loss", [sp.Abs(u - x), sp.sqrt(1 + (u - x) ** 2)], ids=str)
def test_samples_far_from_zero(loss, shift):
    def solved(centre):
        ball = wd.WassersteinBall(u, centre + np.array([0.0, 1, 5]), 0.5)
        return wd.Problem(minimize=ball.max_expectation(loss)).solve().value

    assert solved(shift) == relatively(solved(0))


@pytest.mark.parametrize("unit", UNITS)
def test_integers_probabilities_and_second_stages(unit):
    order, y = sp.Symbol("order", integer=True), sp.Symbol("y", nonnegative=True)
    ball = wd.WassersteinBall(u, np.array([2.5, 4.5]) * unit, 0.1 * unit)
    profit = ball.min_expectation(3 * wd.Min(order * unit, u) - order * unit)
    assert wd.Problem(maximize=profit).solve().value == relatively(5.45 * unit)
    assert wd.evaluate(ball.max_probability(u > 5 * unit)).value == relatively(0.2)
    rush = wd.recourse(minimize=4 * y, over=y, subject_to=[x + y >= u])
    assert wd.Problem(minimize=x + ball.max_expectation(rush)).solve().value == relatively(
        4.9 * unit
    )
    safe = ball.max_probability(u >= x) <= 0.2
    assert wd.Problem(minimize=x, subject_to=safe).solve().value == relatively(5 * unit)


@pytest.mark.parametrize("size", [1e-6, 1, 1e4, 1e8])
def test_curved_objectives_whose_optimum_is_large_or_small(size):
    p = sp.Symbol("p", positive=True)
    assert wd.Problem(minimize=(x - size) ** 2 + x * size).solve().value == relatively(
        0.75 * size**2
    )
    assert wd.Problem(minimize=p + size**2 / p).solve().value == relatively(2 * size)
    assert wd.Problem(maximize=sp.log(p) - p / size).solve().value == relatively(math.log(size) - 1)
    assert wd.Problem(maximize=sp.sqrt(p), subject_to=p <= size).solve().value == relatively(
        size**0.5
    )


@pytest.mark.parametrize("level", [-30, -5, 5, 30])
def test_exponentials_far_from_one(level):
    result = wd.Problem(minimize=sp.exp(x), subject_to=x >= level).solve()
    assert result.value == relatively(math.exp(level))
    ball = wd.WassersteinBall(u, [level + 1, level + 1], 1)
    assert wd.evaluate(ball.max_expectation(-sp.exp(u))).value == relatively(-math.exp(level))


@pytest.mark.parametrize("goal", [sp.log, sp.sqrt])
def test_slow_unbounded_growth_is_never_given_a_number(goal):
    with pytest.raises(wd.SolveError):
        wd.Problem(maximize=goal(x)).solve().value  # noqa: B018


@pytest.mark.parametrize("big", [1e4, 1e9, 1e13])
def test_a_big_m_of_the_users_own_does_not_leak(big):
    is_open, made = (
        wd.vector("open", 3, integer=True, nonnegative=True),
        wd.vector("made", 3, nonnegative=True),
    )
    unmet = wd.WassersteinBall(u, [2, 4], 0.5).max_expectation(wd.Max(0, u - sum(made)))
    cost = is_open.dot([9, 7, 8]) + made.dot([1, 2, 1.5]) + 10 * unmet
    result = wd.Problem(minimize=cost, subject_to=[made <= big * is_open, is_open <= 1]).solve()
    assert result.value == relatively(9 + 4 + 5)


@pytest.mark.parametrize("size", [1e6, 3e9, 1e12])
def test_an_integer_decision_that_is_huge(size):
    order = sp.Symbol("order", integer=True, nonnegative=True)
    ball = wd.WassersteinBall(u, np.arange(1, 11) * size + 0.3, 0.5 * size)
    result = wd.Problem(minimize=ball.max_expectation(wd.Max(order - u, 4 * (u - order)))).solve()
    assert (result.status, result.value) == ("optimal", relatively(6 * size))


def test_decimal_budgets_that_integers_meet_exactly():
    n, m = sp.symbols("n m", integer=True, nonnegative=True)
    assert wd.Problem(maximize=n + m, subject_to=1.1 * n + 2.2 * m <= 3.3).solve().value == 3
    assert wd.Problem(minimize=n, subject_to=sp.Eq(0.1 * n, 0.3)).solve().value == 3
