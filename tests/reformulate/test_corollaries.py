"""The one generic route agrees with each of the paper's special cases."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.corollaries import ByHand, Setting
from tests.oracles import assert_in_ball, near

SEEDS = range(16)
NORMS = (1, 2, math.inf)


@pytest.mark.parametrize("seed", SEEDS)
def test_maximum_of_affine_pieces_with_decisions(seed):
    """Corollary 5.1 (i)."""
    random = np.random.default_rng(seed)
    setting = Setting.random(random, norms=(*NORMS, 3))
    size = setting.samples.shape[1]
    pieces = [(random.normal(size=(size, 3)), random.normal(size=3)) for _ in range(3)]

    hand, y = ByHand(setting), cp.Variable(2)
    for slope, offset in pieces:
        hand.piece(lambda a=slope, b=offset: (a[:, :2] @ y + a[:, 2], b[:2] @ y + b[2]))
    x = wd.vector("x", 2)
    loss = wd.Max((a[:, :2] @ x + a[:, 2]).dot(setting.xi) + b[:2] @ x + b[2] for a, b in pieces)
    problem = wd.Problem(
        minimize=setting.ball().max_expectation(loss), subject_to=[x >= -1, x <= 1]
    )
    assert problem.solve().value == near(hand.optimum(constraints=[cp.abs(y) <= 1]))


@pytest.mark.parametrize("seed", SEEDS)
def test_minimum_of_affine_pieces(seed):
    """Corollary 5.1 (ii)."""
    random = np.random.default_rng(seed)
    setting = Setting.random(random, norms=NORMS)
    slopes, offsets = random.normal(size=(3, setting.samples.shape[1])), random.normal(size=3)
    hand = ByHand(setting)

    def mixture():
        theta = hand.variable(3, lambda theta: [cp.sum(theta) == 1], nonneg=True)
        return slopes.T @ theta, offsets @ theta

    hand.piece(mixture)
    term = setting.ball().max_expectation(wd.Min(slopes @ setting.xi + offsets))
    assert wd.evaluate(term).value == near(hand.optimum())


def test_generic_route_is_as_lean_as_the_corollaries():
    count, size, pieces = 7, 3, 4
    random = np.random.default_rng(0)
    xi, rows = wd.vector("xi", size), random.normal(size=(5, size))
    ball = wd.WassersteinBall(xi, np.zeros((count, size)), 1, support=rows @ xi <= 1)
    affine = random.normal(size=(pieces, size)) @ xi + 1

    def shape(loss):
        model = wd.Problem(minimize=ball.max_expectation(loss)).to_pyomo()
        return model.nvariables(), model.nconstraints()

    assert shape(wd.Max(affine)) == (
        1 + count + count * pieces * 5,
        count * pieces * (1 + 2 * size),
    )
    assert shape(wd.Min(affine)) == (1 + count + count * (pieces + 5), count * (2 + 2 * size))


@pytest.mark.parametrize("seed", SEEDS)
def test_probabilities_of_a_polytope(seed):
    """Corollary 5.3."""
    random = np.random.default_rng(seed)
    setting = Setting.random(random, norms=NORMS)
    rows, limits = random.normal(size=(3, setting.samples.shape[1])), random.uniform(0, 2, 3)
    inside, outside = ByHand(setting), ByHand(setting)

    def within():
        theta = cp.Variable(3, nonneg=True)
        return -rows.T @ theta, 1 + limits @ theta

    def beyond(row, limit):
        theta = cp.Variable(nonneg=True)
        return theta * row, 1 - theta * limit

    inside.piece(within)
    for row, limit in zip(rows, limits, strict=True):
        outside.piece(lambda row=row, limit=limit: beyond(row, limit))
    ball = setting.ball()
    most = wd.evaluate(ball.max_probability(rows @ setting.xi <= limits))
    least = wd.evaluate(ball.min_probability(rows @ setting.xi < limits))
    assert most.value == near(inside.optimum(constraints=[inside.losses >= 0]))
    assert least.value == near(1 - outside.optimum(constraints=[outside.losses >= 0]))
    for result, holds in ((most, np.less_equal), (least, np.less)):
        worst = result.worst_case()
        assert_in_ball(worst, ball, setting.norm)
        assert setting.contains(worst.atoms)
        assert worst.probabilities @ holds(worst.atoms @ rows.T, limits).all(axis=1) == near(
            result.value
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_recourse_with_uncertain_costs(seed):
    """Corollary 5.4 (i), with first-stage decisions on the right-hand side."""
    random = np.random.default_rng(seed)
    setting = Setting.random(random, norms=NORMS)
    costs, needs = random.normal(size=(3, setting.samples.shape[1])), random.uniform(0.2, 1, (2, 3))
    hand, stock = ByHand(setting), cp.Variable(2, nonneg=True)

    def second_stage():
        y = hand.variable(3, lambda y: [needs @ y >= 2 - stock, y <= 2], nonneg=True)
        return costs.T @ y, cp.sum(y)

    hand.piece(second_stage)
    x, y = wd.vector("x", 2, nonnegative=True), wd.vector("y", 3, nonnegative=True)
    cost = wd.recourse(
        minimize=y.dot(costs @ setting.xi + 1), over=y, subject_to=[needs @ y >= 2 - x, y <= 2]
    )
    term = setting.ball().max_expectation(cost)
    result = wd.Problem(minimize=0.7 * sum(x) + term).solve()
    assert result.value == near(hand.optimum(0.7 * cp.sum(stock) + hand.term))
    worst = result.worst_case()
    values = [result.second_stage(cost, atom).value for atom in worst.atoms]
    assert worst.probabilities @ values == near(result[term], 1e-5)


def vertices_by_brute_force(rows, limits):
    """Of the polytope rows @ θ ≤ limits."""
    for chosen in map(list, itertools.combinations(range(len(rows)), rows.shape[1])):
        if abs(np.linalg.det(rows[chosen])) > 1e-9:
            point = np.linalg.solve(rows[chosen], limits[chosen])
            if (rows @ point <= limits + 1e-9).all():
                yield point


@pytest.mark.parametrize("seed", SEEDS)
def test_recourse_with_an_uncertain_right_hand_side(seed):
    """Corollary 5.4 (ii), with a technology matrix that depends on a decision."""
    random = np.random.default_rng(seed)
    setting = Setting.random(random, norms=NORMS)
    size = setting.samples.shape[1]
    matrix = np.hstack([np.eye(3), random.integers(-1, 3, (3, 2))])
    costs = random.integers(1, 4, 5)
    fixed, scaled, offsets = (
        random.normal(size=(3, size)),
        random.normal(size=(3, size)),
        random.normal(size=3),
    )

    hand, level = ByHand(setting), cp.Variable()
    for vertex in vertices_by_brute_force(np.vstack([matrix.T, -np.eye(3)]), np.r_[costs, 0, 0, 0]):
        hand.piece(
            lambda v=vertex: (v @ fixed + level * (v @ scaled), v @ offsets - level * v.sum())
        )
    x, y = sp.Symbol("x"), wd.vector("y", 5, nonnegative=True)
    needed = fixed @ setting.xi + (scaled @ setting.xi) * x + offsets - x
    cost = wd.recourse(minimize=costs @ y, over=y, subject_to=matrix @ y >= needed)
    problem = wd.Problem(minimize=x + setting.ball().max_expectation(cost), subject_to=abs(x) <= 2)
    assert problem.solve().value == near(hand.optimum(level + hand.term, [cp.abs(level) <= 2]))


@pytest.mark.parametrize("seed", SEEDS)
def test_separable_loss(seed):
    """Theorem 6.1, under a sum of norms over the stages."""
    random = np.random.default_rng(seed)
    first = Setting.random(random, size=2, norms=NORMS)
    stages, price = 3, cp.Variable(nonneg=True)
    xi = [wd.vector(f"xi{stage}", 2) for stage in range(stages)]
    samples = [first.samples[random.permutation(len(first.samples))] for _ in range(stages)]
    slopes, offsets = random.normal(size=(stages, 3, 2)), random.normal(size=(stages, 3))

    hands = []
    for own, own_slopes, own_offsets in zip(samples, slopes, offsets, strict=True):
        hands.append(
            ByHand(Setting(own, first.weights, 0, first.norm, first.rows, first.limits), price)
        )
        for slope, offset in zip(own_slopes, own_offsets, strict=True):
            hands[-1].piece(lambda slope=slope, offset=offset: (slope, offset))
    total = first.radius * price + sum(hand.term for hand in hands)
    expected = hands[0].optimum(total, hands[1].constraints + hands[2].constraints)

    support = [first.rows @ own <= first.limits for own in xi if len(first.rows)]
    norm = wd.BlockNorm(xi, first.norm)
    ball = wd.WassersteinBall(xi, np.hstack(samples), first.radius, norm, support, first.weights)
    loss = sum(wd.Max(a @ own + b) for a, own, b in zip(slopes, xi, offsets, strict=True))
    result = wd.evaluate(ball.max_expectation(loss))
    assert result.value == near(expected)

    worst = result.worst_case().approximate(1e-5)
    assert len(worst.atoms) <= len(first.samples) * 3 * stages + 1
    assert_in_ball(
        worst,
        ball,
        lambda s: np.linalg.norm(s.reshape(*s.shape[:2], stages, 2), first.norm, axis=3).sum(
            axis=2
        ),
    )
    values = np.einsum("tkj,ntj->ntk", slopes, worst.atoms.reshape(-1, stages, 2)) + offsets
    assert worst.probabilities @ values.max(axis=2).sum(axis=1) == near(expected, 2e-5)
