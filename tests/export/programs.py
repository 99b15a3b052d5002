"""Programs whose optimal values are known from a derivation outside the compiler."""

import math
import shutil

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from wdro_compile.conic.cones import EXPONENTIAL, ROTATED, SECOND_ORDER, power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import Scope, tile


def needing(binary, name):
    missing = pytest.mark.skipif(not shutil.which(binary), reason=f"{binary} is not installed")
    return pytest.param(name, marks=missing)


class Draft:
    """A template with the user's site, a generated one, and one per sample."""

    def __init__(self):
        self.builder = Builder()
        self.user = Site(self.builder, block="")
        self.term = Site(self.builder, block="term0")
        self.each = self.term.within(0)

    def decision(self, name, *index, **domain):
        return self.user.variable(name, index, **domain)

    def require(self, row):
        self.user.nonnegative(Linear.of(row), "constraint")

    def equate(self, row):
        self.user.zero(Linear.of(row), "constraint")

    def sample(self, coordinate, times=1.0):
        return Linear.of(times).times(self.builder.datum(0, coordinate))

    def program(self, objective, maximize=False, samples=None):
        scopes = []
        if samples is not None:
            table = np.array(samples, float).reshape(len(samples), -1).T
            weights = np.full(len(samples), 1 / len(samples))
            scopes = [Scope(range(len(samples)), weights, lambda sources: table[list(sources)])]
        return tile(self.builder.finish(Linear.of(objective), maximize), scopes).program


def newsvendor(samples=(2, 4, 6, 8)):
    """At radius ½ with no support, the worst case is the sample average plus ½ · 4."""
    draft = Draft()
    order = draft.decision("order", lower=0)
    price = draft.term.variable("transport_price", (), lower=0)
    loss = draft.each.variable("sample_loss", ())
    for piece, slope in enumerate([4, -1]):
        draft.each.nonnegative(loss - slope * (draft.sample(0) - order), "epigraph", (piece,))
        draft.term.nonnegative(price - abs(slope), "dual_norm", (piece,))
    orders = np.array(samples, float)[:, None]
    shortfall = orders.T - orders
    best = (orders[:, 0] + np.maximum(4 * shortfall, -shortfall).mean(axis=1)).min()
    return draft.program(order + 0.5 * price + loss.mean(), samples=samples), best + 2


def knapsack():
    """Of the whole points with 6a + 4b ≤ 25 and a + 2b ≤ 6.5, (4, 0) earns most: 20."""
    draft = Draft()
    a, b = (draft.decision(name, lower=0, integer=True) for name in "ab")
    switch = draft.decision("switch", lower=0, upper=1, integer=True)
    draft.require(25 - 6 * a - 4 * b)
    draft.require(6.5 - a - 2 * b)
    draft.require(1.5 - 2 * switch)
    return draft.program(5 * a + 4 * b + switch + 10, maximize=True), 30


def every_bound():
    draft = Draft()
    free, fixed = draft.decision("unsigned"), draft.decision("fixed", lower=2.5, upper=2.5)
    below, box = draft.decision("below", upper=-2), draft.decision("box", lower=-7, upper=-3)
    whole = draft.decision("whole", lower=-3.5, upper=4.5, integer=True)
    sunk = draft.decision("sunk", integer=True)
    draft.decision("unused", lower=1.5, integer=True)
    draft.equate(free + 11)
    draft.require(sunk + 5.5)
    return draft.program(free + fixed - below + box + whole + sunk), -11 + 2.5 + 2 - 7 - 3 - 5


def no_rows():
    draft = Draft()
    return draft.program(3 * draft.decision("x", lower=2)), 6


def no_columns():
    return Draft().program(7.5, maximize=True), 7.5


def no_objective():
    draft = Draft()
    draft.require(draft.decision("x") - 1)
    return draft.program(0), 0


def empty_rows():
    draft = Draft()
    x = draft.decision("x")
    draft.require(2)
    draft.require(x - 1)
    draft.equate(0)
    return draft.program(x), 1


def named(labels):
    """Decision j lies in [j, ∞) and costs j + 1, so merging or losing any changes the optimum."""
    draft = Draft()
    decisions = [draft.decision(*label, integer=j % 2 == 0) for j, label in enumerate(labels)]
    for j, decision in enumerate(decisions):
        draft.require(decision - j)
    cost = Linear.sum((j + 1) * decision for j, decision in enumerate(decisions))
    return draft.program(cost + 1), 1 + sum(j * (j + 1) for j in range(len(labels)))


def awkward_names():
    words = (
        "st end End bin min MAX free inf inflow nan nancy e e1 E2x 1a s1 S2 RHS BND MARKER name "
        "NAME bounds general int subject to ranges objective constraint term0 auxiliary index "
        "dual slack rc x x_ a_b a-b a.b ξ xi 価格 値段 _data x[0] x(0) auxiliary.one * \\ /"
    )
    texts = [*words.split(), "", "a b", "a\nEnd\n", "a\r\nENDATA", "'\"", "n" * 2000, "n" * 2001]
    entries = [
        0,
        "0",
        -1,
        "",
        "a\nb",
        "a\0b",
        ("a", 1),
        "a,1",
        None,
        1.5,
        np.datetime64("2024-01-02"),
    ]
    return named([(text,) for text in texts] + [("x", entry) for entry in entries])


LINEAR = [
    newsvendor,
    knapsack,
    every_bound,
    no_rows,
    no_columns,
    no_objective,
    empty_rows,
    awkward_names,
]


