"""Convex losses that are kept whole, against programs that list every piece or every corner."""

import itertools
import math

import cvxpy as cp
import highspy
import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.corollaries import DUAL
from tests.oracles import assert_in_ball, near, numeric, worst_on_points
from wdro_compile.analysis import routes
from wdro_compile.backends.solution import Solution
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation import examiner, integers, restrictions, search

GENERATION = "column-and-constraint generation"
BALLS = [(1, 1), (2, 1), (2, 2), (math.inf, math.inf), (2, math.inf)]


class Hinges:
    """x·price + the worst mean of Σ max(0, slopes·ξ − cover·x − kinks) on the box [0, 4]⁴."""

    def __init__(self, seed, norm=1, order=1, radius=0.7):
        random = np.random.default_rng(seed)
        self.slopes, self.cover = random.normal(size=(5, 4)), random.uniform(0, 1, (5, 2))
        self.kinks = 2 * self.slopes.sum(axis=1) - random.uniform(0, 2, 5)
        self.samples = random.uniform(0, 4, (3, 4))
        self.norm, self.order, self.radius = norm, order, radius

    def problem(self, unit=1.0, origin=0.0, in_constraint=False, **kind):
        xi, self.x = wd.array("xi", 4), wd.array("x", 2, nonnegative=True, **kind)
        support, samples = [xi >= origin, xi <= origin + 4 * unit], origin + unit * self.samples
        self.ball = wd.WassersteinBall(
            xi, samples, unit * self.radius, self.norm, support, order=self.order
        )
        excess = self.slopes @ (xi - origin) / unit - self.cover @ self.x - self.kinks
        self.term, self.cap = self.ball.max_expectation(np.maximum(excess, 0).sum()), self.x <= 2
        if not in_constraint:
            return wd.Problem(minimize=self.x.sum() + self.term, subject_to=self.cap)
        most = sp.Symbol("most")
        return wd.Problem(minimize=self.x.sum() + most, subject_to=[self.cap, self.term <= most])

    def losses(self, x, points):
        return np.maximum(points @ self.slopes.T - self.cover @ x - self.kinks, 0).sum(axis=1)

    def by_hand(self, at=None, cap=2.0, **kind):
        """Theorem 4.2 for each of the 32 sets of active hinges."""
        active = np.array([*itertools.product([0, 1], repeat=5)])
        x, price, losses = cp.Variable(2, **kind), cp.Variable(nonneg=True), cp.Variable(3)
        rows = [x >= 0, x <= cap] if at is None else [x == at]
        for sample, loss in zip(self.samples, losses, strict=True):
            top, bottom = (cp.Variable((32, 4), nonneg=True) for _ in range(2))
            value = active @ (self.slopes @ sample - self.cover @ x - self.kinks)
            value += top @ (4 - sample) + bottom @ sample
            steepness = cp.norm(active @ self.slopes - top + bottom, DUAL[self.norm], axis=1)
            if self.order == 1:
                rows += [loss >= value, steepness <= price]
            elif self.order == 2:
                gain, size = cp.Variable(32), cp.Variable(32)
                rows += [loss >= value + gain, size >= steepness]
                rows += [cp.SOC(gain + price, cp.vstack([size, gain - price]))]
            else:
                rows += [loss >= value + self.radius * steepness]
        budget = self.radius ** (1 if self.order == math.inf else self.order)
        program = cp.Problem(cp.Minimize(cp.sum(x) + budget * price + cp.mean(losses)), rows)
        with np.errstate(invalid="ignore"):
            return program.solve(solver="HIGHS" if program.is_lp() else "CLARABEL")


@pytest.fixture(autouse=True)
def few_pieces(monkeypatch):
    monkeypatch.setattr(routes, "FEW_PIECES", routes.HANDFUL)


@pytest.fixture
def unlisted(monkeypatch):
    """As if the pieces were millions."""
    monkeypatch.setattr(search, "_LISTED_ROWS", 0)
    monkeypatch.setattr(wd.limits, "pieces", 20)


@pytest.mark.parametrize(("norm", "order"), BALLS)
def test_listed_pieces_are_added_where_they_are_violated(norm, order):
    case = Hinges(0, norm, order)
    result = case.problem().solve()
    assert result.exact
    assert GENERATION in str(result)
    assert result.value == near(case.by_hand())
    worst = result.worst_case()
    assert_in_ball(worst, case.ball, norm, order)
    reached = worst.probabilities @ case.losses(result[case.x], worst.atoms)
    assert result[case.x].sum() + reached == near(result.value)


