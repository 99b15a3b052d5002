"""Second stages as people write them: enumerated, generated on demand, and at radius zero."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.oracles import assert_in_ball, near, read_and_solve

u, v = sp.symbols("u v", real=True)
x, y, z = sp.symbols("x y z", nonnegative=True)


class Awkward:
    """A random second stage with an equation, a repeated row, and free and bounded decisions.

    It is  min q·y  with  W·y ≥ H·ξ − T·x,  and its recourse is incomplete for odd seeds.
    """

    def __init__(self, seed, radius=None, count=3):
        random = np.random.default_rng(seed)
        matrix = np.hstack([np.eye(3), random.integers(-1, 2, (3, 3))])
        self.matrix = np.vstack([matrix, 2 * matrix[1]])
        technology = random.integers(-1, 3, (3, 2))
        self.technology = np.vstack([technology, 2 * technology[1]])
        self.first = np.array([[0, 0], [1, 0], [0, 1], [2, 0]])
        self.costs = np.r_[0, random.integers(2, 6, 2), random.integers(0, 4, 3)]
        cap = 1 if seed % 2 else None
        self.bounds = [(None, None), (0, cap), (0, cap), (0, None), (-1, 2), (0, 1)]
        self.samples = random.integers(0, 5, (count, 2))
        self.radius = random.choice([0.2, 1.5]) if radius is None else radius

    def problem(self, support=lambda xi: [xi >= 0, xi <= 4], risk=False):
        xi, self.x, y = wd.vector("xi", 2), wd.vector("x", 2, nonnegative=True), wd.vector("y", 6)
        slack = self.matrix @ y - self.technology @ xi + self.first @ self.x
        limits = [a >= low for a, (low, _) in zip(y, self.bounds, strict=True) if low is not None]
        limits += [a <= high for a, (_, high) in zip(y, self.bounds, strict=True) if high]
        rows = [sp.Eq(slack[0], 0), slack[1:, 0] >= 0, limits]
        self.cost = wd.recourse(minimize=self.costs @ y, over=y, subject_to=rows)
        self.ball = wd.WassersteinBall(xi, self.samples, self.radius, support=support(xi))
        self.term = (
            self.ball.max_cvar(self.cost, 0.5) if risk else self.ball.max_expectation(self.cost)
        )
        return wd.Problem(minimize=1.5 * sum(self.x) + self.term)

    def extensive_form(self):
        """A copy of the second stage at each corner that matters to a sample on the box [0, 4]²."""
        reach = [
            [(a, b) for a in (0, s[0], 4) for b in (0, s[1], 4)] if self.radius else [tuple(s)]
            for s in self.samples
        ]
        points = sorted({point for own in reach for point in own})
        count = len(self.samples)
        width = 3 + count + 6 * len(points)  # x, the price, a loss per sample, the copies
        rows, sides, equations = [], [], []
        for at, point in enumerate(points):
            copy = slice(3 + count + 6 * at, 9 + count + 6 * at)
            block = np.zeros((4, width))
            block[:, :2], block[:, copy] = self.first, self.matrix
            equations.append(len(rows))
            rows += list(block)
            sides += list(self.technology @ point)
            for number in (number for number, own in enumerate(reach) if point in own):
                row = np.zeros(width)
                row[[2, 3 + number]], row[copy] = (
                    (np.abs(self.samples[number] - point).sum(), 1),
                    -self.costs,
                )
                rows.append(row)
                sides.append(0)
        rows, sides = np.array(rows), np.array(sides)
        cost = np.r_[1.5, 1.5, self.radius, np.full(count, 1 / count), np.zeros(6 * len(points))]
        bounds = [(0, None)] * 3 + [(None, None)] * count + self.bounds * len(points)
        return optimize.linprog(cost, -rows, -sides, rows[equations], sides[equations], bounds).fun


@pytest.mark.parametrize("seed", range(12))
def test_enumeration_and_export_match_the_extensive_form(seed, tmp_path):
    case = Awkward(seed)
    problem = case.problem()
    result = problem.solve()
    assert result.value == near(case.extensive_form())
    problem.write(tmp_path / "model.lp", dual=bool(seed % 3))
    assert read_and_solve(tmp_path / "model.lp").getObjectiveValue() == near(result.value)
    worst = result.worst_case()
    assert_in_ball(worst, case.ball)
    costs = [result.second_stage(case.cost, atom).value for atom in worst.atoms]
    assert worst.probabilities @ costs == near(result[case.term])


@pytest.mark.parametrize("seed", range(8))
def test_radius_zero_is_the_stochastic_program(seed):
    case = Awkward(seed, radius=0)
    assert case.problem().solve().value == near(case.extensive_form())


@pytest.mark.parametrize("seed", range(18))
def test_generation_matches_enumeration(seed):
    support = [lambda xi: [xi >= 0, xi <= 4], lambda xi: None, lambda xi: xi <= 4][seed % 3]
    case = Awkward(seed)
    expected = case.problem(support, risk=seed % 4 == 0).solve()
    limit, wd.limits.vertices = wd.limits.vertices, 1
    try:
        result = case.problem(support, risk=seed % 4 == 0).solve()
        assert result.status == expected.status
        if expected.status == "optimal":
            assert result.value == near(expected.value)
            assert result.bounds == near((expected.value, expected.value))
            assert_in_ball(result.worst_case().approximate(1e-4), case.ball)
    finally:
        wd.limits.vertices = limit


def network(sites, count, radius, norm=1):
    random = np.random.default_rng(0)
    places = random.uniform(0, 10, (sites, 2))
    arcs = [(i, j) for i in range(sites) for j in range(sites) if i != j]
    stock, demand = wd.vector("stock", sites, nonnegative=True), wd.vector("demand", sites)
    flow, short = (
        wd.vector("flow", arcs, nonnegative=True),
        wd.vector("short", sites, nonnegative=True),
    )
    incidence = np.array([[(j == site) - (i == site) for i, j in arcs] for site in range(sites)])
    lengths = [np.linalg.norm(places[i] - places[j]) for i, j in arcs]
    cost = wd.recourse(
        minimize=flow.dot(lengths) + 30 * sum(short),
        over=[flow, short],
        subject_to=stock + incidence @ flow + short >= demand,
    )
    samples = random.uniform(0, 40, (count, sites))
    ball = wd.WassersteinBall(demand, samples, radius, norm, [demand >= 0, demand <= 40])
    return wd.Problem(minimize=10 * sum(stock) + ball.max_expectation(cost)), stock, cost, ball


def test_ten_sites_are_solved_with_a_closed_gap_but_not_written_out(tmp_path):
    problem, stock, cost, ball = network(10, 20, 10)
    result = problem.solve()
    assert result.exact
    assert result.gap < 1e-7
    worst = result.worst_case()
    assert_in_ball(worst, ball)
    costs = [result.second_stage(cost, atom).value for atom in worst.atoms]
    assert 10 * result[stock].sum() + worst.probabilities @ costs == near(result.value)
    assert problem.solve(time_limit=0).status == "limit"
    with pytest.raises(wd.ModelError, match=r"vertices(.|\n)*solve\(\)"):
        problem.write(tmp_path / "model.lp")


def test_an_unbounded_model_needs_no_list_of_vertices():
    _, stock, cost, ball = network(10, 3, 1)
    assert (
        wd.Problem(minimize=ball.max_expectation(cost) - sum(stock)).solve().status == "unbounded"
    )


def test_too_many_vertices_under_another_norm_give_both_bounds(monkeypatch):
    exact = network(4, 3, 1, norm=2)[0].solve().value
    monkeypatch.setattr(wd.limits, "vertices", 3)
    lower, upper = network(4, 3, 1, norm=2)[0].solve().bounds
    assert 0.99 * exact <= lower <= exact * (1 + 1e-7) <= upper * (1 + 2e-7) <= 1.1 * exact


def test_independent_blocks_are_split():
    demand, stock = wd.vector("demand", 30), wd.vector("stock", 30)
    short = wd.vector("short", 30, nonnegative=True)
    cost = wd.recourse(minimize=2 * sum(short), over=short, subject_to=stock + short >= demand)
    ball = wd.WassersteinBall(demand, np.ones((2, 30)), 0.5)
    problem = wd.Problem(minimize=sum(stock) + ball.max_expectation(cost))
    assert problem.solve().value == near(31)
    assert problem.to_pyomo().nconstraints() < 250


def test_incomplete_recourse_on_an_unbounded_support_is_infeasible():
    cost = wd.recourse(minimize=y, over=y, subject_to=[x + y >= u, y <= 3])
    result = wd.Problem(minimize=x + wd.WassersteinBall(u, [2], 0.1).max_expectation(cost)).solve()
    assert result.status == "infeasible"
    assert "second stage" in str(result)


def test_order_infinity_needs_feasibility_near_the_samples_only():
    cost = wd.recourse(minimize=0.5 * y, over=y, subject_to=[x + y >= u, y <= 3])
    ball = wd.WassersteinBall(u, [4], 1, order="inf")
    assert wd.Problem(minimize=x + ball.max_expectation(cost)).solve().value == near(2 + 1.5)


@pytest.mark.parametrize("radius", [0, 0.5])
def test_uncertain_costs_with_first_stage_capacity(radius):
    cost = wd.recourse(minimize=u * y + 5 * z, over=[y, z], subject_to=[y + z >= 1, y <= x])
    ball = wd.WassersteinBall(u, [1, 7], radius, support=u >= 0)
    assert wd.Problem(minimize=x + ball.max_expectation(cost)).solve().value == near(4 + radius)


def test_best_case_of_a_second_stage_is_a_concave_piece():
    cost = wd.recourse(minimize=4 * y + z, over=[y, z], subject_to=sp.Eq(y - z, u))
    assert wd.evaluate(wd.WassersteinBall(u, [2, -1], 0.5).min_expectation(cost)).value == near(2.5)


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ([y + v >= u - x, abs(v) <= 1], 10.2),
        ([y >= wd.Max(u - x, 0)], 11.2),
        ([y + v >= u, v <= wd.Min(x, 20)], 11.2),
    ],
    ids=str,
)
def test_bounds_on_maxima_in_a_second_stage(constraints, expected):
    cost = wd.recourse(minimize=4 * y, over=[y, v], subject_to=constraints)
    term = wd.WassersteinBall(u, range(1, 11), 0.5).max_expectation(cost)
    assert wd.Problem(minimize=x + term).solve().value == near(expected)


def test_a_sample_at_which_the_second_stage_is_infeasible_is_named():
    cost = wd.recourse(minimize=y, over=y, subject_to=[y >= u - x, y <= 3])
    with pytest.raises(wd.DataError, match=r"infeasible(.|\n)*sample 6"):
        wd.evaluate(wd.WassersteinBall(u, range(1, 11), 0).max_expectation(cost), at={x: 3})


def test_second_stage_without_uncertainty():
    cost = wd.recourse(minimize=3 * y, over=y, subject_to=x + y >= 2)
    result = wd.Problem(minimize=x + cost, subject_to=x <= 1.5).solve()
    assert (result.value, result[cost]) == near((3, 1.5))


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: wd.recourse(minimize=u * y, over=y, subject_to=y >= v), "both"),
        (lambda: wd.recourse(minimize=y, over=sp.Symbol("n", integer=True)), "integer"),
        (lambda: wd.recourse(minimize=-y, over=y, subject_to=y >= u), "unbounded"),
        (lambda: wd.recourse(minimize=-u * y, over=y), r"unbounded(.|\n)*sample 0"),
        (lambda: wd.recourse(minimize=y**2, over=y, subject_to=y >= u), "not a linear program"),
        (lambda: wd.recourse(minimize=x * y, over=y, subject_to=y >= u), "not convex"),
        (lambda: wd.recourse(minimize=y, over=y, subject_to=u * y >= 1), "numbers as"),
        (lambda: wd.recourse(minimize=u * y, over=y, subject_to=[y >= 2, y <= 1]), "infeasible"),
        (lambda: y + wd.recourse(minimize=y, over=y, subject_to=y >= u), "outside its recourse"),
        (lambda: -wd.recourse(minimize=y, over=y, subject_to=x + y >= u), "not convex"),
    ],
)
def test_refusals(declare, message):
    with pytest.raises(wd.ModelError, match=message):
        wd.Problem(minimize=wd.WassersteinBall([u, v], [[1, 1]], 1).max_expectation(declare()))
