"""Joint chance constraints with uncertain coefficients, against the probability on a grid."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.analysis.test_chance import worst_probability
from tests.oracles import assert_in_ball, near, numeric, read_and_solve

a, b, c, d, x, y = sp.symbols("a b c d x y", real=True)
XI = [a, b, c, d]
BOX = [x >= 0, y >= 0, x <= 4, y <= 4]
DUAL = {1: math.inf, 2: 2, 3: 1.5, math.inf: 1}

# Each is a norm, and excesses that are not positive where an outcome is safe.
CASES = {
    "own symbols, 1-norm": (1, [a * x + b * y - 6, c * x + d * y - 7]),
    "own symbols, 2-norm": (2, [a * x + b * y - 6, c * x + d * y - 7]),
    "own symbols, max-norm": (math.inf, [a * x + b * y - 6, c * x + d * y - 7]),
    "swapped and scaled": (1, [a * x + 2 * b * y - 9, 100 * (2 * a * y + c * x - 8)]),
    "uncertain limits": (math.inf, [a * (x + y) - b - 2, c * (x + y) - d - 4 + x]),
    "two-sided": (1, [a * x + b * y - 7, -a * x - b * y + y / 2]),
    "rotated": (2, [a * x + b * y - 6, c * (x + y) + d * (x - y) - 8]),
    "equal sums": (math.inf, [a * (x + y) - 6, c * x + d * y - 6]),
    "a certain relation": (1, [x - y / 2, a * x + b * y - 6, c * x + d * y - 7]),
}


def risk_of(excesses, ball, dual):
    slopes = [sp.lambdify([x, y], [e.diff(s) for s in XI]) for e in excesses]
    levels = [numeric(e, [*XI, x, y]) for e in excesses]

    def risk(point):
        table, distances = np.c_[ball.samples, np.tile(point, (len(ball.samples), 1))], []
        for slope, level in zip(slopes, levels, strict=True):
            size, room = np.linalg.norm(slope(*point), dual), 1e-9 - level(table)
            distances.append(room / size if size else np.where(room >= 0, 1e99, 0))
        return worst_probability(np.min(distances, axis=0), ball.weights, ball.radius)

    return risk


@pytest.mark.parametrize(("seed", "name"), list(enumerate(CASES)), ids=list(CASES))
def test_the_optimum_is_tight_and_nothing_better_is_safe(seed, name):
    random, (norm, excesses) = np.random.default_rng(seed), CASES[name]
    weights = random.dirichlet(np.full(10, 4.0)) if seed % 2 else None
    ball = wd.WassersteinBall(XI, random.normal(3, 0.7, (10, 4)), 0.02, norm, weights=weights)
    term, gains = ball.min_probability([e <= 0 for e in excesses]), random.uniform(1, 1.3, 2)
    result = wd.Problem(maximize=gains @ [x, y], subject_to=[term >= 0.7, BOX]).solve()
    risk = risk_of(excesses, ball, DUAL[norm])
    assert result.exact
    assert risk(result[[x, y]]) == near(0.3, 1e-5)
    better = (np.array([t, 1 - t]) / gains * (result.value + 1e-4) for t in np.linspace(0, 1, 100))
    assert min(map(risk, better)) > 0.3


def knapsacks(seed, radius):
    samples = np.random.default_rng(seed).uniform(1, 10, (8, 2, 3))
    packed, weight = wd.array("packed", 3, nonnegative=True), wd.array("weight", 2, 3)
    ball = wd.WassersteinBall(weight, samples, radius, norm="inf")
    term = ball.min_probability(weight @ packed <= 12)
    problem = wd.Problem(maximize=packed @ [3, 2, 4], subject_to=[term >= 0.7, packed <= 1])
    return problem, ball, term, samples


def by_subsets(samples, radius):
    """A linear program in (packed, level, shortfalls) for each set of samples that may fail."""
    best = 0.0
    for failing in (s for size in range(3) for s in itertools.combinations(range(8), size)):
        counted = np.c_[np.ones(8), -np.eye(8)]
        rows = [np.r_[row, counted[i]] for i in range(8) if i not in failing for row in samples[i]]
        limits = [12] * len(rows) + [0] * (len(failing) + 1)
        rows += [np.r_[0, 0, 0, counted[i]] for i in failing]
        rows.append(np.r_[[radius] * 3, -0.3, [1 / 8] * 8])
        bounds = [(0, 1)] * 3 + [(0, None if radius else 0)] * 9
        found = optimize.linprog(-np.r_[3, 2, 4, np.zeros(9)], rows, limits, bounds=bounds)
        best = max(best, -found.fun)
    return best


@pytest.mark.parametrize(("seed", "radius"), [(0, 0), (1, 0.01), (2, 0.05)])
def test_no_big_m_cuts_off_the_best_choice_of_samples(seed, radius):
    problem, _, _, samples = knapsacks(seed, radius)
    assert problem.solve().value == near(by_subsets(samples, radius))


def test_worst_case_derivation_export_and_new_data(tmp_path):
    problem, ball, term, samples = knapsacks(3, 0.02)
    result = problem.solve()
    assert result[term] == near(0.7)
    assert_in_ball(result.worst_case(term).approximate(1e-4), ball, math.inf)
    assert "same for each" in " ".join(str(problem.explain()).split())
    problem.write(tmp_path / "knapsacks.lp")
    assert read_and_solve(tmp_path / "knapsacks.lp").getObjectiveValue() == near(result.value, 1e-4)
    assert problem.with_data({ball: samples + 1}).solve().value == near(
        by_subsets(samples + 1, 0.02)
    )
    assert problem.sweep([0.1])[0].value == near(by_subsets(samples, 0.1))


@pytest.mark.parametrize("is_integer", [True, False])
def test_at_radius_zero_a_tie_is_safe(is_integer):
    count = sp.Symbol("count", integer=is_integer or None, nonnegative=True)
    ball = wd.WassersteinBall(XI, [[2, 6, 1, 4], [0, 0, 0, 0], [1, 5, 3, 9], [9, 1, 9, 1]], 0)
    term = ball.min_probability([a * count <= b, c * count <= d, a * count <= 6])
    assert wd.Problem(maximize=count, subject_to=[term >= 0.75, count <= 9]).solve().value == near(
        3
    )


def test_constraints_may_fix_the_dual_norms():
    ball = wd.WassersteinBall(XI, [[1, 3, 0, 0]], 0.1, norm="inf")
    term = ball.min_probability([a * x + b * y <= 2.5, c <= 9])
    result = wd.Problem(maximize=y, subject_to=[term >= 0.8, sp.Eq(x + y, 1), BOX]).solve()
    assert result.value == near(0.5)  # the sample must be 0.1 / 0.2 from the boundary


@pytest.mark.parametrize(
    ("norm", "second"),
    [
        (1, c * x + 2 * d * y),
        (1, c * (x + y) + d * (x - y)),
        (2, c * (x + y)),
        (math.inf, c * (x - y) + d * y),
        (math.inf, c),
        (1, c * x + d * (y + 1e-6)),
        (wd.ScaledNorm([1, 1, 1, 2], 2), c * x + d * y),
        (wd.BlockNorm([[a, b], [c], [d]], 2), c * x + d * y),
    ],
)
def test_different_dual_norms_are_refused(norm, second):
    ball = wd.WassersteinBall(XI, np.ones((3, 4)), 0.1, norm)
    term = ball.min_probability([a * x + b * y <= 6, second <= 6])
    with pytest.raises(wd.ModelError, match=r"(?s)dual norms.*of its own.*max_cvar"):
        wd.Problem(maximize=x, subject_to=[term >= 0.5, BOX])
