import math
from math import inf, log, sqrt

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog

import wdro_compile as wd
from tests.atoms import brute_force

u, v = sp.symbols("u v", real=True)
p, q = sp.symbols("p q", positive=True)
HUBER = sp.Piecewise((u**2 / 2, abs(u) <= 1), (abs(u) - 0.5, True))


def conjugate(function):
    return wd.conjugate(function, sorted(function.free_symbols, key=str))


@pytest.mark.parametrize(
    "function",
    [
        3 * sp.exp(2 * u + 1) - u,
        (2 * u - 1) ** 4 / 5,
        abs(u - 1) ** 1.5 + 2,
        sp.expand((u - v) ** 2 + (v + 1) ** 2),
        (u - 1) ** 2 + u**2,
        -sp.log(3 - 2 * u) - 2 * u,
        -sp.sqrt(2 * u + 1) + 2 * u,
        (u + 1) ** -0.5 + u,
        1 / p + 2 * p,
        p**3,
        p * sp.log(p) + (2 * v + 1) ** 2,
        2 * sp.log(1 + sp.exp(u - 1)),
        sp.log(1 + sp.exp(u) + sp.exp(-v)),
        2 * sp.sqrt(4 + (u - 1) ** 2),
        sp.Matrix([u - 1, 2 * v + u]).norm(3),
        HUBER.subs(u, 2 * u - 1),
        sp.Max(u - 1, -2 * u),
        -sp.sqrt(p * q) + p + q,
        (u - 1) ** 2 / q + q,
    ],
    ids=str,
)
def test_an_atom_under_affine_changes_has_a_closed_form(function):
    symbols = sorted(function.free_symbols, key=str)
    dual, point = conjugate(function), np.array([0.3, -0.2][: len(symbols)])
    is_signed = np.array([bool(symbol.is_positive) for symbol in symbols])

    def gain(at):
        found = at @ point - brute_force.values(function, symbols, at)
        return np.where((at[:, is_signed] < 0).any(axis=1), -inf, found)

    expected = brute_force.highest(gain, -10, 10, len(symbols))
    assert dual(point) == pytest.approx(expected, abs=1e-6)
    formula = dual.expression.subs(dict(zip(dual.symbols, point, strict=True)))
    assert float(formula) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "function, point, expected",
    [
        (sp.exp(u), 0, 0),
        (sp.exp(u), -1e-12, inf),
        (-sp.log(u), 0, inf),
        (-sp.log(p), -1e-9, -1 + 9 * log(10)),
        (-sp.sqrt(u), 0, inf),
        (1 / p, 0, 0),
        (abs(u), 1, 0),
        (abs(u), 1 + 1e-9, inf),
        (abs(0.1 * u) + 0.2 * u, 0.3, 0),
        (HUBER, -1, 0.5),
        (sp.log(1 + sp.exp(u)), 1, 0),
        (sp.sqrt(1 + u**2), 1, 0),
        (sp.sqrt(u**2 + v**2), [0.6, 0.8], 0),
        (3 * u + 2, 3, -2),
        (3 * u + 2, 0, inf),
        (p, 0.5, 0),
        (sp.Max(u**2, v), [0, 1], 0),
        (sp.Max(u**2, v), [1, 1], inf),
        (sp.Max(u * sp.log(u), v), [-1, 1], 0),
        (sp.Max(u * sp.log(u), v), [1, 1], inf),
        (sp.exp(u) + abs(u), -1, 0),
        (sp.exp(u) + abs(u), -1.001, inf),
        (-sp.log(u) + abs(u - 1), 1, inf),
        (-sp.log(u) + abs(u - 1), 0.5, log(2)),
        (sp.cosh(u), 1, math.asinh(1) - sqrt(2)),
        (sp.Max(-u, u / 2, 2 * u - 3), 2, 3),
    ],
    ids=str,
)
def test_values_at_and_beyond_the_boundary(function, point, expected):
    assert conjugate(function)(point) == pytest.approx(expected, abs=1e-6)


def test_a_second_stage_is_given_by_its_definition():
    y = sp.Symbol("y", nonnegative=True)
    dual = wd.conjugate(wd.recourse(minimize=4 * y, over=y, subject_to=[y >= u - 1]), u)
    assert str(dual).startswith("f*(y) = sup over u of")
    assert [dual(2), dual(5)] == pytest.approx([2, inf])


def test_printing():
    assert str(conjugate(-sp.log(u))) == "f*(y) = -log(-y) - 1\n   if y < 0, and ∞ otherwise"
    minimisation = conjugate(u**2 + abs(u))
    assert minimisation.expression is None
    assert str(minimisation).startswith("f*(y) = inf over η of {η**2/4}")
    assert r"\inf_{{\eta}}" in minimisation._repr_latex_()


