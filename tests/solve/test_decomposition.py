"""The decomposition against the direct method, which shares only the template with it."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.markets import ALPHA, RHO, market, portfolio
from tests.solve.random_models import LOSSES, ROLES, SUPPORTS, RandomModel
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.data import chunks
from wdro_compile.solve import driver, methods
from wdro_compile.solve.benders import aggregation, mean_loss
from wdro_compile.solve.benders.cutting_planes import CuttingPlanes
from wdro_compile.solve.benders.method import Benders
from wdro_compile.solve.choice import Plan
from wdro_compile.solve.oracles.box import Box


@pytest.fixture
def in_miniature(monkeypatch):
    """Send a hundred samples the way that a million go."""
    monkeypatch.setattr(chunks, "ROWS", 32)
    monkeypatch.setattr(mean_loss, "FEW", 70)


@pytest.fixture
def without_a_start(monkeypatch):
    monkeypatch.setattr(CuttingPlanes, "run", lambda *_: None)


@pytest.fixture
def masters(monkeypatch):
    """The number of rows that samples have of their own, in each master that is solved."""
    sizes, solve = [], Benders.master

    def counting(self, settings):
        solved = solve(self, settings)
        sizes.append(sum(len(split.rows) for split in solved.splits))
        return solved

    monkeypatch.setattr(Benders, "master", counting)
    return sizes


def assert_agreement(problem, unit=1.0, status="optimal"):
    direct, found = (problem.solve(method=method) for method in ("direct", "decomposition"))
    assert found.status == direct.status == status
    if status == "optimal":
        assert found.value == pytest.approx(direct.value, rel=2e-7, abs=1e-8 * unit)
        assert found.gap <= 1e-7 or not direct.exact
    return found


def with_an_optimum(make, seed):
    """The first model from this seed on that has one, as agreeing on "infeasible" shows little."""
    models = (make(seed + 1000 * attempt) for attempt in range(20))
    return next(m for m in models if m.problem.solve(method="direct").status == "optimal")


def mean_cvar(losses, probabilities):
    order = np.argsort(-losses)
    tail = np.diff(np.minimum(np.cumsum(probabilities[order]), ALPHA), prepend=0)
    return probabilities @ losses + RHO * tail @ losses[order] / ALPHA


def box_of(samples):
    return lambda xi: [xi >= samples.min(axis=0), xi <= samples.max(axis=0)]


def polytope_of(samples):
    rows = -np.vstack([np.eye(samples.shape[1]), np.ones(samples.shape[1])])
    return lambda xi: rows @ xi <= (samples @ rows.T).max(axis=0)


@pytest.mark.usefixtures("in_miniature")
class TestEveryKindOfModel:
    @pytest.mark.parametrize("support", SUPPORTS)
    @pytest.mark.parametrize("loss", LOSSES)
    def test_losses_and_supports(self, loss, support):
        seed = 10 * LOSSES.index(loss) + SUPPORTS.index(support)
        count = 12 if loss == "convex" and support != "none" else 80  # its rows are generated
        model = with_an_optimum(lambda s: RandomModel(s, loss, support, "objective", count), seed)
        assert_agreement(model.problem)

    @pytest.mark.parametrize("seed", range(4))
    @pytest.mark.parametrize("role", ROLES)
    def test_roles_of_terms(self, role, seed):
        loss, support = LOSSES[seed % 3], SUPPORTS[seed]
        seed += 100 + 10 * ROLES.index(role)
        model = with_an_optimum(lambda s: RandomModel(s, loss, support, role, 80), seed)
        assert_agreement(model.problem)

    @pytest.mark.parametrize("seed", range(12))
    def test_odd_units(self, seed):
        kind = LOSSES[seed % 4], SUPPORTS[seed % 5], "objective", 80, True
        model = with_an_optimum(lambda s: RandomModel(s, *kind), 200 + seed)
        assert_agreement(model.problem, model.money)

    @pytest.mark.parametrize(
        "norm",
        [2, 1.5, math.inf, "blocks", wd.ScaledNorm([1, 2, 0.5, 3], 2)],
        ids=["2", "1.5", "inf", "blocks", "scaled"],
    )
    @pytest.mark.parametrize("support", [box_of, polytope_of])
    def test_binding_supports(self, support, norm):
        samples, xi = market(60, 4), wd.vector("xi", 4)
        norm = wd.BlockNorm([xi[:3], xi[3:]], math.inf) if norm == "blocks" else norm
        found = assert_agreement(portfolio(samples, 0.15, norm, support(samples))[0])
        assert found.value < portfolio(samples, 0.15, norm, lambda xi: None)[0].solve().value - 0.01

    def test_a_piece_that_is_undefined_at_some_samples(self):
        u, x = sp.symbols("u x")
        ball = wd.WassersteinBall(u, np.linspace(-1, 3, 90), radius=0)
        loss = wd.Max(sp.log(u) - x, x - u)
        assert_agreement(wd.Problem(minimize=ball.max_expectation(loss)))

    @pytest.mark.parametrize("order", [1, 2, math.inf])
    def test_the_least_probability_of_a_disc(self, order):
        u, v = sp.symbols("u v")
        samples = np.random.default_rng(0).normal(size=(90, 2))
        ball = wd.WassersteinBall([u, v], samples, 0.1, 2, order=order)
        assert_agreement(wd.Problem(maximize=ball.min_probability(u**2 + v**2 <= 2)))

    def test_chunks_without_weight(self):
        xi, x = wd.vector("xi", 3), wd.vector("x", 3, nonnegative=True)
        samples = market(200, 3)
        weights = np.r_[np.zeros(70), np.ones(60), np.zeros(70)]
        ball = wd.WassersteinBall(xi, samples, 0.2, 2, box_of(samples)(xi), weights)
        risk = ball.max_cvar(-x.dot(xi), 0.2)
        assert_agreement(wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(x), 1)]))

    def test_the_whole_program_takes_over_where_an_oracle_fails(self, monkeypatch):
        def fail(*_):
            raise wd.SolveError("lost accuracy")

        monkeypatch.setattr(Box, "steps", fail)
        samples = market(60, 3)
        assert_agreement(portfolio(samples, 0.15, 2, box_of(samples))[0])

    @pytest.mark.parametrize("support", [lambda samples: lambda xi: None, box_of, polytope_of])
    @pytest.mark.usefixtures("without_a_start")
    def test_the_rounds_need_no_start(self, support, masters):
        samples = market(100, 3)
        assert_agreement(portfolio(samples, 0.15, 2, support(samples))[0])
        assert len(masters) > 1

    @pytest.mark.parametrize("seed", range(14))
    def test_worst_cases_are_in_the_ball_and_reach_the_value(self, seed, monkeypatch):
        loss, support = LOSSES[seed % 2 * 2], SUPPORTS[seed % 5]
        model = RandomModel(300 + seed, loss, support, "objective", count=80)
        at = dict.fromkeys(model.x, 1)
        value = wd.evaluate(model.term, at).value
        solved = methods.solved
        monkeypatch.setattr(
            methods, "solved", lambda m, s, *_, **k: solved(m, s, "decomposition", **k)
        )
        worst = wd.evaluate(model.term, at).worst_case().approximate(1e-7)

        ball, columns = model.ball, np.transpose(worst.atoms)
        losses = sp.lambdify(list(model.xi), model.term.body.xreplace(at), "numpy")(*columns)
        assert worst.probabilities @ losses == pytest.approx(value, rel=1e-6, abs=1e-6)
        masses = np.bincount(worst.origins, worst.probabilities, len(ball.samples))
        assert masses == pytest.approx(ball.weights, abs=1e-12)
        lengths = np.linalg.norm(worst.atoms - ball.samples[worst.origins], model.norm, axis=1)
        order = model.order
        spent = (
            lengths.max()
            if order == math.inf
            else (worst.probabilities @ lengths**order) ** (1 / order)
        )
        assert spent <= ball.radius * (1 + 1e-9)
        slacks = [sp.lambdify(list(model.xi), r.lhs - r.rhs)(*columns) for r in model.support]
        for relation, slack in zip(model.support, slacks, strict=True):
            assert (slack if relation.rel_op == ">=" else -slack).min() >= -1e-7


class TestManySamples:
    def test_the_portfolio_has_its_closed_form_value_from_few_rows(self, masters):
        samples = market(200_000)
        problem, x = portfolio(samples, 0.01)
        result = problem.solve()
        weights, equal = result[x], np.full(len(samples), 1 / len(samples))
        # While the support does not bind, the ball adds the radius times the steepest slope.
        expected = mean_cvar(-samples @ weights, equal) + 0.01 * (1 + RHO / ALPHA) * weights.max()
        assert result.value == pytest.approx(expected, rel=1e-9)
        assert result.gap <= 1e-7
        worst = result.worst_case()
        assert mean_cvar(-worst.atoms @ weights, worst.probabilities) == pytest.approx(expected)
        assert max(masters) < 1000

    def test_newsvendors_order_their_quantiles(self):
        demands = np.random.default_rng(0).gamma(4, 5, (40_001, 3))
        demand, order = wd.vector("d", 3), wd.vector("x", 3)
        cost = sum(wd.Max(x - d, 3 * (d - x)) for x, d in zip(order, demand, strict=True))
        ball = wd.WassersteinBall(demand, demands, 0.5, support=demand >= 0)
        result = wd.Problem(minimize=ball.max_expectation(cost)).solve()
        assert result[order] == pytest.approx(np.sort(demands, axis=0)[30_000], rel=1e-4)

    def test_sorted_samples_with_many_ties(self, masters):
        demands = np.sort(np.random.default_rng(0).poisson(6, 100_000))
        d, x = sp.symbols("d x")
        ball = wd.WassersteinBall(d, demands, 0.5)
        result = wd.Problem(minimize=ball.max_expectation(sp.Abs(d - x))).solve()
        assert result.value == pytest.approx(np.abs(demands - np.median(demands)).mean() + 0.5)
        assert not masters  # some twenty distinct values are left

    def test_short_sales_that_the_first_cuts_do_not_bound(self):
        x, xi = wd.vector("x", 4), wd.vector("xi", 4)
        ball = wd.WassersteinBall(xi, 1e-3 * market(600, 4), 1e-7)
        risk = ball.max_mean_cvar(-x.dot(xi), 0.05, 10)
        found = assert_agreement(wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(x), 1e7)]))
        assert found.status == "optimal"

    def test_an_unbounded_model_is_recognised_from_few_rows(self, masters):
        x, xi = wd.vector("x", 3, nonnegative=True), wd.vector("xi", 3)
        ball = wd.WassersteinBall(xi, 1 + market(50_000, 3), 0.01)
        assert wd.Problem(minimize=ball.max_cvar(-x.dot(xi), 0.2)).solve().status == "unbounded"
        assert max(masters) < 2000

    @pytest.mark.parametrize(("allowed", "status"), [(0.7, "infeasible"), (0.9, "unbounded")])
    def test_a_ray_counts_only_if_some_decisions_are_feasible(self, allowed, status):
        u, x, free = sp.symbols("u x free")
        ball = wd.WassersteinBall(u, np.random.default_rng(0).normal(size=5000), 0.01)
        deviation = ball.max_expectation(sp.Abs(u - x))  # at least √(2/π) = 0.8, or nearly
        assert wd.Problem(minimize=free, subject_to=[deviation <= allowed]).solve().status == status

    def test_an_infeasible_model_names_its_conflict(self):
        u, x = sp.symbols("u x")
        ball = wd.WassersteinBall(u, np.random.default_rng(0).normal(size=50_000), 0.01)
        limits = [x <= 9, ball.max_expectation(sp.Abs(u - x)) <= 1, x >= 3]
        report = str(wd.Problem(minimize=x, subject_to=limits).solve())
        assert "x >= 3" in report and "x <= 9" not in report

    def test_the_budget_buys_the_samples_nearest_to_a_half_space(self, masters):
        samples, xi = market(20_000, 3), wd.vector("xi", 3)
        ball = wd.WassersteinBall(xi, samples, 0.01, support=xi >= -2)
        result = wd.evaluate(ball.max_probability(sum(xi) <= 0.1))
        distances = np.sort(np.maximum(samples.sum(axis=1) - 0.1, 0))
        expected = np.interp(0.01 * 20_000, np.cumsum(distances), np.arange(1, 20_001) / 20_000)
        worst = result.worst_case()
        assert result.value == pytest.approx(expected)
        assert worst.probabilities @ (worst.atoms.sum(axis=1) <= 0.1) == pytest.approx(expected)
        moves = np.abs(worst.atoms - samples[worst.origins]).sum(axis=1)
        assert worst.probabilities @ moves <= 0.01 * (1 + 1e-9)
        assert max(masters) < 1000

    def test_a_binding_box_needs_no_single_samples(self, masters):
        samples = market(5000, 3)
        problem = portfolio(samples, 2.0, 2, box_of(samples))[0]
        # This radius takes every sample to the lowest corner.
        assert problem.solve().value == pytest.approx(-(1 + RHO) * samples.min(axis=0).max())
        assert max(masters) < 200

    @pytest.mark.parametrize("norm", [2, math.inf])
    def test_only_samples_that_step_get_multipliers(self, norm):
        # No sample is on the steepest piece, so a little mass goes all the way to the far support.
        samples = np.random.default_rng(0).normal(0.02, 0.05, (400, 8))
        x, xi = wd.vector("x", 8, nonnegative=True), wd.vector("xi", 8)
        ball, gain = wd.WassersteinBall(xi, samples, 0.01, norm, xi >= -10), x.dot(xi)
        cost = ball.max_expectation(wd.Max(-gain, -3 * gain, -20 * gain - 10))
        problem = wd.Problem(minimize=cost, subject_to=sp.Eq(x.sum(), 1))
        assert_agreement(problem)
        splits = methods.solved(problem._model, Settings(), "decomposition").splits
        assert {split.piece for split in splits if split.own_columns.size} == {2}
        assert any(not split.own_columns.size for split in splits)


class TestLimits:
    def test_no_time_gives_no_false_claim(self):
        result = portfolio(market(3000), 0.01)[0].solve(time_limit=0)
        assert result.status == "limit"

    @pytest.mark.parametrize("has_start", [False, True])
    def test_a_limit_gives_the_best_decisions_and_true_bounds(
        self, monkeypatch, request, has_start
    ):
        samples = market(1000, 4)
        problem, x = portfolio(samples, 0.01)
        optimum = problem.solve(method="direct").value
        if not has_start:
            request.getfixturevalue("without_a_start")
        # A clock by which the time is up after three small programs.
        monkeypatch.setattr(
            driver.Budget, "is_late", lambda b, share=1: b.spent > 3 * driver.OVERHEAD
        )
        result = problem.solve(method="decomposition", time_limit=60)
        lower, upper = result.bounds
        assert (result.status, result.exact) == ("limit", False)
        assert -math.inf < lower < optimum < upper == result.value
        achieved = mean_cvar(-samples @ result[x], np.full(1000, 1e-3)) + 0.51 * result[x].max()
        assert achieved <= upper + 1e-9

    @pytest.mark.parametrize(
        "stalling", [(Benders, "refine"), (aggregation.Aggregations, "open_at")]
    )
    @pytest.mark.parametrize("sense", [1, -1])
    def test_the_best_decisions_outlast_a_stall(self, monkeypatch, stalling, sense):
        samples, (u, x) = np.random.default_rng(0).normal(size=500), sp.symbols("u x")
        cost = wd.WassersteinBall(u, samples, 0.1).max_expectation(sp.Abs(u - x))
        problem = wd.Problem(**{"minimize" if sense > 0 else "maximize": sense * cost})

        def stall(*_):
            raise driver.Stall("stuck.")

        monkeypatch.setattr(*stalling, stall)
        monkeypatch.setattr(Benders, "excess", lambda *_: math.inf)
        monkeypatch.setattr(Benders, "tolerance", lambda *_: -1.0)
        monkeypatch.setattr(methods, "solve_program", lambda *_: Solution("limit", "highs"))
        result = problem.solve(method="decomposition", time_limit=60)
        lower, upper = sorted(sense * np.array(result.bounds))
        assert result.status == "limit"
        assert upper == pytest.approx(np.abs(samples - result[x]).mean() + 0.1)
        assert lower - 1e-9 <= np.abs(samples - np.median(samples)).mean() + 0.1 <= upper + 1e-9
        assert math.isfinite(lower) == (stalling[0] is Benders)

    def test_the_decisions_without_a_support_outlast_a_limit(self, monkeypatch):
        samples, by_plan = market(300, 4), methods._by_plan
        unrestricted = portfolio(samples, 2.0, 2, lambda _: [])[0].solve().value

        def late(formulation, run, settings):
            has_support = any(piece.columns for piece in formulation.summands[0].pieces)
            if has_support:
                monkeypatch.setattr(methods, "chosen", lambda own, *_, **__: Plan(own, {}))
            return by_plan(formulation, run, Settings(time_limit=0) if has_support else settings)

        monkeypatch.setattr(methods, "_by_plan", late)
        result = portfolio(samples, 2.0, 2, box_of(samples))[0].solve(time_limit=60)
        assert result.status == "limit"
        assert result.bounds == (-math.inf, pytest.approx(unrestricted))

    @pytest.mark.parametrize("gap", [-1, 1, "small", math.nan])
    def test_a_wrong_gap_is_refused(self, gap):
        with pytest.raises(wd.ModelError, match="decomposition_gap"):
            portfolio(market(10), 0.01)[0].solve(options={"decomposition_gap": gap})

    def test_few_samples_are_solved_whole(self, masters):
        assert portfolio(market(100), 0.01)[0].solve().status == "optimal"
        assert not masters


def test_copies_of_a_sample_are_merged():
    """Each value moves up by the radius, or as far as the support lets it."""
    u = sp.Symbol("u")
    levels = np.array([0.0, 2.0, 2.9, 2.95, 2.99, 2.999])
    samples = np.tile(levels, 5000)
    ball = wd.WassersteinBall(u, samples, 0.5, support=u <= 3, order="inf")
    result = wd.evaluate(ball.max_expectation(u))
    reached = np.minimum(levels + 0.5, 3)
    assert result.value == pytest.approx(reached.mean(), rel=1e-7)
    worst = result.worst_case()
    assert worst.atoms.ravel() == pytest.approx(reached[worst.origins % 6])


@pytest.mark.parametrize("offset", [1e4, 1.7e9])
@pytest.mark.parametrize("support", [lambda samples: lambda xi: None, box_of, polytope_of])
def test_an_offset_in_the_samples_only_shifts_the_value(support, offset):
    steps = np.random.default_rng(0).integers(-64, 65, (300, 2)) / 64
    x, xi = sp.Symbol("x"), wd.vector("xi", 2)

    def value(samples, method):
        ball = wd.WassersteinBall(xi, samples, 0.3, math.inf, support(samples)(xi))
        loss = wd.Max(x - xi[0], 3 * (xi[0] - x)) + xi[1]
        return wd.Problem(minimize=ball.max_expectation(loss)).solve(method=method).value

    shifted = value(steps + offset, "decomposition") - offset
    assert shifted == pytest.approx(value(steps, "direct"), abs=1e-7 + 1e-14 * offset)


@pytest.mark.parametrize("method", ["direct", "decomposition"])
@pytest.mark.parametrize("loss", [abs, lambda z: sp.sqrt(1 + z**2)], ids=["kinked", "curved"])
def test_multipliers_are_the_slopes_of_the_value(loss, method):
    u, x, y = sp.symbols("u x y")
    term = wd.WassersteinBall(u, market(500, 1)[:, 0], 0.1).max_expectation(loss(u - x))

    def outcome(cap=0.0, total=0.0):
        limits = [term <= 2 + cap, y <= 9, sp.Eq(x + y, total)]
        model = wd.Problem(minimize=y, subject_to=limits)._model
        return methods.solve(model, Settings(), method)

    step = 1e-3
    by_cap = (outcome(cap=-step).objective - outcome(cap=step).objective) / (2 * step)
    assert outcome().multipliers == pytest.approx([by_cap, 0, 1], abs=1e-3)