@pytest.mark.usefixtures("unlisted")
@pytest.mark.parametrize(("seed", "ball"), [*enumerate(BALLS, 1)])
def test_both_bounds_enclose_the_optimum_and_the_decisions_are_safe(seed, ball):
    case = Hinges(seed, *ball)
    result, truth = case.problem(in_constraint=seed % 2).solve(), case.by_hand()
    rule = wd.Problem(minimize=case.x.sum() + wd.affine_bound(case.term), subject_to=case.cap)
    lower, upper = result.bounds
    assert result.exact or ball[0] != ball[1]
    assert 0.99 * truth <= lower <= truth + 1e-6 <= upper + 2e-6 <= rule.solve().value + 3e-6
    assert upper == result.value
    assert result.exact or case.by_hand(at=result[case.x]) <= upper + 1e-6


@pytest.mark.usefixtures("unlisted")
def test_a_bound_says_so_and_refuses_what_only_an_optimum_has():
    case = Hinges(2, norm=2)
    result = case.problem().solve()
    assert (result.status, result.exact) == ("optimal", False)
    assert all(words in str(result) for words in ("upper bound", "bounds", "no exact search"))
    assert result[case.term] <= result.value - result[case.x].sum() + 1e-6
    for ask in (result.worst_case, lambda: result.shadow_price(case.ball)):
        with pytest.raises(wd.SolveError, match="only a bound"):
            ask()


@pytest.mark.usefixtures("unlisted")
@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0.0), (1e7, 0.0), (1.0, 1e6)])
def test_units_and_shifts_change_nothing(unit, origin):
    result = Hinges(3).problem(unit, origin).solve()
    assert result.exact
    assert result.value == near(Hinges(3).problem().solve().value)


@pytest.mark.parametrize("is_coarse", [False, True])
def test_integer_decisions(is_coarse, monkeypatch):
    monkeypatch.setattr(integers, "_SMALL", 0 if is_coarse else 10**6)
    case = Hinges(4)
    result = case.problem(integer=True).solve()
    assert result.exact
    assert result.value == near(case.by_hand(integer=True))
    wider = Hinges(4, radius=0.701).by_hand(at=result[case.x])
    assert result.shadow_price(case.ball) == near((wider - result.value) / 0.001, 1e-4)


@pytest.mark.parametrize(("norm", "order"), [(1, 1), (math.inf, math.inf)])
def test_sweeps_and_shadow_prices(norm, order):
    case = Hinges(5, norm, order)
    problem, wider = case.problem(), Hinges(5, norm, order, 0.701).by_hand()
    first, second = problem.sweep([0.7, 0.701])
    assert second.value == near(wider)
    assert first.shadow_price(case.ball) == near((wider - first.value) / 0.001, 1e-3)
    looser = case.by_hand(cap=2.001)
    assert first.shadow_price(case.cap).sum() == near((looser - first.value) / 0.001, 1e-3)


def test_decisions_that_multiply_the_outcome_bound_a_master_that_is_not():
    """At the one sample a long position only earns, and far from it the position loses more."""
    xi, x = wd.vector("xi", 4), sp.Symbol("x", nonnegative=True)
    slopes = np.random.default_rng(0).normal(size=(8, 4))
    loss = sum(wd.Max(0, x * form - 1) for form in slopes @ xi) - x
    ball = wd.WassersteinBall(xi, np.zeros((1, 4)), 1, support=abs(xi) <= 2)
    result = wd.Problem(minimize=ball.max_expectation(loss)).solve()
    corners = np.array([*itertools.product([-2.0, 0.0, 2.0], repeat=4)])
    size, price, level = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable()
    losses = cp.sum(cp.pos(size * (corners @ slopes.T) - 1), axis=1) - size
    rows = [level >= losses - price * np.abs(corners).sum(axis=1)]
    assert result.value == near(cp.Problem(cp.Minimize(price + level), rows).solve("CLARABEL"))