def without_optimum(kind):
    """A program of this kind, and its status."""
    draft = Draft()
    integer = "integer" in kind
    x, y = (draft.decision(name, lower=0, integer=integer) for name in "xy")
    draft.require(x - y + 1)
    draft.require(2 * x + 3 * y - 1)
    if "rows" in kind:
        z = draft.decision("z")
        draft.require(z - 1)
        draft.require(-z)
    if "constant" in kind:
        draft.require(-1)
    if "bounds" in kind:
        draft.decision("z", lower=0.2, upper=0.8, integer=True)
    return draft.program(-x - y), "unbounded" if "ray" in kind else "infeasible"


WITHOUT_OPTIMUM = ["ray", "integer ray", "rows", "integer rows", "constant", "bounds"]


def distances():
    """The mean distance to the corners of a square is least at its centre."""
    draft = Draft()
    x, y, distance = draft.decision("x"), draft.decision("y"), draft.each.variable()
    draft.each.cone(SECOND_ORDER, [distance, x - draft.sample(0), y - draft.sample(1)])
    return draft.program(distance.mean(), samples=[(0, 0), (0, 2), (2, 0), (2, 2)]), math.sqrt(2)


def integer_distance():
    draft = Draft()
    x, y = (draft.decision(name, integer=True) for name in "xy")
    distance = draft.decision("distance")
    draft.term.cone(SECOND_ORDER, [distance, x - 1.3, y + 2.4])
    return draft.program(distance), 0.5


def rotated():
    """x·y ≥ 3² + 4² makes x + 4y at least 2·√100."""
    draft = Draft()
    x, y = draft.decision("x"), draft.decision("y")
    draft.term.cone(ROTATED, [x, y, 3, 4])
    return draft.program(-x - 4 * y, maximize=True), -20


def integer_square():
    draft = Draft()
    x, square = draft.decision("x", integer=True), draft.decision("square")
    draft.term.cone(ROTATED, [square, 1, x - 2.3])
    return draft.program(square + 1), 1.09


QUADRATIC = [distances, integer_distance, rotated, integer_square]


def exponential(integer=False):
    """exp(x) − 5x is least at log 5, and among integers at 2."""
    draft = Draft()
    x, height = draft.decision("x", integer=integer), draft.decision("height")
    draft.term.about("exp(x)").cone(EXPONENTIAL, [x, 1, height])
    best = 2 if integer else math.log(5)
    return draft.program(height - 5 * x), math.exp(best) - 5 * best


def integer_exponential():
    return exponential(integer=True)


def entropy():
    draft = Draft()
    shares = [draft.decision("p", j) for j in range(3)]
    terms = [draft.term.variable() for _ in shares]
    for term, share in zip(terms, shares, strict=True):
        draft.term.cone(EXPONENTIAL, [term, share, 1])
    draft.equate(sum(shares) - 1)
    return draft.program(sum(terms), maximize=True), math.log(3)


def perspective():
    draft = Draft()
    x, y, z = (draft.decision(name) for name in "xyz")
    draft.term.cone(EXPONENTIAL, [x, y, z])
    draft.require(3 - y - z)
    # y·log(z/y) is homogeneous, so y + z = 3; with r = z/y it peaks at 3/r, where log r = 1 + 1/r.
    ratio = 3.0
    for _ in range(60):
        ratio = math.exp(1 + 1 / ratio)
    return draft.program(x, maximize=True), 3 / ratio


def power(integer=False):
    """x^0.3 · y^0.7 on x + y ≤ 10.5 peaks at shares of 0.3 and 0.7, or at the integers (3, 7)."""
    draft = Draft()
    x, y = (draft.decision(name, integer=integer) for name in "xy")
    z = draft.decision("z")
    draft.term.about("x**0.3").cone(power_cone(0.3), [x, y, z])
    draft.require(10.5 - x - y)
    return draft.program(z), -(10 if integer else 10.5) * 0.3**0.3 * 0.7**0.7


def integer_power():
    return power(integer=True)


CURVED = [*QUADRATIC, exponential, integer_exponential, entropy, perspective, power, integer_power]
CONES = {
    "second-order": SECOND_ORDER,
    "rotated": ROTATED,
    "power": power_cone(0.3),
    "exponential": EXPONENTIAL,
}


def apex(cone, forced):
    """The cost is inside the dual cone, so the optimum is at the apex. A binary can force that."""
    draft = Draft()
    x, y, z = (draft.decision(name) for name in "xyz")
    draft.term.cone(cone, [x, y, z])
    if not forced:
        cost = z + y - 0.5 * x if cone == EXPONENTIAL else 2 * x + y - z
        return draft.program(cost + 1), 1
    switch = draft.decision("switch", lower=0, upper=1, integer=True)
    gain, *sizes = {EXPONENTIAL: (x, y, z), SECOND_ORDER: (z, x)}.get(cone, (z, x, y))
    for size in sizes:
        draft.require(switch - size)
    return draft.program(5 * switch - gain + 1), 1


def relative_entropy(samples, radius):
    """The worst mean of |x − ξ| within a relative entropy of the samples, least over whole x.

    The dual, min λ·radius + λ·log mean exp(loss/λ), takes a perspective cone for each sample.
    """
    draft = Draft()
    x = draft.decision("x", lower=-5, upper=5, integer=True)
    price, shift = draft.term.variable(), draft.term.variable()
    loss, height = draft.each.variable(), draft.each.variable()
    for sign in (1, -1):
        draft.each.nonnegative(loss - sign * (x - draft.sample(0)))
    draft.each.cone(EXPONENTIAL, [loss - shift, price, height])

    def bound(price, x):
        return price * (radius + logsumexp(np.abs(x - samples) / price, b=1 / len(samples)))

    best = min(
        minimize_scalar(bound, bounds=(1e-12, 100), args=(x,), options={"xatol": 1e-11}).fun
        for x in range(-5, 6)
    )
    return draft.program((radius - 1) * price + shift + height.mean(), samples=samples), best
