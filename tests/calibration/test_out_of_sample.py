"""Out-of-sample values, against the same objective in numpy."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd
from tests.calibration.models import KINDS, SAMPLES, extra, u, v, x

FRESH = np.random.default_rng(6).uniform(0.1, 8, (37, 2))  # some lie outside the supports


@pytest.mark.parametrize("radius", [0, 0.2])
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_kind(kind, radius):
    result = kind.problem(radius).solve()
    assert result.out_of_sample(FRESH) == pytest.approx(kind.objective(result, *FRESH.T))


def test_weights_count_like_repeated_rows():
    kind, repeats = KINDS["cvar"], np.arange(len(FRESH)) % 4
    result = kind.problem(0.1).solve()
    expected = kind.objective(result, *np.repeat(FRESH, repeats, axis=0).T)
    assert result.out_of_sample(FRESH, repeats) == pytest.approx(expected)


def test_columns_are_matched_by_name():
    kind = KINDS["expectation"]
    result, frame = kind.problem(0.1).solve(), pd.DataFrame({"v": FRESH[:, 1], "u": FRESH[:, 0]})
    assert result.out_of_sample(frame) == pytest.approx(kind.objective(result, *FRESH.T))


@pytest.mark.parametrize(
    "loss",
    [sp.Abs(u), -1 / u, -(u**3), sp.Max(u, 0.2), -(sp.Abs(u) ** 3), sp.log(u * v), sp.sqrt(u * v)],
    ids=str,
)
def test_the_support_does_not_simplify_the_loss(loss):
    ball = wd.WassersteinBall([u, v], SAMPLES, radius=0, support=[u >= 0.5, v >= 0.5])
    expected = float(loss.subs({u: -2, v: -3}) + loss.subs({u: 1, v: 4})) / 2
    result = wd.evaluate(ball.max_expectation(loss))
    assert result.out_of_sample([[-2, -3], [1, 4]]) == pytest.approx(expected)


def test_fixed_decisions_and_strict_events():
    ball = wd.WassersteinBall(u, [1, 2], radius=0.1)
    for event, share in ((u > x, 0.25), (u >= x, 0.75), (sp.Ne(u, x), 0.5)):
        result = wd.evaluate(ball.max_probability(event), at={x: 3})
        assert result.out_of_sample([1, 3, 3, 4]) == share


def test_a_term_in_a_constraint():
    risk = wd.WassersteinBall(u, [1, 2, 3, 4], radius=0).max_probability(u > x)
    result = wd.Problem(minimize=x, subject_to=[risk <= 0.25]).solve()
    assert result.out_of_sample([0, 2.5, 3.5, 9, 9], term=risk) == pytest.approx(0.6)
    with pytest.raises(wd.ModelError, match="not a term"):
        result.out_of_sample([0], term=x)


def test_an_infeasible_second_stage_costs_infinitely_much():
    second = wd.recourse(minimize=extra, over=[extra], subject_to=[extra >= u, extra <= 5])
    ball = wd.WassersteinBall(u, [1, 2], radius=0.1, support=u <= 5)
    result = wd.evaluate(ball.max_cvar(second, alpha=0.2))
    assert result.out_of_sample([1, 6, 7]) == math.inf
    assert result.out_of_sample([1, 6, 4], weights=[1, 0, 1]) == pytest.approx(4)


def test_a_sample_outside_the_domain_is_named():
    result = wd.evaluate(wd.WassersteinBall(u, [1, 2], radius=0.1).max_expectation(sp.log(u)))
    with pytest.raises(wd.DataError, match="sample 2"):
        result.out_of_sample([-1, 1, -1], weights=[0, 1, 1])


def test_several_balls():
    first, second = wd.WassersteinBall(u, [1], radius=1), wd.WassersteinBall(v, [10], radius=2)
    result = wd.evaluate(first.max_expectation(u) + second.max_expectation(3 * v))
    assert result.out_of_sample({first: [4, 6], second: [1]}) == pytest.approx(5 + 3)
    assert result.out_of_sample({first: [4, 6]}) == pytest.approx(5 + 36)
    with pytest.raises(wd.ModelError, match="by ball"):
        result.out_of_sample([4, 6])
    with pytest.raises(wd.ModelError, match="none of the balls"):
        result.out_of_sample({wd.WassersteinBall(u, [1], radius=1): [4]})


def test_a_memory_map_of_many_chunks(tmp_path):
    np.save(tmp_path / "fresh.npy", table := np.random.default_rng(0).uniform(0, 6, (40_000, 2)))
    kind = KINDS["uncertain demand"]
    result, mapped = kind.problem(0.1).solve(), np.load(tmp_path / "fresh.npy", mmap_mode="r")
    assert result.out_of_sample(mapped) == pytest.approx(kind.objective(result, *table.T))


def test_no_solution():
    mean = wd.WassersteinBall(u, [1], radius=1).max_expectation(u)
    with pytest.raises(wd.SolveError, match="infeasible"):
        wd.Problem(minimize=mean + x, subject_to=[mean <= x, x <= 0]).solve().out_of_sample([1])


def test_a_sample_on_the_edge_of_a_chance_constraint_stays_safe():
    samples = 0.7 * np.arange(1, 11)
    risk = wd.WassersteinBall(u, samples, radius=0).max_probability(1.3 * u > 0.9 * x + 0.1)
    for alpha in (0.1, 0.3, 0.6):
        result = wd.Problem(minimize=x, subject_to=[risk <= alpha]).solve()
        assert result.out_of_sample(samples, term=risk) == pytest.approx(alpha)
