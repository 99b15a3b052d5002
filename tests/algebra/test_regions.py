"""What is proved over a region (ranges, least values and curvature) holds at its points."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.algebra.test_polynomials import VARIABLES, U, X, Y, drawn, seeds, values
from tests.oracles import near
from wdro_compile.algebra.atom import CONCAVE, CONVEX
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.exponential import Exponential
from wdro_compile.atoms.logarithm import Logarithm
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.quadratic import SumOfSquares

BOX = Region(dict.fromkeys(VARIABLES, Interval(-1, 1)))


def where(*slacks, region=BOX):
    return region.restricted(map(Condition, slacks))


def exp(z):
    return Exponential().of([z])


def squares(*parts):
    return SumOfSquares().of(parts)


@seeds
def test_a_range_holds_every_value(seed):
    random = np.random.default_rng(seed)
    p, region = drawn(random), where(0.5 - X - Y, U - X, 2 * Y + 1)
    table = random.uniform(-1, 1, (2000, 3))
    x, y, u = table.T
    found = values(p, table[(x + y <= 0.5) & (u >= x) & (y >= -0.5)])
    loose, tight = region.range(p), region.range(p, tight=True)
    assert loose.low <= tight.low <= found.min() and found.max() <= tight.high <= loose.high


@seeds
def test_the_least_value_on_a_polytope(seed):
    *faces, cost = np.random.default_rng(seed).normal(size=(5, 3))

    def form(row):
        return X * float(row[0]) + Y * float(row[1]) + U * float(row[2])

    expected = linprog(cost, faces, np.full(4, 0.5), bounds=(-1, 1)).fun
    assert where(*(0.5 - form(face) for face in faces)).least(form(cost)).value == near(expected)


@pytest.mark.parametrize("centre", [0, 0.1, 1e4, 1.7e9])
def test_the_least_value_on_a_disc(centre):
    disc = where(4 - squares(X - centre, Y + centre), region=Region())
    assert disc.least(3 * (X - centre) + 4 * (Y + centre)).value == pytest.approx(-10, abs=1e-5)
    assert [disc.sign(X - centre + shift) for shift in (2, 1.9, -2)] == [1, 0, -1]


def test_empty_and_unbounded_regions():
    assert where(X - 2).least(X).value == where(X + Y - 3).least(X).value == math.inf
    assert where(X + Y, region=Region()).least(X).value == -math.inf


def composition(random, depth):
    if not depth:
        return X * float(random.normal()) + Y * float(random.normal()) + float(random.normal())
    a, b = (composition(random, random.integers(depth)) for _ in range(2))
    choices = [a + b, exp(0.3 * a), squares(a), Maximum().of([a, b]), Logarithm().of([a + 9])]
    return choices[random.integers(len(choices))] * float(random.choice([1, 1, -1]))


@pytest.mark.parametrize("shape", [CONVEX, CONCAVE])
def test_a_certified_shape_holds_on_chords(shape):
    random = np.random.default_rng(0)
    first, second = random.uniform(-1, 1, (2, 300, 3))
    drawn = (composition(random, 3) for _ in range(200))
    certified = [p for p in drawn if flaw(p, shape, DECISION, BOX) is None]
    assert 40 < len(certified) < 160
    for p in certified:
        chords = shape * (values(p, first) + values(p, second)) / 2
        assert (shape * values(p, (first + second) / 2) <= chords + 1e-9).all(), p


def test_curvature_follows_the_signs_that_a_region_proves():
    assert flaw(U * exp(X), CONVEX, DECISION, where(U)) is None
    assert flaw(U * exp(X), CONCAVE, UNCERTAIN, BOX) is None
    assert "either sign" in flaw(U * exp(X), CONVEX, DECISION, BOX).because()
    assert flaw(squares(exp(X) - 1), CONVEX, DECISION, where(X)) is None
    assert flaw(squares(exp(X) - 1), CONVEX, DECISION, BOX) is not None


def test_a_flaw_names_the_smallest_part():
    assert flaw(exp(X) + exp(X * Y), CONVEX, DECISION, BOX).culprit == X * Y
