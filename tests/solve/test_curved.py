"""Cuts for curved summands, against the direct method and against closed forms."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.solve.curved_models import KINDS, CurvedModel
from tests.solve.random_models import ROLES
from tests.solve.test_decomposition import assert_agreement, with_an_optimum
from wdro_compile.data import chunks
from wdro_compile.solve import driver, methods
from wdro_compile.solve.benders import mean_loss
from wdro_compile.solve.benders.cutting_planes import CuttingPlanes
from wdro_compile.solve.oracles.gradient import GradientOracle

U, X, FREE = sp.symbols("u x free")
NORMAL = np.random.default_rng(0).normal(size=500)


@pytest.fixture
def settled(monkeypatch):
    """For each decomposition, whether it gave the answer or left that to the whole program."""
    answers = []

    def noting(*arguments):
        answers.append(False)
        found = driver.drive(*arguments)
        answers[-1] = True
        return found

    monkeypatch.setattr(methods, "drive", noting)
    return answers


@pytest.fixture
def in_miniature(monkeypatch):
    monkeypatch.setattr(chunks, "ROWS", 80)
    monkeypatch.setattr(mean_loss, "FEW", 40)


def classifier(samples, radius):
    w, u = wd.vector("w", samples.shape[1]), wd.vector("u", samples.shape[1])
    ball = wd.WassersteinBall(u, samples, radius, 2)
    return wd.Problem(minimize=ball.max_expectation(sp.log(1 + sp.exp(-w.dot(u))))), w


def margins(count):
    return np.random.default_rng(0).normal([0.5, -0.2, 0.1], [1, 2, 0.5], (count, 3))


def logistic(samples, radius, w):
    return np.logaddexp(0, -samples @ w).mean() + radius * np.linalg.norm(w)


@pytest.mark.usefixtures("in_miniature")
class TestEveryKindOfModel:
    @pytest.mark.parametrize("seed", [*range(len(KINDS)), 19])
    def test_losses(self, seed, settled):
        assert_agreement(with_an_optimum(CurvedModel, seed).problem)
        assert all(settled)

    @pytest.mark.parametrize("curve", ["huber", "recourse"])
    @pytest.mark.parametrize("role", ROLES[1:])
    def test_roles_of_terms(self, role, curve, settled):
        model = with_an_optimum(lambda s: CurvedModel(s, curve, role), 30 + ROLES.index(role))
        assert_agreement(model.problem)
        assert settled == [True]

    @pytest.mark.parametrize("seed", range(100, 105))
    def test_odd_units(self, seed, settled):
        model = with_an_optimum(lambda s: CurvedModel(s, role="objective", odd_units=True), seed)
        assert_agreement(model.problem, model.money)
        assert all(settled)

    @pytest.mark.parametrize("role", ["objective", "constraint", "larger of two"])
    def test_integers_with_second_stages(self, role, settled):
        model = with_an_optimum(lambda s: CurvedModel(s, "recourse", role, integer=True), 1)
        assert_agreement(model.problem)
        assert settled == [True]


def test_an_integer_is_the_best_of_its_neighbours(settled):
    x, samples = sp.Symbol("x", integer=True), 3.4 + NORMAL
    loss = wd.WassersteinBall(U, samples, 0).max_expectation(sp.exp(U - x) + x)
    result = wd.Problem(minimize=loss).solve(method="decomposition")
    assert result.value == pytest.approx(min(np.exp(samples - k).mean() + k for k in range(9)))
    assert settled == [True]


def test_a_classifier_on_many_samples_and_its_worst_case(settled):
    samples = margins(50_000)
    problem, w = classifier(samples, 0.02)
    result = problem.solve()
    expected = optimize.minimize(lambda w: logistic(samples, 0.02, w), np.ones(3), tol=1e-9).fun
    assert settled == [True] and result.gap <= 1e-7
    assert result.bounds[0] - 1e-10 <= expected <= result.value + 1e-10
    assert result.value == pytest.approx(logistic(samples, 0.02, result[w]), rel=1e-9)
    worst = result.worst_case().approximate(1e-7)
    losses = np.logaddexp(0, -worst.atoms @ result[w])
    assert worst.probabilities @ losses == pytest.approx(expected, abs=1e-6)


def test_a_square_adds_the_radius_to_the_deviation():
    ball = wd.WassersteinBall(U, NORMAL, 0.1, order=2)
    result = wd.Problem(minimize=ball.max_expectation((U - X) ** 2)).solve(method="decomposition")
    worst = result.worst_case()
    reached = worst.probabilities @ (worst.atoms[:, 0] - result[X]) ** 2
    assert (result.value, reached) == pytest.approx([(NORMAL.std() + 0.1) ** 2] * 2)


@pytest.mark.parametrize(("allowed", "status"), [(0.5, "infeasible"), (5, "unbounded")])
def test_models_without_an_optimum(allowed, status):
    kurtosis = wd.WassersteinBall(U, NORMAL, 0).max_expectation((U - X) ** 4)
    problem = wd.Problem(minimize=FREE, subject_to=[kurtosis <= allowed])
    assert problem.solve(method="decomposition").status == status


def test_an_infeasible_model_names_its_conflict(settled):
    ball = wd.WassersteinBall(U, margins(20_000)[:, 0], 0)
    limits = [X <= 9, ball.max_expectation((U - X) ** 4) <= 5, X >= 3]
    report = str(wd.Problem(minimize=X, subject_to=limits).solve())
    assert "x >= 3" in report and "x <= 9" not in report
    assert settled and all(settled)


def test_a_domain_that_binds_leaves_the_summand_whole(settled):
    y = sp.Symbol("y", nonnegative=True)
    supply = wd.recourse(minimize=y, over=[y], subject_to=[y >= U - X, y <= 1])
    cost = 2 * X + wd.WassersteinBall(U, NORMAL, 0).max_expectation(supply)
    result = wd.Problem(minimize=cost).solve(method="decomposition")
    assert result[X] == pytest.approx(NORMAL.max() - 1)
    assert settled == [False]


def test_a_stall_leaves_the_summand_whole(monkeypatch, settled):
    monkeypatch.setattr(CuttingPlanes, "run", lambda *_: None)
    assert_agreement(classifier(margins(400), 0.02)[0])
    assert settled == [False]


@pytest.mark.parametrize("passes", [6, 8])
def test_a_limit_gives_the_best_decisions_and_true_bounds(monkeypatch, settled, passes):
    samples, tangent, clock = margins(1000), GradientOracle.cut, [0.0]
    problem, w = classifier(samples, 0.02)
    optimum = problem.solve(method="direct").value

    def slowly(*arguments):
        clock[0] += 10
        return tangent(*arguments)

    monkeypatch.setattr(GradientOracle, "cut", slowly)
    monkeypatch.setattr(driver.time, "monotonic", lambda: clock[0])
    result = problem.solve(method="decomposition", time_limit=10 * passes)
    assert result.status == "limit" and settled == [True]
    assert result.bounds[0] <= optimum < logistic(samples, 0.02, result[w]) <= result.value
    assert result.value < logistic(samples, 0.02, np.zeros(3))


def test_a_wide_gap_is_reported():
    samples = margins(1000)
    problem, w = classifier(samples, 0.02)
    result = problem.solve(method="decomposition", options={"decomposition_gap": 0.1})
    expected = optimize.minimize(lambda w: logistic(samples, 0.02, w), np.ones(3), tol=1e-9).fun
    assert result.status == "optimal" and 1e-7 < result.gap <= 0.1
    assert not result.exact and "upper bound" in str(result) and "decomposition_gap" in str(result)
    assert result.bounds[0] < expected < logistic(samples, 0.02, result[w]) <= result.bounds[1]


@pytest.mark.parametrize("radius", [0, 0.1], ids=["formula", "subproblem"])
def test_samples_in_a_dask_array(radius, settled):
    array = pytest.importorskip("dask.array")

    def problem(samples):
        ball = wd.WassersteinBall(U, samples, radius)
        loss = wd.Max(X - U, sp.log(U + 9) - X) if radius else (U - X) ** 4
        return wd.Problem(minimize=ball.max_expectation(loss))

    found = problem(array.from_array(NORMAL[:320], chunks=200)).solve(method="decomposition")
    assert found.value == pytest.approx(problem(NORMAL[:320]).solve(method="direct").value, 2e-7)
    assert settled == [True]
