"""Every claim that an atom makes, against numbers. The atoms are those in the rules' examples."""

import itertools
import sys

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.atoms import brute_force
from wdro_compile.algebra.atom import BY_MAGNITUDE, NEITHER, Application, Atom
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.reader import Reader
from wdro_compile.atoms.matrix_fraction import MatrixFraction
from wdro_compile.atoms.registry import rules, rules_for
from wdro_compile.atoms.rule import U, V
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.atoms.spectral_norm import SpectralNorm
from wdro_compile.atoms.unknown import Unknown
from wdro_compile.backends import certified
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile

VARIABLES = {symbol: Variable(symbol, UNCERTAIN) for symbol in (U, V)}
EXAMPLES = [example for rule in rules() for example in rule.examples()]
# Second stages have their own tests, against linear programs.
FORMULAS = [e for e in EXAMPLES if "recourse" not in str(e.function)]
# The compiler writes these itself, so no example has them.
UNSPELLED = [(MatrixFraction(2), 5), (SpectralNorm(2), 4)]


def reader_on(bounds):
    region = Region(dict.fromkeys(VARIABLES.values(), bounds))
    return Reader(lambda s: Polynomial.of(VARIABLES[s]), region)


def read(example, bounds):
    return reader_on(bounds).read(example.function)


def atoms_with_arities(examples=FORMULAS):
    found = {}
    for example in examples:
        for bounds in (Interval(example.low, example.high), Interval()):
            for factor in read(example, bounds).descendants():
                if isinstance(factor, Application) and not isinstance(factor.atom, Unknown):
                    found[factor.atom, len(factor.arguments)] = None
    return list(found)


each_example = pytest.mark.parametrize("example", FORMULAS, ids=lambda e: str(e.function))
each_atom = pytest.mark.parametrize("atom, arity", atoms_with_arities() + UNSPELLED, ids=str)


def draws(arity, count=400, seed=0):
    return np.random.default_rng(seed).uniform(-1.5, 3, (count, arity))


def convex_form(atom, points):
    return atom.curvature * atom.at([*points.T])


def test_the_examples_reach_every_atom():
    modules = {name for name in sys.modules if name.startswith("wdro_compile.atoms.")}
    defined = {kind for kind in Atom.__subclasses__() if kind.__module__ in modules}
    reached = {type(atom) for atom, _ in atoms_with_arities() + UNSPELLED}
    assert defined - reached == {RightHandRecourse}


@pytest.mark.parametrize("rule", [r for r in rules() if sp.Pow in r.heads], ids=lambda r: r.name)
def test_no_earlier_rule_takes_a_power_from_its_own(rule):
    for example in rule.examples():
        reader = reader_on(Interval(example.low, example.high))
        if example.function.is_Pow and rule.match(example.function, reader) is not None:
            takers = (r for r in rules_for(sp.Pow) if r.match(example.function, reader) is not None)
            assert next(takers).name == rule.name


@each_atom
def test_a_gradient_matches_differences_of_values(atom, arity):
    points, step = draws(arity), 1e-6
    points = points[np.isfinite(atom.at([*points.T])) & (np.abs(points) > 0.05).all(axis=1)]
    gradient = atom.gradient([*points.T], atom.at([*points.T]))
    if gradient is None:
        pytest.skip("this atom leaves its gradient to a solver")
    for slope, move in zip(gradient, step * np.eye(arity), strict=True):
        rise = atom.at([*(points + move).T]) - atom.at([*(points - move).T])
        assert slope == pytest.approx(rise / (2 * step), rel=1e-6, abs=1e-6)


@each_example
def test_an_example_is_read_with_its_own_values(example):
    points = np.random.default_rng(0).uniform(example.low, example.high, (200, 2))
    polynomial = read(example, Interval(example.low, example.high))
    expected = brute_force.values(example.function, (U, V), points)
    assert Points.rows([*VARIABLES.values()], points).value(polynomial) == pytest.approx(expected)
    assert brute_force.values(polynomial.to_sympy(), (U, V), points) == pytest.approx(expected)


@each_example
def test_an_example_in_a_loss_gives_its_numerical_conjugate(example):
    """Where mass can reach every point, the worst case of y·ξ − f(ξ) is f*(y)."""
    points = np.random.default_rng(0).uniform(example.low, example.high, (2, 50, 2))
    ends, middle = (
        [brute_force.values(example.function, (U, V), at) for at in group]
        for group in (points, [points.mean(axis=0)])
    )
    concave = example.function * -int(np.sign((sum(ends) / 2 - middle[0]).sum()))
    loss = concave + 0.3 * U - 0.6 * V
    box = [r for s in (U, V) for r in (s >= example.low, s <= example.high)]
    ball = wd.WassersteinBall([U, V], [[1, 1]], radius=20, support=box)
    expected = brute_force.highest(
        lambda at: brute_force.values(loss, (U, V), at), example.low, example.high, 2
    )
    assert wd.evaluate(ball.max_expectation(loss)).value == pytest.approx(expected, abs=1e-6)


