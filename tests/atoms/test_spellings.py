"""Functions as people type them and as sympy rewrites them, wherever they can stand."""

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.atoms import brute_force

HALF = sp.Rational(1, 2)
SIGNS = {"plain": {}, "real": {"real": True}, "positive": {"positive": True}}
REWRITES = [lambda f: f, sp.expand, sp.factor, sp.simplify]
SAMPLES = np.array([[0.8, 2.2], [1.5, 1.0], [2.6, 1.7]])

HUBERS = {
    "by size": lambda z: sp.Piecewise((z**2 / 2, abs(z) <= 1), (abs(z) - HALF, True)),
    "tails first": lambda z: sp.Piecewise((abs(z) - 0.5, abs(z) > 1), (0.5 * z**2, True)),
    "in three": lambda z: sp.Piecewise((-z - HALF, z < -1), (z**2 / 2, z <= 1), (z - HALF, True)),
    "between": lambda z: sp.Piecewise((z * z / 2, (z >= -1) & (z <= 1)), (abs(z) - HALF, True)),
    "by square": lambda z: sp.Piecewise((z**2 / 2, z**2 <= 1), (sp.sqrt(z**2) - HALF, True)),
    "no default": lambda z: sp.Piecewise((z**2.0 / 2, abs(z) < 1), (abs(z) - 0.5, abs(z) >= 1)),
}

# Each is convex where u and v lie between 0.5 and 3.
CONVEX = {
    "cross terms": lambda u, v: (u - v) ** 2 + (u - 1) ** 2 / 2,
    "float square": lambda u, v: (0.3 * u - 0.7 * v + 1) ** 2.0,
    "revenue": lambda u, v: -u * (4 - u - v) - v * (5 - 2 * v),
    "matrix form": lambda u, v: (sp.Matrix([[u, v]]) @ sp.Matrix([[2, 1], [1, 3]])).dot([u, v]),
    "2-norm": lambda u, v: sp.Matrix([u - 1, v - 2]).norm(),
    "3-norm": lambda u, v: sp.Matrix([u - 1, v - 2]).norm(3),
    "4-norm": lambda u, v: sp.Matrix([u, v]).norm(4),
    "1.5-norm": lambda u, v: (abs(u - 1) ** 1.5 + abs(v - 2) ** 1.5) ** (1 / 1.5),
    "largest size": lambda u, v: sp.Matrix([u - 1, v - 2]).norm(sp.oo),
    "float root": lambda u, v: (u**2 + v**2) ** 0.5,
    "pseudo-Huber": lambda u, v: 4 * (sp.sqrt(1 + ((u - v) / 2) ** 2) - 1),
    "cubed size": lambda u, v: abs(u - 1) ** 3,
    "cube": lambda u, v: (u + 1) ** 3,
    "root of a square": lambda u, v: sp.sqrt((u - v) ** 2),
    "roots": lambda u, v: -sp.sqrt(2 * u + 1) - sp.cbrt(v),
    "Cobb-Douglas": lambda u, v: -(u**0.3) * v**0.6,
    "mean": lambda u, v: -sp.sqrt(u * (v + 1)),
    "reciprocals": lambda u, v: 1 / u + 2 / (v + 1),
    "over a shifted line": lambda u, v: (u + v) ** 2 / (v + 1),
    "log of nested powers": lambda u, v: -sp.log(sp.sqrt((u + 1) ** 1.3)),
    "saturation": lambda u, v: -u / (1 + u),
    "over linear": lambda u, v: (u - 1) ** 2 / v,
    "inverse root": lambda u, v: 1 / sp.sqrt(u * v),
    "logarithms": lambda u, v: -sp.log(u) - 2 * sp.log(1 + v),
    "base 2": lambda u, v: -sp.log(u + v, 2),
    "log of a root": lambda u, v: -sp.log(sp.sqrt(u * v)),
    "entropy": lambda u, v: u * sp.log(u) + v * sp.log(v / 2),
    "relative entropy": lambda u, v: 2 * u * sp.log(u / (u + v)) + v * sp.log(v / (u + v)),
    "harmonic mean": lambda u, v: -2 / (1 / u + 3 / v),
    "CES": lambda u, v: -((0.4 * u**0.3 + 0.6 * v**0.3) ** (1 / 0.3)),
    "exponentials": lambda u, v: sp.exp(u - v + 1.0) + 2**-v,
    "logistic": lambda u, v: sp.log(1 + sp.exp(v - 2 * u)),
    "log of a sigmoid": lambda u, v: -sp.log(1 / (1 + sp.exp(v - 2 * u))),
    "log of odds": lambda u, v: -sp.log(sp.exp(u) / (sp.exp(u) + sp.exp(v))),
    "log cosh": lambda u, v: sp.log(sp.cosh(u - v)),
    "squared hinge": lambda u, v: sp.Max(u - v, 0) ** 2,
    "squared hinge in cases": lambda u, v: sp.Piecewise(((u - v) ** 2, u > v), (0, True)),
    "expectile": lambda u, v: sp.Piecewise((3 * (u - 2) ** 2, u > 2), ((u - 2) ** 2, True)),
    "reversed Huber": lambda u, v: sp.Piecewise(
        (abs(u - v), abs(u - v) <= 1), (((u - v) ** 2 + 1) / 2, True)
    ),
    "smooth hinge": lambda u, v: sp.Piecewise(
        (0, u >= 2), (1.5 - u, u <= 1), ((2 - u) ** 2 / 2, True)
    ),
    "tariff": lambda u, v: sp.Piecewise((0.1 * u, u <= 1), (0.1 + 0.3 * (u - 1), True)),
    "Huber at the edge": lambda u, v: HUBERS["by size"](u + 0.5),
    **{f"Huber {name}": lambda u, v, f=f: f(u - 1.3 * v) for name, f in HUBERS.items()},
}


