"""The paper's three procedures, against closed forms and against loops over separate solves."""

import warnings

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.calibration.models import KINDS, SAMPLES, cvar, u, v, x
from tests.markets import market, portfolio
from wdro_compile.solve.sweep import Sweeper

pytestmark = pytest.mark.filterwarnings("ignore:the choice")

ROWS = np.arange(len(SAMPLES))
HALVES = [(ROWS[:10], ROWS[10:]), (ROWS[10:], ROWS[:10])]
# A mean of these tells which of them it was taken over.
POWERS = 2.0 ** np.arange(10)


def mean_of(samples, weights=None):
    """Its certificate is the training mean plus the radius."""
    return wd.WassersteinBall(u, samples, radius=1, weights=weights).max_expectation(u)


def at_zero(chosen, column):
    return chosen.details.xs(0.0, level="radius")[column].to_numpy()


def members(mean, size):
    return {row for row in range(10) if round(mean * size) >> row & 1}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_kind_is_scored_like_separate_solves(kind):
    chosen = wd.calibrate(kind.problem(1), "kfold", [0.07, 2], splitter=HALVES)
    for split, (training, validation) in enumerate(HALVES):
        for radius in (0.07, 2):
            result = kind.problem(radius, SAMPLES[training]).solve()
            row = chosen.details.loc[split, radius]
            assert row["certificate"] == pytest.approx(result.value, rel=1e-6, abs=1e-7)
            fresh = kind.objective(result, *SAMPLES[validation].T)
            assert row["validation"] == pytest.approx(fresh, rel=1e-5)
    assert chosen.result.value == pytest.approx(kind.problem(chosen.radius).solve().value)


def test_kfold_is_the_mean_of_the_best_radii():
    samples, radii = market(30), [0, 0.003, 0.01, 0.03, 0.1]
    folds = [(np.setdiff1d(np.arange(30), block), block) for block in np.split(np.arange(30), 3)]
    best = []
    for training, validation in folds:
        costs = []
        for radius in radii:
            problem, weights = portfolio(samples[training], radius)
            losses = -samples[validation] @ problem.solve()[weights]
            costs.append(round(losses.mean() + 10 * cvar(losses, 0.2), 9))
        best.append(radii[np.argmin(costs)])
    chosen = wd.calibrate(portfolio(samples, 1)[0], "kfold", radii, splitter=folds)
    assert len(set(best)) > 1
    assert chosen.choices == tuple(best)
    assert chosen.radius == pytest.approx(np.mean(best))


def test_a_maximisation_takes_the_largest_validation_value():
    # The order drops from 10 to 0 once the radius passes 5, and later demand is low or high.
    for later, radius in ((1, 6), (9, 0)):
        ball = wd.WassersteinBall(u, [10] * 4 + [later], radius=1, support=u >= 0)
        problem = wd.Problem(maximize=ball.min_expectation(2 * sp.Min(x, u) - x))
        assert wd.calibrate(problem, "holdout", [0, 4, 6, 8], ordered=True).radius == radius


def test_holdout_sets_a_fifth_aside_and_reports_the_training_solution():
    chosen = wd.calibrate(mean_of(POWERS), "holdout", [0, 1000], seed=4)
    (training,), (validation,) = at_zero(chosen, "certificate"), at_zero(chosen, "validation")
    assert len(members(validation, 2)) == 2
    assert members(training, 8) == set(range(10)) - members(validation, 2)
    assert chosen.result.value == pytest.approx(training + chosen.radius)


def test_five_folds_part_the_samples():
    chosen = wd.calibrate(mean_of(POWERS), "kfold", [0, 1000])
    folds = [members(mean, 2) for mean in at_zero(chosen, "validation")]
    assert sorted(row for fold in folds for row in fold) == list(range(10))
    for fold, mean in zip(folds, at_zero(chosen, "certificate"), strict=True):
        assert members(mean, 8) == set(range(10)) - fold


def test_ordered_folds_train_on_the_past():
    chosen = wd.calibrate(mean_of(np.arange(8.0)), "kfold", [0, 9], folds=3, ordered=True)
    assert at_zero(chosen, "certificate") == pytest.approx([0.5, 1.5, 2.5])
    assert at_zero(chosen, "validation") == pytest.approx([2.5, 4.5, 6.5])


def test_a_resample_is_validated_on_the_rows_that_it_missed():
    # Six draws never carry a digit in base 11, so the mean spells out how often each was drawn.
    samples = 11.0 ** np.arange(6)
    chosen = wd.calibrate(mean_of(samples), "bootstrap", [0, 1e6], beta=0.1)
    assert len(at_zero(chosen, "certificate")) == 50
    for mean, unused in zip(
        *(at_zero(chosen, c) for c in ("certificate", "validation")), strict=True
    ):
        draws = round(mean * 6) // samples % 11
        assert draws.sum() == 6
        assert unused == pytest.approx(samples[draws == 0].mean())


