"""Polynomials and intervals, against sympy and against numbers."""

import math

import numpy as np
import pytest
import sympy as sp

from tests.oracles import numeric
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial, Variable, product
from wdro_compile.atoms.exponential import Exponential

SYMBOLS = sp.symbols("x y u")
VARIABLES = [*map(Variable, SYMBOLS, [DECISION, DECISION, UNCERTAIN])]
X, Y, U = map(Polynomial.of, VARIABLES)
TABLE = np.random.default_rng(0).uniform(-1, 1, (30, 3))
seeds = pytest.mark.parametrize("seed", range(10))


def drawn(random):
    """With whole coefficients, so that its arithmetic is exact."""
    terms = [Polynomial.of(1), X, Y, U, X * U, Y * Y, Exponential().of([X - U])]
    return Polynomial.sum(term * float(random.integers(-2, 3)) for term in terms)


def values(polynomial, table=TABLE):
    return Points.rows(VARIABLES, table).value(polynomial)


@seeds
def test_arithmetic_is_that_of_the_values(seed):
    p, q, r = map(drawn, [np.random.default_rng(seed)] * 3)
    assert values(p * q - 2 * r + 1) == pytest.approx(values(p) * values(q) - 2 * values(r) + 1)
    assert values(p * q) == pytest.approx(numeric((p * q).to_sympy(), SYMBOLS)(TABLE))


@seeds
def test_equal_polynomials_have_one_form(seed):
    p, q, r = map(drawn, [np.random.default_rng(seed)] * 3)
    assert len({(p + q) * r, r * q + p * r}) == 1
    assert not p * q - q * p


@seeds
def test_substitution_reaches_into_atoms(seed):
    p, moved = drawn(np.random.default_rng(seed)), TABLE.copy()
    moved[:, 0], moved[:, 2] = 2 * TABLE[:, 1] + 1, TABLE[:, 0]
    image = p.substituted({VARIABLES[0]: 2 * Y + 1, VARIABLES[2]: X})
    assert values(image) == pytest.approx(values(p, moved))
    assert image.roles == DECISION


@seeds
@pytest.mark.parametrize("role", [DECISION, UNCERTAIN])
def test_groups_add_up_to_the_whole(seed, role):
    p = drawn(np.random.default_rng(seed))
    groups = p.grouped(role)
    assert Polynomial.sum(product(active) * scale for active, scale in groups.items()) == p
    assert not any(scale.roles & role for scale in groups.values())


def test_only_rounding_cancels():
    assert not 0.1 * X + 0.2 * X - 0.3 * X
    assert (X + 1.7e9 + 0.001 - 1.7e9).constant == pytest.approx(0.001, rel=1e-3)
    assert (X + 1e-30 * Y - X) == 1e-30 * Y


def test_ratios():
    assert (0.3 * X - 0.6).ratio_to(0.1 * X - 0.2) == pytest.approx(3)
    assert (X + Y).ratio_to(X - Y) is None
    assert (X - 1.7e9).ratio_to(X - 1.7e9 - 0.001) is None


def test_affinity_is_by_role():
    assert (X * U).is_affine(DECISION) and (X * U).is_affine(UNCERTAIN)
    assert not (X * U).is_affine() and not Exponential().of([U]).is_affine(UNCERTAIN)


@seeds
def test_interval_arithmetic_is_tight(seed):
    first, second = (Interval(*e) for e in np.sort(np.random.default_rng(seed).normal(size=(2, 2))))
    a, b = np.meshgrid(np.linspace(*first, 1001), np.linspace(*second, 3))
    assert first.times(second) == pytest.approx(((a * b).min(), (a * b).max()))
    assert Interval.sum([first, second]) == pytest.approx(((a + b).min(), (a + b).max()))
    assert first.magnitude == pytest.approx((abs(a).min(), abs(a).max()), abs=3e-3)
    assert first.sign == int((a >= 0).all()) - int((a <= 0).all())


def test_infinite_ends_give_no_nan():
    assert Interval(0, 0).times(Interval()) == (0, 0)
    assert Interval(0, 1).times(Interval(2, math.inf)) == (0, math.inf)
    assert Interval.sum([Interval(math.inf, math.inf), Interval()]) == Interval()
