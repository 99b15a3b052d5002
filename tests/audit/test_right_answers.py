"""Right answers on edges, kinks and tolerances must pass. So must those of all other tests."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.audit.answer import audit

u, v, x, y = sp.symbols("u v x y")


def test_samples_on_the_edge_of_an_event_but_for_rounding():
    ball = wd.WassersteinBall([u, v], [[0.1, 0.2], [0.0, 0.0]], 0)
    assert wd.evaluate(ball.max_probability(u + v <= 0.3)).value == 1
    assert wd.evaluate(ball.max_probability(u + v > 0.3)).value == 0


def test_open_event_counts_as_its_closure():
    ball = wd.WassersteinBall(u, [1, 3], 1e-3)
    assert wd.evaluate(ball.max_probability(u > 3)).value == pytest.approx(0.5005)


def test_sample_outside_the_domain_of_one_piece():
    ball = wd.WassersteinBall(u, [-1, 0, math.e], 0)
    assert wd.evaluate(ball.max_expectation(wd.Max(sp.log(u), 0))).value == pytest.approx(1 / 3)


def test_sample_without_weight_outside_the_domain():
    ball = wd.WassersteinBall(u, [-1, 4], 0, weights=[0, 1])
    assert wd.evaluate(ball.max_expectation(sp.sqrt(u))).value == pytest.approx(2)


def test_jump_at_a_sample():
    loss = sp.Piecewise((1, u < 2), (5, True)) + sp.floor(u)
    assert wd.evaluate(wd.WassersteinBall(u, [1, 2], 0).max_expectation(loss)).value == 4.5


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_perfect_fit(unit):
    ball = wd.WassersteinBall([u, v], unit * np.array([[1, 3], [2, 6], [5, 15]]), 0)
    result = wd.Problem(minimize=ball.max_expectation(sp.expand((v - x * u) ** 2))).solve()
    assert result[x] == pytest.approx(3, rel=1e-4)


def test_apex_of_a_restated_cone():
    t = sp.Symbol("t", nonnegative=True)
    result = wd.Problem(minimize=t, subject_to=[x**2 + y**2 <= t**2, sp.Eq(x, y)]).solve()
    assert result.value == pytest.approx(0, abs=1e-7)


def test_sign_that_the_decisions_miss_by_a_tolerance():
    """The pieces are right only where x ≥ y, and so is the root."""
    term = wd.WassersteinBall(u, [-1, 2], 0.5).max_expectation((x - y) * sp.Abs(u))
    constraints = [x >= y, sp.sqrt(x - y) >= 0, sp.Eq(y, 0)]
    result = wd.Problem(minimize=term, subject_to=constraints).solve()
    strayed = {d: -1e-9 * (d.symbol == x) for d in result._outcome.decisions}
    assert audit(result._model, replace(result._outcome, decisions=strayed)) is None
