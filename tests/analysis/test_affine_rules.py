"""The values of `wd.affine_bound`: against brute force, the exact route and a rule in CVXPY."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import lattice, near, numeric, worst_on_points
from wdro_compile.analysis.model import Declaration, analyse
from wdro_compile.analysis.model_variants import with_affine_rules
from wdro_compile.backends.solution import Settings
from wdro_compile.solve import methods

u, v, x = sp.symbols("u v x", real=True)
SAMPLES = np.array([[0.0, 0.5], [-0.5, 0.0], [0.5, -0.25]])
BOX = [abs(u) <= 1, abs(v) <= 1]
TURNED = np.array([[1.0, 0.5], [-0.25, 1.0]])


def bound(term, at=None):
    return wd.evaluate(wd.affine_bound(term), at or {}).value


def shipping():
    made, wasted, moved = sp.symbols("made wasted moved", nonnegative=True)
    rows = [sp.Eq(made - wasted - moved, u - x), moved + made / 2 >= v, moved <= 0.5]
    cost = 3 * made + wasted + moved
    return wd.recourse(minimize=cost, over=[made, wasted, moved], subject_to=rows)


LOSSES = {
    "sum": wd.Max(u + v - x, 0) + abs(u - 2 * v + x) + wd.Max(v, -v / 2, 0.25),
    "nested": wd.Max(0, wd.Max(0, u - x) + v - 0.25) + wd.Max(0, u - x) + x / 2,
    "concave": abs(u - x) + wd.Max(v - u**2, 0) - (u - v) ** 2 + wd.Min(abs(v), 0.5),
    "second stage": shipping() + abs(v + x),
    "scaled": (x + 1) * wd.Max(u, 0) + abs(u + v) + abs(x - 0.5),
}
SUPPORTS = {
    "none": None,
    "box": BOX,
    "half": [u >= -1, v <= 1],
    "polytope": [u >= -1, v >= -1, u + v <= 1],
    "disc": u**2 + v**2 <= 1,
}
NORMS = [1, 2, 3, math.inf, wd.ScaledNorm([1, 3], 2), wd.ScaledNorm(TURNED, 1)]
ORDERS = [1, 2, math.inf]


def seeded_term(seed):
    """The seeds 0 to 29 pair every loss with every support, norm and order."""
    loss = [*LOSSES.values()][seed % 5]
    support = [*SUPPORTS.values()][(seed + seed // 5) % 5]
    norm, order = NORMS[seed % 6], ORDERS[(seed + seed // 6) % 3]
    ball = wd.WassersteinBall([u, v], SAMPLES, 0.3, norm, support, [1, 2, 1], order)
    terms = ball.max_expectation(loss), ball.max_cvar(loss, 0.4), ball.max_mean_cvar(loss, 0.4, 2)
    return terms[np.random.default_rng(seed).integers(3)]


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_lies_just_above_the_exact_value(seed):
    term = seeded_term(seed)
    exact = wd.Problem(minimize=term, subject_to=abs(x) <= 1).solve().value
    result = wd.Problem(minimize=wd.affine_bound(term), subject_to=abs(x) <= 1).solve()
    assert not result.exact
    assert exact - 1e-6 <= result[term] <= result.value + 1e-6 <= 1.5 * exact


@pytest.mark.parametrize("seed", range(0, 30, 4))
def test_shared_slopes_are_safe(seed, monkeypatch):
    term = seeded_term(seed).subs(x, 0.25)
    own = bound(term)
    monkeypatch.setattr(wd.limits, "rule_size", 0)
    assert own - 1e-6 <= bound(term) <= 1.5 * own


@pytest.mark.parametrize("order", [2, 3])
def test_powers_keep_a_rule_close_to_a_kink(order):
    """Chords to the far bounds would give each kink its steepest slope."""
    ball = wd.WassersteinBall(
        [u, v], SAMPLES, 0.1, order, [abs(u) <= 50, abs(v) <= 50], order=order
    )
    term = ball.max_expectation(wd.Max(u - 0.75, 0) + wd.Max(v - 0.75, 0))
    assert bound(term) == near(wd.evaluate(term).value, 1e-5)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "loss",
    [
        sp.exp(u) + abs(u - v),
        sp.sqrt(u**2 + v**2) + wd.Max(u, 0) ** 2,
        wd.Max(sp.log(1 + sp.exp(u + v)), -u) - sp.log(2 + v) + sp.sqrt(1 + u),
    ],
    ids=str,
)
def test_curved_convex_parts_are_bounded(loss, order):
    ball = wd.WassersteinBall([u, v], SAMPLES, 0.25, norm=2, support=BOX, order=order)
    points = lattice(*[np.linspace(-1, 1, 41)] * 2)
    least = worst_on_points(numeric(loss, [u, v])(points), points, SAMPLES, 0.25, 2, order=order)
    assert least - 1e-6 <= bound(ball.max_expectation(loss)) <= 1.5 * least


def test_a_convex_function_of_one_coordinate_is_exact_on_a_box():
    ball = wd.WassersteinBall(u, [0, 0.5], 0.25, support=abs(u) <= 1)
    points = lattice(np.linspace(-1, 1, 41))
    losses = numeric(2 * sp.exp(u) + u**2, [u])(points)
    expected = worst_on_points(losses, points, [[0], [0.5]], 0.25)
    term = wd.affine_bound(ball.max_expectation(x * sp.exp(u) + u**2))
    assert wd.Problem(minimize=term, subject_to=x >= 2).solve().value == near(expected)


@pytest.mark.parametrize(
    ("loss", "settings"),
    [
        (wd.Max(u - v, 2 * v, sp.log(2 + u)), {"norm": 2, "support": BOX, "order": 2}),
        (abs(u) + wd.Max(3 * v, -v), {"support": BOX}),
        (LOSSES["sum"].subs(x, 0.2), {}),
        (shipping().subs(x, 0.2), {}),
        (sp.sqrt(u**2 + v**2), {"norm": 2}),
        ((u - v) ** 2, {"norm": 2, "order": 2}),
    ],
    ids=["one maximum", "separable", "modulus", "second stage", "norm", "square"],
)
def test_where_the_rules_lose_nothing(loss, settings):
    term = wd.WassersteinBall([u, v], SAMPLES, 0.3, **settings).max_expectation(loss)
    assert bound(term) == near(wd.evaluate(term).value)


@pytest.mark.parametrize(("norm", "order"), [(1, 1), (2, 1), (2, math.inf), (1, math.inf)])
def test_against_a_rule_written_by_hand(norm, order):
    """Every rule is free in all of (p, n), and each row has the usual multipliers."""
    cp = pytest.importorskip("cvxpy")
    random = np.random.default_rng(1)
    slopes, samples, radius = random.normal(size=(4, 3)), random.uniform(-1, 1, (3, 3)), 0.4
    slopes[:, 0], slopes[0, 1] = np.abs(slopes[:, 0]), 0
    offset, price, dual = cp.Variable(4), cp.Variable(nonneg=True), {1: "inf", 2: 2}[norm]
    rows, total = [], 0

    def most(value, up, down, at, is_priced=False):
        shares, rate = cp.Variable(3, nonneg=True), np.zeros(3)
        if is_priced or order == math.inf:
            rate = cp.Variable(3)
            size = cp.norm(rate, dual)
            rows.extend([size <= price] * (order == 1))
            value += radius * size if order == math.inf else 0
        rows.extend([up - rate <= shares / (1 - at), down - rate <= shares / (1 + at)])
        return value + cp.sum(shares)

    for at in samples:
        value, up, down = cp.Variable(4), cp.Variable((4, 3)), cp.Variable((4, 3))
        for k, weight in itertools.product(range(4), (0, 1)):
            slope, height = weight * slopes[k], weight * (slopes[k] @ at - offset[k])
            excess = most(height - value[k], slope - up[k], -slope - down[k], at)
            rows.append(excess <= 0)
        total += most(cp.sum(value), cp.sum(up, 0), cp.sum(down, 0), at, is_priced=True) / 3
    by_hand = cp.Problem(cp.Minimize(total + radius * price + 0.4 * cp.sum(offset)), rows)

    xi, y = wd.vector("xi", 3), wd.vector("y", 4)
    ball = wd.WassersteinBall(xi, samples, radius, norm, abs(xi) <= 1, order=order)
    term = wd.affine_bound(ball.max_expectation(wd.Max(slopes @ xi - y, 0).sum()))
    result = wd.Problem(minimize=term + 0.4 * y.sum()).solve()
    assert result.value == near(by_hand.solve(solver="CLARABEL"))


@pytest.mark.parametrize("norm", [1, 2])
def test_kinks_with_weights_of_either_sign(norm, monkeypatch):
    held = wd.vector("held", 2)
    book = held[0] * wd.Max(u, 0) + held[1] * abs(v) + abs(u - 0.5) - held.sum() / 4
    term = wd.WassersteinBall([u, v], SAMPLES, 0.3, norm, BOX).max_expectation(book)
    exact = wd.Problem(minimize=term, subject_to=abs(held) <= 1).solve().value
    if norm == 2:
        monkeypatch.setattr(wd.limits, "pieces", 1)
    found = wd.Problem(minimize=wd.affine_bound(term), subject_to=abs(held) <= 1).solve().value
    assert exact - 1e-6 <= found <= exact + (1e-6 if norm == 1 else 0.05)


@pytest.mark.parametrize(
    ("concave", "expected"), [(lambda z: wd.Min(z, 2), 2), (lambda z: sp.sqrt(z + 1), 2)]
)
def test_a_concave_function_of_many_maxima(concave, expected):
    """All mass moves by 0.1 in each of 30 coordinates, where the sum is 3."""
    xi = wd.vector("xi", 30)
    ball = wd.WassersteinBall(xi, np.zeros((2, 30)), 0.1, norm="inf")
    assert bound(ball.max_expectation(concave(wd.Max(xi, 0).sum()))) == near(expected)


def queue(length, **settings):
    times, wait, idle = (wd.vector(n, length, nonnegative=True) for n in ("t", "wait", "idle"))
    rows = [
        sp.Eq(wait[k] - idle[k], times[k] - 1 + (wait[k - 1] if k else 0)) for k in range(length)
    ]
    cost = wd.recourse(minimize=wait.sum(), over=[wait, idle], subject_to=rows)
    return wd.WassersteinBall(times, [[1] * length], 0.1, **settings).max_expectation(cost)


def test_sparse_rules_follow_a_step_without_end(monkeypatch):
    monkeypatch.setattr(wd.limits, "rule_size", 0)
    assert bound(queue(12)) == near(0.1 * 12)


def test_sparser_rules_are_safe(monkeypatch):
    term = queue(5, support=wd.vector("t", 5, nonnegative=True) <= 2)
    dense = bound(term)
    monkeypatch.setattr(wd.limits, "rule_size", 0)
    assert wd.evaluate(term).value - 1e-7 <= dense < bound(term)


def test_an_equation_need_hold_only_on_a_flat_support():
    y = sp.Symbol("y")
    rows = [sp.Eq(y, u), sp.Eq(y, 1 - v)]
    ball = wd.WassersteinBall([u, v], [[0.5, 0.5]], 0.2, support=[sp.Eq(u + v, 1), *BOX])
    cost = wd.recourse(minimize=y, over=[y], subject_to=rows)
    assert bound(ball.max_expectation(cost)) == near(0.6)


def test_nothing_is_multiplied_out(monkeypatch):
    monkeypatch.setattr(wd.limits, "pieces", 1)
    monkeypatch.setattr(wd.limits, "vertices", 1)
    xi = wd.vector("xi", 30)
    ball = wd.WassersteinBall(xi, np.zeros((1, 30)), 1, norm=2)
    assert bound(ball.max_cvar(abs(xi).sum(), 0.5)) == near(2 * math.sqrt(30))


@pytest.mark.parametrize(("unit", "origin"), [(1e-5, 0), (1e6, 0), (1, 1e6)])
def test_units_and_shifts(unit, origin):
    def value(unit, origin):
        a, b = (u - origin) / unit, (v - origin) / unit
        support = [abs(a) <= 1, abs(b) <= 1]
        ball = wd.WassersteinBall([u, v], origin + unit * SAMPLES, 0.3 * unit, 2, support)
        return bound(ball.max_cvar(abs(a + b) + wd.Max(a - 2 * b, 0), 0.4))

    assert value(unit, origin) == near(value(1, 0))


def test_an_analysed_model_takes_rules():
    term = seeded_term(0)
    model = with_affine_rules(analyse(Declaration(term)), [term])
    assert model.caveats
    expected = wd.Problem(minimize=wd.affine_bound(term)).solve().value
    assert methods.solve(model, Settings()).objective == near(expected)