def box(symbols):
    return [relation for symbol in symbols for relation in (symbol >= 0.5, symbol <= 3)]


def least(function, symbols):
    return -brute_force.highest(lambda at: -brute_force.values(function, symbols, at), 0.5, 3, 2)


def check_minimum(name, signs, rewrite):
    symbols = u, v = sp.symbols("u v", **signs)
    typed, tilt = CONVEX[name](u, v), 0.2 * v - 0.4 * u
    result = wd.Problem(minimize=rewrite(typed) + tilt, subject_to=box(symbols)).solve()
    assert result.value == pytest.approx(least(typed + tilt, symbols), abs=1e-6)


@pytest.mark.parametrize("name", CONVEX)
def test_rewritten_objectives(name):
    # Sympy's rewrites are slow, so each meets one kind of symbol, in turn.
    kinds = list(SIGNS.values()) * 3
    for signs, rewrite in zip(kinds[list(CONVEX).index(name) % 3 :], REWRITES, strict=False):
        check_minimum(name, signs, rewrite)


@pytest.mark.parametrize("name", list(CONVEX)[::2])
def test_losses_scaled_by_a_decision(name):
    """With a radius that reaches everywhere, the worst case is the maximum over the box."""
    symbols, x = sp.symbols("u v", real=True), sp.Symbol("x", nonnegative=True)
    function = CONVEX[name](*symbols)
    ball = wd.WassersteinBall(symbols, SAMPLES, radius=6, support=box(symbols))
    term = ball.max_expectation(-(2 * x + 1) * function)
    result = wd.Problem(minimize=term, subject_to=[sp.Eq(x, 1)]).solve()
    assert result.value == pytest.approx(-3 * least(function, symbols), abs=1e-5)


@pytest.mark.parametrize("name", list(CONVEX)[1::2])
def test_constraints_and_supports(name):
    symbols = u, v = sp.symbols("u v", real=True)
    function = CONVEX[name](u, v)
    level = float(brute_force.values(function, symbols, SAMPLES).max()) + 0.1
    points = brute_force.grid(0.5, 3, 2)
    best = (points @ [-1, 2])[brute_force.values(function, symbols, points) <= level].max()
    relations = [*box(symbols), function <= level]
    decided = wd.Problem(maximize=2 * v - u, subject_to=relations).solve()
    assert brute_force.values(function, symbols, [[decided[u], decided[v]]]) <= level + 1e-6
    assert decided.value >= best - 1e-6
    ball = wd.WassersteinBall(symbols, SAMPLES, radius=6, support=relations)
    assert wd.evaluate(ball.max_expectation(2 * v - u)).value == pytest.approx(
        decided.value, abs=1e-5
    )


def test_a_negative_power_of_a_mean_is_convex():
    symbols = u, v = sp.symbols("u v")
    cost = sp.sqrt(1 + 1 / u + 2 / v) + 0.1 * (u + v)
    result = wd.Problem(minimize=cost, subject_to=box(symbols)).solve()
    assert result.value == pytest.approx(least(cost, symbols), abs=1e-6)


@pytest.mark.parametrize("name", HUBERS)
@pytest.mark.parametrize("signs", ["plain", "real"])
def test_huber_regression(name, signs):
    """The worst case adds the radius times the norm of the residual's slope (Theorem 6.3)."""
    feature, label, x, b = sp.symbols("feature label x b", **SIGNS[signs])
    ball = wd.WassersteinBall([feature, label], SAMPLES, radius=0.1, norm=2)
    loss = HUBERS[name](x * feature + b - label)
    result = wd.Problem(minimize=ball.max_expectation(loss)).solve()
    residuals = (x * sample[0] + b - sample[1] for sample in SAMPLES)
    total = sum(map(HUBERS["in three"], residuals)) / 3 + 0.1 * sp.sqrt(x**2 + 1)
    expected = -brute_force.highest(lambda at: -brute_force.values(total, [x, b], at), -4, 4, 2)
    assert result.exact
    assert result.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        lambda u, v: u * v,
        lambda u, v: u**2 - 3 * u * v + v**2,
        lambda u, v: sp.sqrt(u**2 - v**2 + 9),
        lambda u, v: -(u**0.6) * v**0.6,
        lambda u, v: u / v,
        lambda u, v: (u**2 - 1) / v,
        lambda u, v: (u - 1) ** 3,
        lambda u, v: u * sp.log(v),
        lambda u, v: sp.Piecewise((u**2 / 2, u <= 1), (u, True)),
        lambda u, v: sp.Piecewise((u**2, u <= 1), (u, True)),
        lambda u, v: sp.Piecewise((5, u <= 0.5), (u**2, u <= 1), (2 * u - 1, True)),
        lambda u, v: sp.Piecewise((0, u <= 1), (1, True)),
        lambda u, v: sp.Piecewise((sp.log(-u), u >= 0), (u, True)),
        lambda u, v: sp.Piecewise((u, u <= 1), (sp.oo, True)),
    ],
)
def test_near_misses_are_refused(function):
    symbols = sp.symbols("u v", real=True)
    with pytest.raises(wd.ModelError, match="not convex"):
        wd.Problem(minimize=function(*symbols), subject_to=box(symbols))


@pytest.mark.parametrize("function", [lambda z: z**-0.25, lambda z: -sp.log(z)])
def test_a_pole_that_the_bounds_only_touch_is_refused(function):
    x = sp.Symbol("x")
    with pytest.raises(wd.ModelError, match="infinite"):
        wd.Problem(minimize=function(x - 3), subject_to=[x <= 3])