@pytest.mark.parametrize(
    "support, point, expected",
    [
        ([], [0, 0], 0),
        ([], [0, 1e-12], inf),
        ([abs(u) <= 1, v >= 2], [3, -1], 1),
        ([abs(u) <= 1, v >= 2], [3, 0], 3),
        ([abs(u) <= 1, v >= 2], [3, 1], inf),
        ([(u - 1) ** 2 + v**2 <= 4], [3, 4], 13),
        ([sp.expand((u - 1) ** 2 + 4 * v**2) <= 4], [3, 8], 13),
        ([u**2 + u * v + v**2 <= 3], [1, 0], 2),
        ([sp.sqrt(u**2 + v**2 + 9) <= 5], [0, 1], 4),
        ([2 * sp.Matrix([u, v]).norm(3) <= 2], [1, 1], 2 ** (2 / 3)),
        ([u**4 + v**4 <= 16], [1, 1], 2 * 2**0.75),
        ([abs(u) + 2 * abs(v - 1) <= 1], [1, 4], 6),
        ([u >= 1, v >= 0, u + 2 * v <= 3], [1, 3], 4),
        ([u >= 0, v >= 0, sp.Eq(u + v, 1)], [-2, -3], -2),
        ([u + v <= 1, u - v <= 1, u >= -3], [0, 1], 4),
        ([u + v <= 1], [2, 2], 2),
        ([u + v <= 1], [2, 1], inf),
        ([u**2 <= v], [1, -1], 0.25),
        ([u**2 <= v], [1, 0], inf),
        ([u**2 <= v], [0, 0], 0),
    ],
    ids=str,
)
def test_support_functions_in_closed_form(support, point, expected):
    sigma = wd.support_function(support, [u, v])
    assert sigma.expression is not None
    assert sigma(point) == pytest.approx(expected)


@pytest.mark.parametrize(
    "support, point, expected",
    [
        ([u**2 + v**2 <= 1, u >= 0], [-3, 4], 4),
        ([u**2 + v**2 <= 1, (u - 1) ** 2 + v**2 <= 1], [0, 1], sqrt(0.75)),
        ([u**2 <= v, v >= 1], [1, 0], inf),
        ([v <= sp.log(u), v <= u], [0, 1], inf),
    ],
    ids=str,
)
def test_support_functions_of_intersections(support, point, expected):
    assert wd.support_function(support, [u, v])(point) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("size, count", [(2, 1), (2, 3), (3, 2), (4, 1), (9, 1), (9, 6)])
def test_polytopes_against_a_linear_program(size, count):
    random, xi = np.random.default_rng(size + count), wd.vector("xi", size)
    matrix, points = random.normal(size=(count, size)), random.normal(size=(4, size))
    sigma = wd.support_function([matrix @ xi <= 1, xi >= -1, xi <= 5], xi)
    expected = [-linprog(-y, matrix, np.ones(count), bounds=(-1, 5)).fun for y in points]
    assert [sigma(y) for y in points] == pytest.approx(expected)


def test_points_are_matched_by_label_or_symbol():
    xi = wd.vector("xi", ["oil", "gas"])
    sigma = wd.support_function([xi >= 0, xi <= [1, 2]], xi)
    assert sigma({"gas": 1, "oil": 0}) == sigma({xi["gas"]: 1, xi["oil"]: 0}) == 2


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: wd.conjugate(sp.log(u), u), "not convex"),
        (lambda: wd.conjugate(u * v, u), "more than the given symbols"),
        (lambda: wd.conjugate("u**2", u), "never parsed"),
        (lambda: wd.conjugate(-sp.log(-1 - p), p), "defined nowhere"),
        (lambda: wd.conjugate(u**2, u)(math.nan), "finite numbers"),
        (lambda: wd.conjugate(u**2, u)([1, 2]), "entries"),
        (lambda: wd.support_function([u**2 >= 1], u), "not convex"),
        (lambda: wd.support_function([u + v >= 1, u + v <= 0], [u, v]), "empty"),
        (lambda: wd.support_function([], sp.Symbol("n", integer=True)), "integer"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(wd.WdroError, match=message):
        call()


@pytest.mark.parametrize(
    ("dual", "point", "expected"),
    [
        (lambda: conjugate(sp.exp(u) + 2), [0], -2),
        (lambda: conjugate(sp.log(1 + sp.exp(u))), [1], 0),
        (lambda: wd.support_function(u**2 <= v, [u, v]), [0, 0], 0),
        (lambda: wd.support_function(u**2 <= v, [u, v]), [1, 0], inf),
        (lambda: wd.support_function(u**2 <= v, [u, v]), [2, -1], 1),
    ],
)
def test_expression_takes_limits_on_the_boundary(dual, point, expected):
    dual = dual()
    assert float(dual.expression.subs(zip(dual.symbols, point, strict=True))) == expected


def test_constants_are_printed_as_one_number():
    assert str(conjugate(u**4 / 4)) == "f*(y) = 3*Abs(y)**(4/3)/4"