def corners_around(samples, low, high):
    return np.array(
        [z for row in samples for z in itertools.product(*((low, v, high) for v in row))]
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda z: sp.log(1 + sp.exp(3 * z[0] - 2 * z[1] + z[2] - z[3] - 4)) - z[0],
        lambda z: sp.exp(z[0] - z[1]) + (z[1] + z[2] - z[3]) ** 2,
        lambda z: sp.sqrt(1 + z.dot(z)) + abs(z[0] - z[3]),
    ],
    ids=["one form", "two forms", "a norm"],
)
def test_a_curved_loss_on_a_box_is_exact(function):
    xi, samples = wd.vector("xi", 4), np.random.default_rng(0).uniform(-1, 1, (3, 4))
    ball, loss = wd.WassersteinBall(xi, samples, 0.6, support=abs(xi) <= 1), function(xi)
    result, points = wd.evaluate(ball.max_expectation(loss)), corners_around(samples, -1, 1)
    assert result.exact
    assert result.value == near(worst_on_points(numeric(loss, xi)(points), points, samples, 0.6))
    worst = result.worst_case()
    assert worst.probabilities @ numeric(loss, xi)(worst.atoms) == near(result.value)


def test_logistic_regression_on_a_box():
    features = np.random.default_rng(1).uniform(-0.6, 1, (6, 3))
    w, xi = wd.array("w", 3), wd.array("xi", 3)
    ball = wd.WassersteinBall(xi, features, 0.2, support=abs(xi) <= 1)
    result = wd.Problem(minimize=ball.max_expectation(np.log(1 + np.exp(-(w @ xi))))).solve()
    points, owner = corners_around(features, -1, 1), np.repeat(np.arange(6), 27)
    weights, price, losses = cp.Variable(3), cp.Variable(nonneg=True), cp.Variable(6)
    distances = np.abs(points - features[owner]).sum(axis=1)
    rows = [losses[owner] >= cp.logistic(-points @ weights) - price * distances]
    by_hand = cp.Problem(cp.Minimize(0.2 * price + cp.mean(losses)), rows).solve("CLARABEL")
    assert result.exact
    assert result.value == near(by_hand)


@pytest.mark.parametrize("balance", [sp.Ge, sp.Eq])
@pytest.mark.usefixtures("unlisted")
def test_incomplete_recourse_has_slopes_without_bounds(balance, monkeypatch):
    monkeypatch.setattr(wd.limits, "vertices", 1)
    random = np.random.default_rng(0)
    costs, samples = random.uniform(1, 9, (2, 4)), random.uniform(1, 3, (3, 4))
    size, demand = wd.vector("size", 2, nonnegative=True), wd.vector("demand", 4)
    flows = [wd.vector(f"flow{site}", 4, nonnegative=True) for site in range(2)]
    rows = [balance(a + b, d) for a, b, d in zip(*flows, demand, strict=True)]
    rows += [flow.sum() <= limit for flow, limit in zip(flows, size, strict=True)]
    cost = wd.recourse(
        minimize=costs[0] @ flows[0] + costs[1] @ flows[1], over=flows, subject_to=rows
    )
    ball = wd.WassersteinBall(demand, samples, 1, support=[demand >= 1, demand <= 3])
    result = wd.Problem(minimize=size.sum() + ball.max_expectation(cost)).solve(time_limit=60)

    points, owner = corners_around(samples, 1, 3), np.repeat(np.arange(3), 81)
    sizes, price, losses = cp.Variable(2), cp.Variable(nonneg=True), cp.Variable(3)
    first = cp.Variable(points.shape, nonneg=True)
    spent = first @ costs[0] + (points - first) @ costs[1]
    limits = [first <= points, cp.sum(first, 1) <= sizes[0], cp.sum(points - first, 1) <= sizes[1]]
    limits += [losses[owner] >= spent - price * np.abs(points - samples[owner]).sum(axis=1)]
    by_hand = cp.Problem(cp.Minimize(cp.sum(sizes) + price + cp.mean(losses)), limits)
    assert result.exact
    assert result.value == near(by_hand.solve("HIGHS"))
    assert wd.evaluate(ball.max_expectation(cost), at={size: [5, 5]}).status == "infeasible"


def test_a_budget_that_does_not_bind_costs_no_exactness():
    xi, samples = wd.array("xi", 20), np.random.default_rng(0).uniform(0, 1, (4, 20))

    def worst(*more):
        ball = wd.WassersteinBall(xi, samples, 0.5, support=[xi >= 0, xi <= 1, *more])
        return wd.evaluate(ball.max_expectation(np.maximum(xi - 0.9, 2 * (0.1 - xi)).sum()))

    result = worst(xi.sum() <= 18)
    assert result.exact
    assert GENERATION in str(result)
    assert result.value == near(worst().value)


