"""Where a loss and a symbol are defined."""

import pytest
import sympy as sp

import wdro_compile as wd

u = sp.Symbol("u")
k = sp.Symbol("k", nonnegative=True)
BALL = wd.WassersteinBall(u, [1], radius=3)


@pytest.mark.parametrize(
    "term, level, expected",
    [
        (BALL.max_expectation(k * sp.sqrt(u) - u), 0, 0),
        (BALL.max_expectation(k * sp.log(u + 1) - u), 0, 1),
        (BALL.max_expectation(-k * u**1.5 - u), 0, 0),
        (BALL.max_expectation(sp.sqrt(u) - k * sp.sqrt(u) - u), 1, 0),
        (BALL.max_expectation(k * wd.Min(sp.sqrt(u), 1) - u), 0, 0),
        (BALL.max_expectation(k * wd.Max(sp.sqrt(u), 0) - u), 0, 2),
        (BALL.max_expectation(k * wd.Max(sp.sqrt(u), sp.sqrt(u + 1)) - u), 0, 1),
        (BALL.max_expectation(wd.Max(k * sp.sqrt(u) - u, -7)), 0, 0),
        (BALL.max_cvar(k * sp.sqrt(u) - u, 0.5), 0, 0),
        (-BALL.min_expectation(u - k * sp.sqrt(u)), 0, 0),
    ],
    ids=str,
)
def test_a_function_keeps_its_domain_where_its_factor_is_zero(term, level, expected):
    result = wd.Problem(minimize=term, subject_to=sp.Eq(k, level)).solve()
    assert result.value == pytest.approx(expected, abs=1e-5)
    assert wd.evaluate(term, at={k: level}).value == pytest.approx(expected, abs=1e-5)


def test_the_worst_case_stays_in_a_vanished_domain():
    result = wd.evaluate(BALL.max_expectation(k * sp.sqrt(u) - u), at={k: 0})
    assert result.worst_case().atoms.ravel() == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize("sign", ["nonnegative", "positive", "nonpositive", "negative"])
def test_an_extended_sign_is_a_sign(sign):
    signed = sp.Symbol("signed", **{f"extended_{sign}": True})
    side = 1 if sign in ("nonnegative", "positive") else -1
    assert wd.Problem(minimize=side * signed).solve().value == pytest.approx(0)
    ball = wd.WassersteinBall(signed, [side], radius=4)
    assert wd.evaluate(ball.min_expectation(side * signed)).value == pytest.approx(0)
