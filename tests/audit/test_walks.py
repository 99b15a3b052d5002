"""Both arithmetics, beside sympy's own evaluation."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.audit.floats import FloatWalk
from wdro_compile.audit.intervals import Enclosure, IntervalWalk, Undefined

u, v = sp.symbols("u v")
POINTS = [(0.5, 2.0), (1.5, 0.25), (3.0, 3.5)]


def enclosure(expression, **point):
    given = {sp.Symbol(name): Enclosure.around(value, 1e-12) for name, value in point.items()}
    return IntervalWalk(given, 1e-12).value(expression)


@pytest.mark.parametrize(
    "expression",
    [
        u + 0.3 * v - sp.pi * u * v / 7 - 2.5 * u**2,
        (u - v) ** 2 + (u - v) ** 3 + (u - v) ** -2.0 + 1 / (u - v),
        sp.sqrt(u) * v**1.5 + 2**u + u**v,
        sp.log(sp.exp(u) + sp.cosh(v)),
        wd.Max(u, v, 1) - sp.Min(u, 2 * v) + sp.Abs(u - v) + sp.re(u) + sp.im(v),
        sp.Piecewise((u, (u < 1) & ~(v <= 1)), (v, (u > 2) ^ (v > 3)), (-1, True)),
        sp.Piecewise((u, sp.Eq(u, v) | sp.Ne(u, 1) & (v > 1)), (v, True)),
    ],
    ids=str,
)
def test_values(expression):
    expected = [float(expression.subs({u: a, v: b})) for a, b in POINTS]
    columns = dict(zip((u, v), np.transpose(POINTS), strict=True))
    assert FloatWalk(columns, len(POINTS)).value(expression) == pytest.approx(expected)
    for (a, b), value in zip(POINTS, expected, strict=True):
        found = enclosure(expression, u=a, v=b)
        assert found.low <= value <= found.high <= found.low + 1e-8


def test_floats_give_up_where_intervals_go_on():
    for expression, value in (sp.exp(u - 1000.0), math.e), (sp.erf(u / 1001), math.erf(1)):
        with np.errstate(all="ignore"):
            assert math.isnan(FloatWalk({u: 1001.0}).value(expression))
        assert float(enclosure(expression, u=1001.0).middle) == pytest.approx(value)


def test_domain():
    with pytest.raises(Undefined):
        enclosure(sp.log(u - 1), u=0.5)
    assert enclosure(sp.sqrt(u - 1), u=1.0) == Enclosure()


@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_second_stage_with_a_vast_capacity_and_penalty(unit):
    a, b, short = sp.symbols("a b short", nonnegative=True)
    rows = [sp.Eq(a + b + short, u), a <= 3 * unit, 2 * (b - v) <= 1e8 * unit]
    cost = wd.recourse(minimize=a + 4 * b + 1e9 * short + v, over=[a, b, short], subject_to=rows)
    found = FloatWalk({u: unit * np.array([2.0, 5.0]), v: unit}, 2).value(cost)
    assert found / unit == pytest.approx([3, 12])
    assert float(enclosure(cost, u=5 * unit, v=unit).middle) / unit == pytest.approx(12)


def test_infeasible_second_stage_is_not_known():
    a = sp.Symbol("a", nonnegative=True)
    cost = wd.recourse(minimize=a, over=a, subject_to=a <= u)
    assert math.isnan(FloatWalk({u: -1.0}).value(cost))
