"""Objectives that improve without end along a curve, and some that only seem to."""

import math

import pytest
import sympy as sp

import wdro_compile as wd

a, b, c = sp.symbols("a b c", nonnegative=True)


@pytest.mark.parametrize("weight", [1, 1e6, 1e12])
@pytest.mark.parametrize(
    "gain", [sp.log(1 + a), sp.sqrt(a), a**0.3, sp.log(1 + sp.log(1 + a))], ids=str
)
def test_slow_growth_beside_a_large_term(gain, weight):
    assert wd.Problem(maximize=gain + weight * b, subject_to=b <= 1).solve().status == "unbounded"


def test_growth_along_two_decisions():
    problem = wd.Problem(maximize=sp.log(1 + a) + 1e6 * (b + a - c), subject_to=[b <= 1, a <= c])
    assert problem.solve().status == "unbounded"


@pytest.mark.parametrize(
    ("gain", "expected"),
    [(wd.Min(sp.log(1 + a), 3), 3), (sp.log(a) - a / 1e6, math.log(1e6) - 1), (-sp.exp(-a), 0)],
    ids=str,
)
def test_growth_that_ends(gain, expected):
    result = wd.Problem(maximize=gain + 1e3 * b, subject_to=b <= 1).solve()
    assert result.value == pytest.approx(expected + 1e3, rel=1e-7)
