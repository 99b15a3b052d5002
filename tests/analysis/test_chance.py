"""Chance constraints, against closed forms and against the probability at the decisions."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import lattice, near, read_and_solve

u, v, x, y = sp.symbols("u v x y", real=True)
TEN = np.arange(1.0, 11)


def worst_probability(distances, weights, radius):
    """Move the nearest samples first, until the budget is spent."""
    total = 0.0
    for at in np.argsort(distances):
        moved = weights[at] if distances[at] <= 0 else min(weights[at], radius / distances[at])
        total, radius = total + moved, radius - moved * max(distances[at], 0)
    return total


def random_case(seed):
    random = np.random.default_rng(seed)
    samples = random.normal(3, 1, (random.integers(4, 12), 2))
    weights = random.dirichlet(np.ones(len(samples))) if seed % 2 else None
    norm, radius = [1, math.inf, 1, 2][seed % 4], random.choice([0.005, 0.05, 0.3])
    ball = wd.WassersteinBall([u, v], samples, radius, norm, weights=weights)
    return random, ball, {1: math.inf, 2: 2, math.inf: 1}[norm], random.choice([0.1, 0.25, 0.5])


@pytest.mark.parametrize("seed", range(16))
def test_joint_constraint_is_tight_optimal_and_no_worse_than_cvar(seed):
    random, ball, dual, alpha = random_case(seed)
    slopes, costs = random.uniform(0.2, 2, (2, 2)), random.uniform(1, 2, 2)
    needs = slopes @ np.array([u, v])
    term = ball.min_probability((needs[0] < x) & (needs[1] <= y))
    goal = costs[0] * x + costs[1] * y
    result = wd.Problem(minimize=goal, subject_to=term >= 1 - alpha).solve()
    assert result.exact
    assert result[term] == near(1 - alpha)
    convex = ball.max_cvar(wd.Max(needs[0] - x, needs[1] - y), alpha) <= 0
    assert result.value <= wd.Problem(minimize=goal, subject_to=convex).solve().value + 1e-6

    def risk(point):
        room = (point - ball.samples @ slopes.T) / np.linalg.norm(slopes, dual, axis=1)
        return worst_probability(room.min(axis=1), ball.weights, ball.radius)

    best = result[[x, y]]
    assert risk(best) == near(alpha)
    cheaper = (
        best + step * np.array([costs[1], -costs[0]]) - 1e-4 for step in np.linspace(-3, 3, 200)
    )
    assert min(map(risk, cheaper)) > alpha


@pytest.mark.parametrize("seed", range(16))
def test_uncertain_coefficients(seed):
    random, ball, dual, alpha = random_case(seed)
    gains = random.uniform(1, 2, 2)
    term = ball.max_probability(u * x + v * y >= 6)
    box = [x >= 0, y >= 0, x + y <= 10]
    goal = gains[0] * x + gains[1] * y
    result = wd.Problem(maximize=goal, subject_to=[term <= alpha, box]).solve()
    assert result[term] == near(alpha, 1e-5)
    convex = ball.max_cvar(u * x + v * y - 6, alpha) <= 0
    assert result.value >= wd.Problem(maximize=goal, subject_to=[convex, box]).solve().value - 1e-6

    def risk(point):
        room = (6 - ball.samples @ point) / np.linalg.norm(point, dual)
        return worst_probability(room, ball.weights, ball.radius)

    better = (np.array([t, 1 - t]) / gains * (result.value + 1e-4) for t in np.linspace(0, 1, 200))
    assert min(map(risk, better)) > alpha


@pytest.mark.parametrize("seed", range(8))
def test_radius_zero_gives_up_the_best_samples(seed):
    random = np.random.default_rng(seed)
    samples = random.integers(0, 9, (7, 2))
    weights = random.integers(1, 4, 7) if seed % 2 else np.ones(7)
    ball = wd.WassersteinBall([u, v], samples, 0, weights=weights)
    term = ball.max_probability((u > x) | (v > y))
    result = wd.Problem(minimize=x + 2 * y, subject_to=term <= 0.3).solve()
    points = lattice(range(9), range(9))
    risks = (samples[None] > points[:, None]).any(axis=2) @ ball.weights
    assert result.value == near((points[risks <= 0.3 + 1e-12] @ [1, 2]).min())
    assert result[term] <= 0.3 + 1e-12


@pytest.mark.parametrize(("decision", "expected"), [(x, 8), (sp.Symbol("n", integer=True), 9)])
def test_radius_zero_keeps_clear_of_a_closed_unsafe_set(decision, expected):
    term = wd.WassersteinBall(u, TEN, 0).max_probability(u >= decision)
    result = wd.Problem(minimize=decision, subject_to=term <= 0.2).solve()
    assert result.value == near(expected)
    assert result[term] == near(0.2)


def test_radius_zero_with_uncertain_coefficients():
    term = wd.WassersteinBall(u, TEN, 0).min_probability(u * x <= 24)
    assert wd.Problem(maximize=x, subject_to=[term >= 0.8, x >= 0, x <= 50]).solve().value == near(
        3
    )


def test_two_sided_constraint_and_a_relation_without_uncertainty():
    ball = wd.WassersteinBall(u, [0.0, 2.0], 0.1)
    term = ball.min_probability((sp.Abs(u - x) <= y) & (x >= 1))
    assert wd.Problem(minimize=y, subject_to=term >= 0.9).solve().value == near(2)


def test_a_slope_that_vanishes():
    ball = wd.WassersteinBall(u, [1.0, 2.0], 10)
    box = [x >= -1, x <= 1, y >= -1, y <= 1]
    # So wide a ball makes any slope unsafe. Without one, the relation is just y ≥ 0.
    assert wd.Problem(
        minimize=y, subject_to=[ball.max_probability(u * x > y) <= 0.1, box]
    ).solve().value == near(0)
    with pytest.raises(wd.SolveError, match="vanish"):
        wd.Problem(minimize=y, subject_to=[ball.max_probability(u * x >= y) <= 0.1, box]).solve()


@pytest.mark.parametrize(
    ("alpha", "status"),
    [(0, "infeasible"), (1, "unbounded")],
)
def test_levels_at_the_ends(alpha, status):
    constraint = wd.WassersteinBall(u, TEN, 0.1).max_probability(u >= x) <= alpha
    assert wd.Problem(minimize=x, subject_to=constraint).solve().status == status


def test_a_support_makes_it_a_labelled_bound():
    ball = wd.WassersteinBall(u, TEN, 0.5, support=u <= 11)
    result = wd.Problem(minimize=x, subject_to=ball.max_probability(u > x) <= 0.2).solve()
    assert result.value == near(12)
    assert not result.exact
    assert "ignores the support" in str(result)


def test_conflict_names_the_chance_constraint():
    constraint = wd.WassersteinBall(u, TEN, 0.5).max_probability(u > x) <= 0.2
    printed = str(wd.Problem(minimize=x, subject_to=[constraint, x >= 0, x <= 11]).solve())
    assert "max_probability" in printed
    assert "x <= 11" in printed
    assert "x >= 0" not in printed


def test_only_samples_that_may_be_given_up_get_a_row(tmp_path):
    ball = wd.WassersteinBall(u, TEN, 0.05)
    problem = wd.Problem(minimize=x, subject_to=ball.max_probability(u >= x) <= 0.2)
    assert sorted(problem.to_pyomo().chance0.distance) == [(9, 0)]
    problem.write(tmp_path / "chance.mps")
    assert read_and_solve(tmp_path / "chance.mps").getObjectiveValue() == near(9.5)
    with pytest.raises(wd.ModelError, match="no dual"):
        problem.to_pyomo(dual=True)


def test_missing_bound_is_named():
    constraint = wd.WassersteinBall(u, TEN, 0.1).max_probability(u * x + y >= 6) <= 0.1
    with pytest.raises(wd.ModelError, match="decision x needs an upper bound"):
        wd.Problem(maximize=x, subject_to=[constraint, x >= 0, abs(y) <= 1])


@pytest.mark.parametrize(
    ("event", "order"),
    [
        *itertools.product(
            [(u >= x) & (v >= y), (u * x >= 1) | (v * y >= 1), u**2 >= x, u >= x**2], [1]
        ),
        (u >= x, 2),
    ],
    ids=str,
)
def test_anything_else_points_to_cvar(event, order):
    constraint = wd.WassersteinBall([u, v], [[0, 0]], 1, order=order).max_probability(event) <= 0.1
    with pytest.raises(wd.ModelError, match="max_cvar"):
        wd.Problem(minimize=x, subject_to=[constraint, abs(x) <= 9, abs(y) <= 9])


def test_probability_of_decisions_in_the_objective_is_refused():
    with pytest.raises(wd.ModelError, match="max_cvar"):
        wd.Problem(minimize=x + wd.WassersteinBall(u, TEN, 1).max_probability(u >= x))


@pytest.mark.parametrize("bound", [1e3, 1e7, 1e9, 1e12])
@pytest.mark.parametrize(
    ("relation", "radius", "expected"), [(sp.Ge, 0, 3), (sp.Gt, 0, 3), (sp.Ge, 0.01, 6 / 2.15)]
)
def test_loose_bounds_do_not_let_the_binaries_leak(relation, radius, expected, bound):
    term = wd.WassersteinBall(u, [1, 2, 3], radius).max_probability(relation(u * x, 6))
    result = wd.Problem(maximize=x, subject_to=[term <= 0.4, x >= 0, x <= bound]).solve()
    assert result.value == near(expected)
    assert result[term] <= 0.4 + 1e-6


@pytest.mark.parametrize("radius", [0, 1e-3])
@pytest.mark.parametrize("tenths", range(1, 10))
def test_weights_that_add_up_to_alpha_only_by_rounding(tenths, radius):
    term = wd.WassersteinBall(u, TEN, radius).max_probability(1.3 * u > 0.9 * x + 0.1)
    # With a radius, one sample fewer is given up, and moving the next must cost all of it.
    edge = 11 - tenths + 10 * radius if radius else 10 - tenths
    result = wd.Problem(minimize=x, subject_to=term <= tenths / 10).solve()
    assert result.value == near((1.3 * edge - 0.1) / 0.9)


@pytest.mark.parametrize(
    ("samples", "radius", "decision", "expected"),
    [
        (TEN, 1e-12, x, 9),
        ([*TEN[:9], 1e10], 0.05, x, 9.5),
        (TEN + 1e9, 0, x, 8 + 1e9),
        (TEN * 1e7, 0, sp.Symbol("n", integer=True), 8e7 + 1),
    ],
)
def test_numbers_of_very_different_sizes(samples, radius, decision, expected):
    constraint = wd.WassersteinBall(u, samples, radius).max_probability(u >= decision) <= 0.2
    value = wd.Problem(minimize=decision, subject_to=constraint).solve().value
    assert value == pytest.approx(expected, rel=2e-13, abs=1e-6)


@pytest.mark.parametrize("level", [-0.1, 95])
def test_a_level_that_is_no_probability_is_refused(level):
    with pytest.raises(wd.ModelError, match=r"outside \[0, 1\]"):
        wd.Problem(
            minimize=x, subject_to=wd.WassersteinBall(u, TEN, 1).min_probability(u <= x) >= level
        )


@pytest.mark.parametrize("seed", range(10))
def test_samples_on_the_boundary_stay_safe_at_radius_zero(seed):
    amounts, gains = wd.vector("amount", 3, nonnegative=True), wd.vector("gain", 3)
    ball = wd.WassersteinBall(gains, np.random.default_rng(seed).normal(1.05, 0.1, (15, 3)), 0)
    term = ball.min_probability(amounts.dot(gains) >= 1)
    result = wd.Problem(minimize=sum(amounts), subject_to=[term >= 0.8, amounts <= 2]).solve()
    assert result[term] == near(0.8)