@pytest.mark.parametrize(("beta", "radius"), [(0.05, 10), (0.1, 9), (0.3, 7), (0.99, 1)])
def test_bootstrap_takes_the_least_radius_that_holds_often_enough(beta, radius):
    resamples = [([0, 0], [row]) for row in range(1, 11)]
    call = {"beta": beta, "splitter": resamples}
    chosen = wd.calibrate(mean_of(np.arange(11.0)), "bootstrap", range(12), **call)
    assert chosen.radius == radius
    assert chosen.table["reliability"].tolist() == pytest.approx([*np.arange(11) / 10, 1])
    assert chosen.result.value == pytest.approx(5 + radius)


def test_probability_bounds_take_the_least_radius_that_covers_each_fold():
    # Each training half has one sample 1 inside u ≥ 0, and the rest 1 outside, or the reverse.
    ball = wd.WassersteinBall(u, [1, -1, -1, -1, 1, 1, 1, -1], radius=1)
    halves = [(range(4), range(4, 8)), (range(4, 8), range(4))]
    radii = [0, 0.4, 0.5, 0.6]
    upper = wd.calibrate(ball.max_probability(u >= 0), "kfold", radii, splitter=halves)
    lower = wd.calibrate(ball.min_probability(u >= 0), "kfold", radii, splitter=halves)
    assert (upper.choices, lower.choices) == ((0.5, 0), (0, 0.5))
    assert (upper.result.value, lower.result.value) == pytest.approx((0.75, 0.25))


def test_weights_enter_both_parts():
    term = mean_of([1, 3, 10, 20], weights=[3, 1, 1, 4])
    chosen = wd.calibrate(term, "holdout", [0, 20], ordered=True, validation_share=0.5)
    assert chosen.table.loc[0, ["certificate", "validation"]].tolist() == pytest.approx([1.5, 18])


@pytest.mark.parametrize("call", [{"method": "kfold"}, {"method": "bootstrap", "beta": 0.3}])
def test_a_sample_without_weight_is_as_good_as_absent(call):
    call = call | ({"resamples": 5} if "beta" in call else {})
    padded = wd.calibrate(mean_of([1e9, *POWERS], weights=[0] + [1] * 10), **call)
    plain = wd.calibrate(mean_of(POWERS), **call)
    np.testing.assert_allclose(padded.table.reset_index(), plain.table.reset_index())


@pytest.mark.parametrize(
    "limit",
    [
        lambda ball: ball.max_expectation(u) <= x,
        lambda ball: ball.min_expectation(x - u) >= 0,
        lambda ball: ball.max_probability(u > x) <= 0.5,
    ],
)
def test_constraints_must_hold_in_validation(limit):
    ball = wd.WassersteinBall(u, [0, 0, 0, 0, 2.5], radius=1)
    problem = wd.Problem(minimize=x, subject_to=[limit(ball), x <= 7])
    chosen = wd.calibrate(problem, "holdout", [0, 1, 3, 3.5, 50], ordered=True)
    assert chosen.radius == 3
    assert chosen.table["feasible"].tolist() == [0, 0, 1, 1, 0]
    assert chosen.table["solved"].tolist() == [1, 1, 1, 1, 0]
    with pytest.raises(wd.SolveError, match="add larger radii"):
        wd.calibrate(problem, "holdout", [0, 1], ordered=True)
    with pytest.raises(wd.SolveError, match="the largest has no solution"):
        wd.calibrate(problem, "bootstrap", [0, 50], beta=0.1, splitter=[([0], [4])])


def test_unbounded_radii_are_passed_over():
    loss = wd.WassersteinBall(u, [2] * 5, radius=1).max_expectation(-x * u)
    problem = wd.Problem(minimize=loss, subject_to=[x >= 1])
    assert wd.calibrate(problem, "kfold", [0, 1, 3, 4]).radius == 3


def test_other_balls_keep_their_worst_case():
    named, other = wd.WassersteinBall(u, [0, 0, 0, 0, 2], 1), wd.WassersteinBall(v, [10], 5)
    problem = wd.Problem(minimize=named.max_expectation(u) + other.max_expectation(v))
    chosen = wd.calibrate(problem, "holdout", [0, 1, 2, 3], ordered=True, ball=named)
    assert chosen.table["validation"].tolist() == pytest.approx([17] * 4)
    assert chosen.radius == 2
    with pytest.raises(wd.ModelError, match="ball="):
        wd.calibrate(problem, "holdout")


def test_default_candidates_follow_the_scale_and_not_the_origin():
    plain, moved = (wd.calibrate(mean_of(s), "holdout") for s in (POWERS, 1e-6 * (POWERS + 5000)))
    assert moved.table.index.to_numpy() == pytest.approx(1e-6 * plain.table.index.to_numpy())
    assert plain.table.index[-1] == pytest.approx(2 * np.abs(POWERS - POWERS.mean()).mean())
    with pytest.raises(wd.DataError, match="all the same"):
        wd.calibrate(mean_of([1] * 5), "holdout")