@each_atom
def test_curvature(atom, arity):
    first, second = draws(arity), draws(arity, seed=1)
    chords = (convex_form(atom, first) + convex_form(atom, second)) / 2
    assert np.isfinite(chords).any()
    assert (convex_form(atom, (first + second) / 2) <= chords + 1e-12).all()


@each_atom
def test_monotonicity(atom, arity):
    points, steps = draws(arity), np.abs(draws(arity, seed=1))
    moved = points + steps * (np.sign(points) if atom.monotonicity == BY_MAGNITUDE else 1)
    before, after = atom.at([*points.T]), atom.at([*moved.T])
    rises, falls = (after >= before).all(), (after <= before).all()
    assert (rises, falls) == (atom.monotonicity > NEITHER, atom.monotonicity < NEITHER)


@each_atom
def test_range(atom, arity):
    random = np.random.default_rng(0)
    for ends in np.sort(random.choice([-np.inf, -2, -0.5, 0, 0.2, 1, 3, np.inf], (60, arity, 2))):
        if (ends[:, 0] < np.inf).all() and (ends[:, 1] > -np.inf).all():
            points = random.uniform(*np.clip(ends, -9, 9).T, (50, arity))
            if getattr(atom, "is_absolute", False):  # its arguments are z and −z
                ends[1], points[:, 1] = -ends[0, ::-1], -points[:, 0]
            low, high = atom.range([Interval(*pair) for pair in ends.tolist()])
            found = atom.at([*points.T])
            found = found[np.isfinite(found)]
            assert ((low - 1e-12 <= found) & (found <= high + 1e-12)).all()


@pytest.mark.parametrize("atom, arity", atoms_with_arities(), ids=str)
def test_recession(atom, arity):
    directions, far = draws(arity, count=20), 1e9
    limits = [atom.recession([*map(Polynomial.of, row)]) for row in directions.tolist()]
    rates = atom.at([*(far * directions).T]) / far
    if limits[0] is None:
        assert (np.abs(rates) > 15).any()
    else:
        assert [limit.constant for limit in limits] == pytest.approx(rates, abs=1e-6)


@each_atom
def test_graph(atom, arity):
    points = draws(arity, count=40)
    values = atom.at([*points.T])
    chosen = [*np.flatnonzero(np.isfinite(values))[:2], *np.flatnonzero(np.isinf(values))[:1]]
    for at in chosen:
        site = Site(Builder())
        result = site.variable()
        atom.graph(site, result, [*map(Linear.of, points[at].tolist())])
        program = tile(site.builder.finish(result, maximize=atom.curvature < 0)).program
        solution = certified.solve(program)
        found = atom.curvature * np.inf if solution.status == "infeasible" else solution.objective
        assert found == pytest.approx(values[at], abs=1e-6)


@each_atom
def test_closed_form_of_the_conjugate(atom, arity):
    """At a gradient, the conjugate is y·z − f(z). It is never less than that for any other z."""
    symbols, scale = sp.symbols(f"y:{arity}", real=True), 1.7
    form = atom.conjugate(symbols, sp.Float(scale))
    if form is None:
        pytest.skip("this atom has no formula for its conjugate")
    points = draws(arity, count=4000)
    points = points[np.isfinite(convex_form(atom, points - 0.05))]
    heights = scale * convex_form(atom, points)

    def slacks(y):
        return [brute_force.values(r.gts - r.lts, symbols, [y])[0] for r in form.domain]

    for z, height in itertools.islice(zip(points, heights, strict=True), 5):
        steps = 1e-6 * np.eye(arity)
        y = scale * (convex_form(atom, z + steps) - convex_form(atom, z - steps)) / 2e-6
        assert min(slacks(y), default=0) >= -1e-6
        assert brute_force.values(form.value, symbols, [y])[0] == pytest.approx(
            y @ z - height, abs=1e-5
        )

    for y in draws(arity, count=60, seed=2) - 1:
        y = y + (scale - y.sum()) / arity if atom.commutes_with_shifts else y
        if min(slacks(y), default=1) > 0:
            assert (
                brute_force.values(form.value, symbols, [y])[0]
                >= (points @ y - heights).max() - 1e-9
            )
        elif min(slacks(y)) < -0.3:
            far = 1e6 * draws(arity, count=4000)
            assert (far @ y - scale * convex_form(atom, far)).max() > 1e3
