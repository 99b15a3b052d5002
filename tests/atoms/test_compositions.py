"""Random expressions against brute force, in one and two dimensions."""

import math
import random

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.atoms import brute_force
from tests.atoms.trees import Trees

GRID_ERROR = {1: 5e-3, 2: 5e-2}  # by which a grid may fall short, relative to the losses' spread


def drawn(seed, is_lawful):
    """A generator of trees, the box that its symbols lie in, and samples there."""
    chance = random.Random(seed)
    low = 0.5 if is_lawful else chance.choice([-2, 0, 0.5])
    signs = [{}, {"real": True}] + [{"positive": True}] * (low > 0)
    symbols = sp.symbols("u v", **chance.choice(signs))[: 1 + seed % 2]
    samples = np.random.default_rng(seed).uniform(low + 0.1, 2.9, (3, len(symbols))).round(2)
    return Trees(chance, symbols), low, samples


def box(symbols, low):
    return [relation for symbol in symbols for relation in (symbol >= low, symbol <= 3)]


def check_worst_case(loss, trees, low, samples, limit=None):
    """`limit` is a function and the level that it keeps below on the support."""
    symbols, size = trees.symbols, len(trees.symbols)
    radius, norm = trees.random.choice([0.05, 0.4, 2]), trees.random.choice([1, 2, 3, math.inf])
    support, points = box(symbols, low), brute_force.grid(low, 3, size)
    if limit:
        support.append(limit[0] <= limit[1])
        points = points[brute_force.values(limit[0], symbols, points) <= limit[1]]
    ball = wd.WassersteinBall(symbols, samples, radius, norm=norm, support=support)
    result = wd.evaluate(ball.max_expectation(loss))
    lower = brute_force.worst_expectation(loss, symbols, samples, radius, norm, points)
    assert result.value >= lower - 1e-6 * (1 + abs(lower))
    if not result.exact:
        return
    assert result.value <= lower + GRID_ERROR[size] * (1 + abs(lower))
    # A distribution in the ball that reaches the value shows that it is not too high either.
    worst = result.worst_case()
    worst = worst if worst.attained else worst.approximate(1e-6)
    atoms, probabilities = np.clip(worst.atoms, low, 3), worst.probabilities
    assert atoms == pytest.approx(worst.atoms, abs=1e-6)
    assert brute_force.transport_distance(samples, atoms, probabilities, norm) <= radius + 1e-6
    if limit:
        assert brute_force.values(limit[0], symbols, atoms).max() <= limit[1] + 1e-6
    reached = probabilities @ brute_force.values(loss, symbols, atoms)
    assert reached == pytest.approx(result.value, rel=1e-5, abs=1e-5)


def check_minimum(function, symbols, low):
    result = wd.Problem(minimize=function, subject_to=box(symbols, low)).solve()
    on_grid = brute_force.values(function, symbols, brute_force.grid(low, 3, len(symbols)))
    least = on_grid[np.isfinite(on_grid)].min(initial=np.inf)
    if result.status == "infeasible":
        assert least == np.inf
        return
    assert result.value <= least + 1e-6 * (1 + abs(least))
    reached = brute_force.values(function, symbols, [[result[s] for s in symbols]])[0]
    reached = least if np.isnan(reached) else reached  # at a gap such as u / u has
    assert reached == pytest.approx(result.value, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_maxima_of_concave_compositions(seed):
    trees, low, samples = drawn(seed, is_lawful=True)
    check_worst_case(wd.Max(-trees.convex(2), -trees.convex(1)), trees, low, samples)


@pytest.mark.parametrize("seed", range(12))
def test_compositions_in_the_support(seed):
    trees, low, samples = drawn(seed, is_lawful=True)
    function = trees.convex(1)
    level = float(brute_force.values(function, trees.symbols, samples).max()) + 0.3
    check_worst_case(
        wd.Max(trees.affine(), trees.positive(1)), trees, low, samples, (function, level)
    )


@pytest.mark.parametrize("seed", range(16))
def test_compositions_as_objectives(seed):
    trees, low, _ = drawn(seed, is_lawful=True)
    check_minimum(trees.convex(2) + trees.affine(), trees.symbols, low)


@pytest.mark.parametrize("seed", range(12))
def test_conjugates_of_compositions(seed):
    trees, _, samples = drawn(seed, is_lawful=True)
    symbols = sp.symbols("p q", positive=True)[: len(trees.symbols)]
    function = Trees(trees.random, symbols).convex(1) + sum(s**2 for s in symbols)
    slope = samples[0]
    expected = brute_force.highest(
        lambda points: points @ slope - brute_force.values(function, symbols, points),
        *(0, 12, len(symbols)),
    )
    assert wd.conjugate(function, symbols)(slope) == pytest.approx(expected, rel=1e-5, abs=1e-5)


def check_wild_loss(seed):
    trees, low, samples = drawn(seed, is_lawful=False)
    check_worst_case(trees.wild(1 + seed % 3), trees, low, samples)


def check_wild_objective(seed):
    trees, low, _ = drawn(seed, is_lawful=False)
    check_minimum(trees.wild(1 + seed % 3), trees.symbols, low)


@pytest.mark.parametrize("check", [check_wild_loss, check_wild_objective])
def test_any_tree_is_solved_correctly_or_refused(check):
    solved = 0
    for seed in range(90):
        try:
            check(seed)
            solved += 1
        except wd.ModelError:
            pass
        except wd.DataError as error:
            assert "undefined at a sample" in str(error)
    assert solved >= 20
