"""Books of options with positions of either sign, against linear programs over grids."""

import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import assert_in_ball, distances, lattice, near, numeric, read_and_solve

u, v = sp.symbols("u v")
SAMPLES = np.array([[1.0, 3], [2, 2], [3, 0.5], [0.5, 1]])
BOX = [u >= 0, u <= 4, v >= 0, v <= 4]
POINTS = lattice(*[np.linspace(0, 4, 17)] * 2)  # they hold every corner of a cell
CALLS = [wd.Max(u - 1, 0), wd.Max(u - 2.5, 0), wd.Max(2 - v, 0), abs(v - 3)]
EXOTICS = [wd.Max(u, v), wd.Max(u + v - 4, 0), wd.Min(wd.Max(u - 1, 0), 1)]
DEBT = wd.Min(u, 2) - v / 2


def by_hand(payoffs, norm, order, alpha):
    held, price, threshold = cp.Variable(len(payoffs)), cp.Variable(nonneg=True), cp.Variable()
    table = np.transpose([numeric(payoff, [u, v])(POINTS) for payoff in payoffs])
    losses = numeric(DEBT, [u, v])(POINTS) - (table - 0.7) @ held
    tail, costs = threshold + cp.pos(losses - threshold) / alpha, distances(SAMPLES, POINTS, norm)
    if order == math.inf:
        worst = sum(cp.max(tail[np.flatnonzero(row <= 0.5)]) for row in costs) / 4
    else:
        worst = 0.5 * price + sum(cp.max(tail - price * row) for row in costs) / 4
    return cp.Problem(cp.Minimize(worst), [cp.abs(held) <= 1]).solve(solver="HIGHS")


def book(payoffs, held):
    return DEBT - sum(h * (payoff - 0.7) for h, payoff in zip(held, payoffs, strict=True))


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize(
    ("payoffs", "norm", "order", "alpha"),
    [
        (CALLS, 1, 1, 1),
        (CALLS, 1, 1, 0.4),
        (CALLS, math.inf, 1, 0.4),
        (CALLS, math.inf, math.inf, 1),
        (CALLS[:1] + EXOTICS, 1, 1, 0.4),
    ],
)
@pytest.mark.parametrize("declare", [wd.vector, wd.array])
def test_a_book_is_exact(payoffs, norm, order, alpha, declare):
    held, ball = (
        declare("held", 4),
        wd.WassersteinBall([u, v], SAMPLES, 0.5, norm, BOX, order=order),
    )
    term = ball.max_cvar(book(payoffs, held), alpha)
    result = wd.Problem(minimize=term, subject_to=abs(held) <= 1).solve()
    assert result.exact and result.value == near(by_hand(payoffs, norm, order, alpha))
    assert result[term] == near(result.value)
    assert_in_ball(result.worst_case(), ball, norm, order)


def test_without_a_support_the_steepest_stretch_sets_the_price():
    held = wd.array("held", 2)
    ball = wd.WassersteinBall(u, [3.0], radius=0.1)
    spread = ball.max_expectation(held[0] * wd.Max(u - 1, 0) + held[1] * wd.Max(u - 2, 0))
    for position, value in [([1, 1], 3 + 0.2), ([1, -3], -1 + 0.2), ([-1, 1], -1 + 0.05)]:
        assert wd.Problem(minimize=spread, subject_to=held == position).solve().value == near(value)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
def test_the_textbook_form_and_the_dual_agree(tmp_path):
    held = wd.vector("held", 4)
    term = wd.WassersteinBall([u, v], SAMPLES, 0.5, support=BOX).max_cvar(book(CALLS, held), 0.4)
    problem, truth = wd.Problem(minimize=term, subject_to=abs(held) <= 1), by_hand(CALLS, 1, 1, 0.4)
    for options in ({}, {"compact": False}, {"dual": True}):
        problem.write(tmp_path / "book.lp", **options)
        assert read_and_solve(tmp_path / "book.lp").getObjectiveValue() == near(truth)
    assert "same optimal value" in str(problem.explain())


def test_the_cheapest_hedge_that_always_covers_a_claim():
    held, cash = wd.vector("held", 2), sp.Symbol("cash")
    payoff = cash + held[0] * wd.Max(u - 1, 0) + held[1] * wd.Max(u - 3, 0)
    ball = wd.WassersteinBall(u, [2.0], radius=0.1, support=u >= 0)
    cost = cash + 1.1 * held[0] + 0.1 * held[1]
    claim = wd.Min(wd.Max(u - 1, 0), 2)  # long the first call and short the second
    result = wd.Problem(minimize=cost, subject_to=ball.always(payoff >= claim)).solve()
    assert result.exact and result.value == near(1.0) and result[held] == near([1, -1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
def test_the_cvar_of_a_book_on_many_underlyings():
    strikes, grid = np.array([1, 2, 3]), np.linspace(0, 4, 9)
    samples = np.random.default_rng(0).choice(grid, (5, 12))
    prices, held = wd.vector("price", 12), wd.vector("held", 36)
    calls = [wd.Max(price - int(strike), 0) for price in prices for strike in strikes]
    loss = sum(abs(price - 2) for price in prices) - sum(
        h * (c - 0.6) for h, c in zip(held, calls, strict=True)
    )
    term = wd.WassersteinBall(prices, samples, 0.5, support=abs(prices - 2) <= 2).max_cvar(
        loss, 0.4
    )
    result = wd.Problem(minimize=term, subject_to=abs(held) <= 1).solve()

    own, price, threshold = cp.Variable((12, 3)), cp.Variable(nonneg=True), cp.Variable()
    parts = abs(grid - 2)[None] - own @ (np.maximum(grid - strikes[:, None], 0) - 0.6)
    worst = [cp.sum(cp.max(parts - price * abs(grid - row[:, None]), axis=1)) for row in samples]
    cvar = threshold + (0.5 * price + sum(cp.pos(w - threshold) for w in worst) / 5) / 0.4
    truth = cp.Problem(cp.Minimize(cvar), [cp.abs(own) <= 1]).solve(solver="HIGHS")
    assert result.exact and result.value == near(truth)


def test_a_second_stage_beside_a_book_or_a_wave():
    held, rushed = sp.Symbol("held"), sp.Symbol("rushed", nonnegative=True)
    stage = wd.recourse(minimize=2 * rushed, over=rushed, subject_to=rushed >= u - 2 - held)
    ball = wd.WassersteinBall(u, [1, 3], 0.3, support=abs(u - 2) <= 2)
    for beside in (held * abs(u - 1), held**2 + sp.sin(u)):
        staged, written = (
            wd.Problem(minimize=held**2 + ball.max_expectation(cost + beside)).solve().value
            for cost in (stage, 2 * wd.Max(u - 2 - held, 0))
        )
        assert staged == near(written, 1e-4)
