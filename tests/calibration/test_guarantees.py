"""The a priori radius against inequality (7), and reliability against the normal distribution."""

import math

import numpy as np
import pytest
from scipy import stats

import wdro_compile as wd
from tests.calibration.models import u, x

CONSTANTS = {"c1": 3.0, "c2": 0.5, "a": 1.5}


def normal(random, count):
    return random.normal(size=count)


@pytest.mark.parametrize("dimension", [1, 3, 10])
@pytest.mark.parametrize("count", [2, 8, 9, 1000])
def test_the_concentration_bound_equals_beta_at_the_radius(count, dimension):
    radius = wd.a_priori_radius(count, dimension, 0.05, **CONSTANTS)
    power = max(dimension, 2) if radius <= 1 else 1.5
    assert 3 * math.exp(-0.5 * count * radius**power) == pytest.approx(0.05)


def test_a_bound_that_is_met_at_once():
    assert wd.a_priori_radius(5, 3, 0.5, c1=0.4, c2=1, a=2) == 0


@pytest.mark.parametrize(
    "wrong", [{"dimension": 2}, {"count": 0}, {"count": 2.5}, {"beta": 0}, {"a": 1}, {"c2": -1}]
)
def test_the_limits_of_the_formula(wrong):
    with pytest.raises(wd.ModelError, match=next(iter(wrong))):
        wd.a_priori_radius(**{"count": 10, "dimension": 3, "beta": 0.1, **CONSTANTS, **wrong})


def test_a_mean_of_normal_samples():
    """The bound holds when the weighted sample mean is at most the radius below zero."""
    weights, radii = np.array([0.7, 0.1, 0.1, 0.1]), np.array([0, 0.4, 0.8])
    mean = wd.WassersteinBall(u, [9.0] * 4, radius=1, weights=weights).max_expectation(u)
    table = wd.reliability(mean, normal, radii, runs=150)
    expected = stats.norm.cdf(radii / np.linalg.norm(weights))
    error = np.sqrt(expected * (1 - expected) / 150)
    assert (np.abs(table["reliability"] - expected) < 2.5 * error).all()
    outcomes = np.arange(150)[:, None] < np.round(150 * table["reliability"].to_numpy())
    assert table["standard_error"].to_numpy() == pytest.approx(stats.sem(outcomes, ddof=0))


def test_a_broken_constraint_is_unreliable():
    mean = wd.WassersteinBall(u, [0.0] * 3, radius=1).max_expectation(u)
    problem = wd.Problem(minimize=x, subject_to=[mean <= x])
    table = wd.reliability(
        problem, lambda _, count: np.full(count, count), [1, 3], runs=2, test_size=5
    )
    assert table["reliability"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("sampler", "message"),
    [(None, "not a function"), (lambda *_: [1, 2], "asked for 3"), (lambda *_: [[1, 2]], "shape")],
)
def test_wrong_samplers(sampler, message):
    with pytest.raises(wd.WdroError, match=message):
        wd.reliability(wd.WassersteinBall(u, [0.0] * 3, radius=1).max_expectation(u), sampler)
