"""One generic entry must give each entry of an array its own right value."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.oracles import cvar, lattice, near, worst_on_points
from wdro_compile.analysis import compilation
from wdro_compile.results.result import Result

DUAL = {1: math.inf, 2: 2, math.inf: 1}
u, x = wd.array("u", 3), wd.array("x", 3)
SAMPLES = np.array([[0.0, 1.0, 0.5], [1.0, -0.5, 0.2], [-0.4, 0.3, 0.9], [0.6, 0.0, -1.0]])


def least_bounds(values, *constraints, method="auto"):
    """The entries of a convex array, each from a decision that presses on it."""
    bounds = wd.array("bound", *values.shape)
    problem = wd.Problem(minimize=bounds.sum(), subject_to=[values <= bounds, *constraints])
    assert problem._model.indexing is not None
    return problem.solve(method=method)[bounds]


def sparse_table(rng, *shape):
    return rng.normal(size=shape).round(1) * (rng.random(shape) < 0.6)


@pytest.mark.parametrize("order", [1, 2, math.inf])
@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_each_cvar_of_an_affine_loss_has_its_closed_form(norm, order):
    rng = np.random.default_rng(5)
    slopes, mixing, at = sparse_table(rng, 6, 3), sparse_table(rng, 6, 3), rng.normal(size=3)
    slopes[2] = 0
    weights = np.array([0.5, 0.0, 0.2, 0.3])
    ball = wd.WassersteinBall(u, SAMPLES, 0.3, norm=norm, order=order, weights=weights)
    sampled = [cvar(losses, weights, 0.4) for losses in slopes @ SAMPLES.T]
    premium = 0.3 * np.linalg.norm(slopes, DUAL[norm], axis=1) / 0.4 ** (1 / order)
    found = least_bounds(ball.max_cvar(slopes @ u + mixing @ x, 0.4), x == at)
    assert found == near(sampled + premium + mixing @ at, 1e-5)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
@pytest.mark.parametrize("radius", [0, 0.4, 5])
@pytest.mark.parametrize("seed", range(3))
def test_entries_with_coordinates_and_bounds_of_their_own(seed, radius, method):
    rng = np.random.default_rng(seed)
    lower, upper = -rng.integers(1, 3, 3), rng.integers(1, 3, 3)
    first, second = rng.integers(0, 3, (2, 5))
    scales, tilts, at = abs(sparse_table(rng, 5)), sparse_table(rng, 5), rng.normal(size=3)

    def loss(outcome, decisions):
        return scales * abs(outcome[first] - decisions[second]) + tilts * outcome[second]

    ball = wd.WassersteinBall(u, SAMPLES, radius, support=[u >= lower, u <= upper])
    points = lattice(*np.vstack([SAMPLES, lower, upper]).T)
    table = np.array([loss(point, at) for point in points])
    expected = [worst_on_points(losses, points, SAMPLES, radius) for losses in table.T]
    found = least_bounds(ball.max_expectation(loss(u, x)), x == at, method=method)
    assert found == near(expected, 1e-5)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
def test_a_single_term_counts_in_every_row(method):
    ball, shifts = wd.WassersteinBall(u, SAMPLES, 0.2), np.array([0.0, 1.0, -3.0])
    mean = SAMPLES.sum(axis=1).mean()
    cost, profit = ball.max_expectation(u.sum()), ball.min_expectation(sp.sympify(u.sum()))
    assert least_bounds(cost + shifts, method=method) == near(mean + 0.2 + shifts)
    assert least_bounds(x - profit, x >= shifts, method=method) == near(shifts - mean + 0.2)
    floored = np.maximum(cost, shifts) + x
    assert least_bounds(floored, x >= 0, method=method) == near(np.maximum(mean + 0.2, shifts))


def test_a_ball_over_part_of_an_array_leaves_the_rest_to_be_decided():
    whole = wd.array("whole", 5)
    ball = wd.WassersteinBall(whole[1:4], SAMPLES, 0.1)
    found = least_bounds(ball.max_expectation(whole[1:] + whole[0]), whole[[0, 4]] >= [2, 7])
    assert found == near([*(SAMPLES.mean(axis=0) + 2.1), 9])


def test_weighted_sums_of_functions():
    weights, many = np.arange(1.0, 7.0), wd.array("many", 6)
    utility = wd.Problem(maximize=weights @ np.log(many), subject_to=many.sum() <= 21).solve()
    assert utility.value == near(weights @ np.log(weights))
    squares = wd.Problem(minimize=weights @ many**2, subject_to=many.sum() == 1).solve()
    assert squares.value == near(1 / (1 / weights).sum())


@pytest.mark.parametrize("seed", range(3))
def test_binary_arrays_beside_symbols_and_entries(seed):
    rng = np.random.default_rng(seed)
    chosen, extra = wd.array("chosen", 5, binary=True), sp.Symbol("extra", nonnegative=True)
    gains, sizes = rng.uniform(1, 3, 5), rng.uniform(0, 2, (2, 5))
    rules = [sizes @ chosen <= 2 + extra, sp.sympify(chosen[0] + chosen[1]) <= 1]
    result = wd.Problem(maximize=gains @ chosen - 2 * extra, subject_to=rules).solve()
    plans = [plan for plan in lattice(*[[0, 1]] * 5) if plan[:2].sum() <= 1]
    assert result.value == near(max(gains @ p - 2 * max(0, *(sizes @ p - 2)) for p in plans))


def test_infinite_bounds_are_no_bounds():
    upper, costs = np.array([math.inf, 3, math.inf]), np.array([-1.0, -2.0, 1.0])
    problem = wd.Problem(minimize=costs @ x, subject_to=[x <= upper, x >= -1, x.sum() <= 9])
    assert problem._model.indexing is not None
    by_hand = optimize.linprog(costs, [[1, 1, 1]], [9], bounds=[(-1, most) for most in upper])
    assert problem.solve().value == near(by_hand.fun)
    assert least_bounds(np.maximum(x, [-math.inf, 1, 2]), x >= -4) == near([-4, 1, 2])
    assert wd.Problem(minimize=x.sum(), subject_to=x >= upper).solve().status == "infeasible"


@pytest.mark.parametrize("assumption", ["even", "nonzero", "nonneg"])
def test_an_assumption_that_cannot_be_enforced_is_refused(assumption):
    declared = wd.array("declared", 5, **{assumption: True})
    with pytest.raises(wd.ModelError, match=f"declared {assumption}"):
        wd.Problem(minimize=declared.sum(), subject_to=declared >= 1)


def test_namesakes_are_refused():
    with pytest.raises(wd.ModelError, match="same name"):
        wd.Problem(minimize=x.sum(), subject_to=[x >= 1, wd.array("x", 3, integer=True) >= 2])


def test_messages_name_the_entries():
    scales = wd.parameter("scales", [1, 2, 3])
    ball = wd.WassersteinBall(u, SAMPLES, 0.1, norm=2, support=abs(u) <= 2)
    distance = ball.max_expectation(np.linalg.norm(u - scales * x))
    with pytest.warns(UserWarning, match="safe bound") as caught:
        wd.Problem(minimize=distance).to_pyomo()
    printed = str(caught[0].message)
    assert "scales[0]*x[0]" in printed
    assert "_form" not in printed


@pytest.mark.parametrize(
    ("error", "message"), [([0, -1, 1], r"(?s)break a constraint.*x\[1\]"), ([0, 0, 1], "value")]
)
def test_the_audit_sees_every_entry(error, message):
    result = wd.Problem(minimize=x.sum(), subject_to=x >= [1, 2, 3]).solve()
    arrays = {block: values + error for block, values in result._outcome.arrays.items()}
    with pytest.raises(wd.SolveError, match=message):
        Result(result._model, replace(result._outcome, arrays=arrays))


def test_a_sweep_from_radius_zero_finds_the_signs_that_it_needs():
    ball = wd.WassersteinBall(u, SAMPLES, 0, support=abs(u) <= 2)
    problem = wd.Problem(minimize=ball.max_expectation(x * abs(u)).sum(), subject_to=x >= 1)
    sampled = abs(SAMPLES).mean(axis=0).sum()
    assert [result.value for result in problem.sweep([0, 0.2])] == near([sampled, sampled + 0.6])


def test_numbers_that_differ_among_the_entries_cost_no_exactness():
    ball, scales = wd.WassersteinBall(u, SAMPLES, 0.1, norm=2), np.array([1.0, 2.0, 3.0])
    result = wd.Problem(minimize=ball.max_expectation(np.hypot(u[1], scales * u[0])).sum()).solve()
    sampled = np.hypot(SAMPLES[:, [1]], scales * SAMPLES[:, [0]]).mean(axis=0)
    assert result.exact
    assert result.value == near((sampled + 0.1 * scales).sum())


def test_a_large_model_expands_its_small_arrays_only(monkeypatch):
    monkeypatch.setattr(compilation, "_MOST_EXPANDED", 40)
    ball, many = wd.WassersteinBall(u, SAMPLES, 0.2, support=abs(u) <= 2), wd.array("many", 50)
    floor, least = many >= np.arange(50) + x[0], x >= 1
    problem = wd.Problem(
        minimize=many.sum() + x.sum(),
        subject_to=[floor, least, ball.max_expectation(x * abs(u)) <= many[:3] - 5],
    )
    result, first = problem.solve(), abs(SAMPLES).mean(axis=0) + 5.2
    assert problem._model.indexing is not None
    assert result[many] == near([*first, *range(4, 51)])
    assert result.shadow_price(floor) == near([0] * 3 + [-1] * 47)