@pytest.mark.parametrize("most_pieces", [10_000, 20])
def test_a_master_that_fails_gives_way_to_another_route(most_pieces, monkeypatch):
    def stalled(*_):
        raise wd.SolveError("the solver has stalled.")

    monkeypatch.setattr(examiner, "solve_program", stalled)
    monkeypatch.setattr(wd.limits, "pieces", most_pieces)
    model = Hinges(0, norm=2)
    result, optimum = model.problem().solve(), model.by_hand()
    assert result.exact == (most_pieces > 32)
    assert result.bounds[0] - 1e-6 <= optimum <= result.bounds[1] + 1e-6
    assert model.by_hand(at=result[model.x]) <= result.value + 1e-6


@pytest.mark.parametrize("order, norm", [(1, 1), (2, 2), (math.inf, math.inf)])
def test_worst_case_of_a_book_whose_cells_are_too_many_to_list(order, norm, monkeypatch):
    random, strikes = np.random.default_rng(1), [90.0, 100.0, 110.0]
    held, samples = random.uniform(0.5, 2, (3, 3)) * [1, -2, 1], random.uniform(80, 120, (4, 3))
    price = wd.vector("price", 3)
    book = sum(h * wd.Max(price[i] - strikes[k], 0) for (i, k), h in np.ndenumerate(held))
    ball = wd.WassersteinBall(price, samples, 3, norm, [price >= 50, price <= 150], order=order)
    listed = wd.evaluate(ball.max_cvar(book, 0.5)).value

    monkeypatch.setattr(wd.limits, "pieces", 20)
    worst = wd.evaluate(ball.max_cvar(book + 1, 0.5)).worst_case()
    losses = (held * np.maximum(worst.atoms[:, :, None] - strikes, 0)).sum(axis=(1, 2))
    cvar = min(t + worst.probabilities @ np.maximum(losses - t, 0) / 0.5 for t in losses)
    assert cvar == near(listed)
    steps = np.linalg.norm(worst.atoms - samples[worst.origins], norm, axis=1)
    spent = steps.max() if order == math.inf else worst.probabilities @ steps**order
    assert spent <= (3 if order == math.inf else 3**order) + 1e-5


def test_an_export_leaves_out_a_budget_only_if_it_is_slack(tmp_path):
    xi, samples = wd.array("xi", 15), np.random.default_rng(0).uniform(0, 0.5, (3, 15))

    def problem(budget):
        ball = wd.WassersteinBall(xi, samples, 0.5, support=[xi >= 0, xi <= 1, xi.sum() <= budget])
        return wd.Problem(minimize=ball.max_expectation(np.maximum(3 * xi - 1, 1 - xi).sum()))

    problem(14).write(path := tmp_path / "slack.lp")
    (highs := highspy.Highs()).readModel(str(path))
    highs.run()
    starts = np.sort(samples.ravel())[::-1]
    # Mass goes to the upper bound, first from the largest entries, where that gains most per unit.
    spent = np.diff(np.minimum(np.cumsum(np.r_[0, 1 - starts]) / 3, 0.5))
    worst = (1 - samples).sum() / 3 + spent @ ((1 + starts) / (1 - starts))
    assert highs.getObjectiveValue() == near(worst)
    for budget, dual in ((samples.sum(axis=1).max(), False), (14, True)):
        with pytest.raises(wd.ModelError, match="affine_bound"):
            problem(budget).write(path, dual=dual)


def test_a_time_limit_that_the_master_uses_up_still_gives_safe_decisions(monkeypatch):
    def solve(program, *rest):
        """Only a program with fixed integers ends."""
        is_held = (program.lower == program.upper).any()
        return solve_program(program, *rest) if is_held else Solution("limit", "highs")

    monkeypatch.setattr(integers, "_LARGE", 0)
    monkeypatch.setattr(examiner, "solve_program", solve)
    monkeypatch.setattr(restrictions.Restrictions, "try_all", lambda *_: None)
    case = Hinges(0)
    result = case.problem(integer=True).solve(time_limit=60)
    assert result.status == "limit"
    assert case.by_hand(at=result[case.x]) <= result.value + 1e-6