def test_the_papers_grid():
    grid = wd.calibrate(mean_of([1] * 5), "holdout", "paper").table.index
    assert grid.tolist() == sorted({float(f"{b}e{c}") for b in range(10) for c in (-3, -2, -1)})


def test_a_splitter_object_sees_the_samples():
    class BySign:
        def split(self, table, target=None, groups=None):
            yield table[:, 0] < 0, np.flatnonzero(table[:, 0] > 0)

    chosen = wd.calibrate(mean_of([-1, 4, -3, 2]), "kfold", range(9), splitter=BySign())
    assert chosen.radius == 5


@pytest.mark.parametrize(
    ("radii", "edge"), [([0, 2], "largest"), ([3, 4], "smallest"), ([0, 2, 4], None)]
)
def test_a_choice_at_the_edge_warns(radii, edge):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wd.calibrate(mean_of([0, 0, 0, 0, 2]), "holdout", radii, ordered=True)
    assert [(edge in str(w.message), w.filename) for w in caught] == [(True, __file__)] * bool(edge)


def test_a_failed_solve_warns_and_is_passed_over(monkeypatch):
    solve = Sweeper.solve

    def failing(sweeper, radius):
        if radius == 2:
            raise wd.SolveError("stalled")
        return solve(sweeper, radius)

    monkeypatch.setattr(Sweeper, "solve", failing)
    with pytest.warns(UserWarning, match="1 solves failed.*stalled"):
        chosen = wd.calibrate(mean_of([0, 0, 0, 0, 2]), "holdout", [0, 2, 3, 4], ordered=True)
    assert chosen.radius == 3
    with pytest.raises(wd.SolveError, match="stalled"):
        wd.calibrate(mean_of([0, 0, 0, 0, 2]), "holdout", [2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"method": "jackknife"}, "no such method"),
        ({"method": "bootstrap"}, "needs beta"),
        ({"method": "bootstrap", "beta": 1}, "beta must"),
        ({"method": "bootstrap", "beta": 0.1, "ordered": True}, "ordered does not go"),
        ({"beta": 0.1}, "no other method"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 11}, "too few samples"),
        ({"resamples": 3}, "resamples does not go"),
        ({"method": "holdout", "validation_share": 1.0}, "validation_share must"),
        ({"method": "holdout", "splitter": [([0], [1])] * 2}, "one split"),
        ({"splitter": [([0], [1])], "folds": 2}, "a splitter"),
        ({"splitter": "kfold"}, "pairs"),
        ({"splitter": [([0], [])]}, "no part empty"),
        ({"splitter": [([0], [10])]}, "from 0 to 9"),
        ({"radii": "grid"}, "radii"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"ball": "ball"}, "not a ball"),
    ],
    ids=str,
)
def test_wrong_calls(call, message):
    with pytest.raises((wd.ModelError, wd.DataError), match=message):
        wd.calibrate(mean_of(POWERS), **{"method": "kfold", **call})


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize(
    "limit",
    [
        lambda ball: ball.max_cvar(0.7 * u - 0.3 * x, alpha=0.2) <= 0,
        lambda ball: ball.max_expectation(sp.Max(0, 0.7 * u - 0.3 * x)) <= 0,
    ],
)
def test_a_constraint_that_is_met_exactly_holds(limit, solver):
    for level in (0.1, 1.3, 4.7):
        ball = wd.WassersteinBall(u, [0, level, 0, level], radius=0)
        problem = wd.Problem(minimize=x, subject_to=[limit(ball)])
        call = {"splitter": [([0, 1], [2, 3])], "solver": solver}
        assert wd.calibrate(problem, "holdout", [0], **call).table["feasible"].tolist() == [1]


def test_a_bound_of_zero_holds_despite_rounding():
    ball = wd.WassersteinBall([u, v], [[1, 1], [-1, 1], [-1, 0]], radius=1, norm=2)
    term, call = ball.min_probability(u + v > 0.5), {"ordered": True, "solver": "clarabel"}
    table = wd.calibrate(term, "holdout", [0, 1, 2, 3, 5], **call).table
    assert table["reliability"].tolist() == [0, 1, 1, 1, 1]


def test_holdout_returns_the_decisions_that_it_validated():
    # Any order from 2 to 3 is optimal in training.
    loss = wd.WassersteinBall(u, [1, 2, 3, 4, 9], radius=1).max_expectation(sp.Abs(u - x))
    chosen = wd.calibrate(wd.Problem(minimize=loss), "holdout", [0, 1, 2], ordered=True)
    assert 9 - chosen.result[x] == pytest.approx(chosen.table["validation"].min())
