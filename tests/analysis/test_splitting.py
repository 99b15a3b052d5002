"""Losses that are maxima of concave pieces only after some algebra, and those that are not."""

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import lattice, near, numeric, worst_on_points

u, v, x, y = sp.symbols("u v x y", real=True)
p = sp.Symbol("p", nonnegative=True)
SAMPLES = [[0, 1], [2, -1], [1, 1]]
BALL = wd.WassersteinBall([u, v], SAMPLES, 0.5, support=[u >= 0, u <= 3, v >= -2, v <= 2])
POINTS = lattice(np.arange(0, 3.01, 0.125), np.arange(-2, 2.01, 0.125))


@pytest.mark.parametrize(
    "loss",
    [
        -wd.Min(p, u),
        wd.Min(p + u, p + 2 - u),  # a shared summand
        wd.Min(p * u + 1, p * u + v),
        wd.Min(p * u, p * v + p),  # a shared factor
        wd.Min(p * u + v, 2 * p + v),
        wd.Min(abs(u - p) + v, abs(u - p) + 1),
        wd.Min(wd.Max(p, u), wd.Max(p, v)),
        p - 3 * wd.Min(p, u) - 0.5 * wd.Max(p - u, 0),  # sales and salvage bend at one place
        3 * wd.Max(u - p, 0) - abs(p - u),
        p * abs(v - 1),
        (2 - p) * wd.Min(u, v),  # the constraint p ≤ 2 gives the factor its sign
        abs(p - 1) * u,  # the support gives the factor its sign
        (v + 2) * wd.Max(p - 1, 0),
        wd.Max(wd.Min(u, 1) - p, -abs(v) + p),
    ],
    ids=str,
)
@pytest.mark.parametrize("radius", [0, 0.5])
def test_value_at_each_decision_agrees_with_a_grid(loss, radius):
    ball = BALL if radius else wd.WassersteinBall([u, v], SAMPLES, 0, support=[u >= 0, v >= -2])
    for decision in (0, 0.5, 2):
        constraints = [p <= 2, sp.Eq(p + x, decision), sp.Eq(x + y, 0), sp.Eq(x - y, 0)]
        result = wd.Problem(minimize=ball.max_expectation(loss), subject_to=constraints).solve()
        losses = numeric(loss.subs(p, decision), [u, v])(POINTS)
        assert result.value == near(worst_on_points(losses, POINTS, SAMPLES, radius))


def test_many_hinges_in_one_quantity_keep_few_pieces():
    strikes, amounts = np.arange(1, 41) / 16, np.random.default_rng(0).uniform(0.5, 2, 40)
    loss = sum(
        amount * wd.Max(0, u - strike) for amount, strike in zip(amounts, strikes, strict=True)
    )
    problem = wd.Problem(minimize=BALL.max_expectation(loss))
    assert len(problem.to_pyomo().term0.epigraph) == 41 * len(SAMPLES)
    assert problem.solve().value == near(
        worst_on_points(numeric(loss, [u, v])(POINTS), POINTS, SAMPLES, 0.5)
    )


def test_summands_grow_linearly_and_share_one_budget():
    def problem(periods):
        xi = wd.vector("xi", periods)
        ball = wd.WassersteinBall(xi, np.zeros((4, periods)), 2, support=[xi >= -4, xi <= 4])
        return wd.Problem(minimize=ball.max_expectation(sum(wd.Max(0, s - 1) for s in xi)))

    assert problem(60).to_pyomo().nconstraints() == 2 * problem(30).to_pyomo().nconstraints()
    assert problem(60).solve().value == near(1.5)


def test_a_convex_and_a_concave_summand():
    ball = wd.WassersteinBall([u, v], [[0, 1]], 8)
    # The root is worth moving up to 4, where its slope falls to the softplus's 1.
    loss = sp.log(1 + sp.exp(u)) + 4 * sp.sqrt(v)
    assert wd.evaluate(ball.max_expectation(loss)).value == near(np.log(2) + 8 + 5)


@pytest.mark.parametrize(
    ("options", "coupling"),
    [
        ({"norm": 2}, "the norm"),
        ({"support": lambda xi: sum(xi) <= 5}, "the support"),
        ({"order": 2}, "order 2"),
        ({"shared": 1}, r"share, such as `xi\[0\]`"),
    ],
)
def test_an_export_names_what_couples_the_maxima(options, coupling):
    xi = wd.vector("xi", 40)
    support = options.get("support", lambda xi: xi <= 5)(xi)
    ball = wd.WassersteinBall(
        xi, np.zeros((2, 40)), 1, options.get("norm", 1), support, order=options.get("order", 1)
    )
    loss = sum(wd.Max(0, s + options.get("shared", 0) * xi[0] - 1) for s in xi[1:])
    with pytest.raises(wd.ModelError, match=rf"pieces(.|\n)*{coupling}"):
        wd.Problem(minimize=ball.max_expectation(loss)).to_pyomo()


def test_limits_can_be_changed(monkeypatch):
    ball = wd.WassersteinBall([u, v], [[0, 0], [1, 2]], 1, norm=2, support=u <= 3)
    term = ball.max_expectation(abs(u - v) + abs(u + v - 1))
    monkeypatch.setattr(wd.limits, "pieces", 3)
    with pytest.raises(wd.ModelError, match="more than 3 pieces"):
        wd.Problem(minimize=term).to_pyomo()
    monkeypatch.setattr(wd.limits, "pieces", 4)
    monkeypatch.setattr(wd.limits, "nonzeros", 20)
    with pytest.raises(wd.ModelError, match=r"wd\.limits\.nonzeros"):
        wd.Problem(minimize=term).to_pyomo()


def test_nesting_has_a_limit():
    def nested(depth):
        expression = u
        for level in range(depth):
            expression = (
                wd.Max(expression - 1, -level) if level % 2 else wd.Min(expression + 1, 50 + level)
            )
        return wd.WassersteinBall(u, [0], 1).max_expectation(expression)

    assert wd.evaluate(nested(40)).value == near(1)
    with pytest.raises(wd.ModelError, match="nested too deeply"):
        wd.evaluate(nested(80))


def test_small_hinges_are_not_lost_beside_a_huge_one():
    loss = sum(wd.Max(0, u - k) for k in range(8)) + 1e9 * wd.Max(0, u - 1e6)
    samples = np.arange(1.0, 11)[:, None]
    ball = wd.WassersteinBall(u, samples, 0.1, support=u <= 1e6 + 1, order="inf")
    assert wd.evaluate(ball.max_expectation(loss)).value == near(
        numeric(loss, [u])(samples + 0.1).mean()
    )


def test_waiting_times_branch_once_per_patient():
    durations, waits = wd.vector("duration", 8), [0]
    for duration in durations:
        waits.append(wd.Max(waits[-1] + duration - 1, 0))
    samples = np.random.default_rng(0).uniform(0, 2, (2, 8))
    ball = wd.WassersteinBall(durations, samples, 0.1, support=durations <= 20)
    problem = wd.Problem(minimize=ball.max_expectation(sum(waits)))
    assert len(problem.to_pyomo().term0.epigraph) == 2 * 2**8
    # A delay of the first patient can reach all eight.
    assert problem.solve().value == near(numeric(sum(waits), durations)(samples).mean() + 0.8)
