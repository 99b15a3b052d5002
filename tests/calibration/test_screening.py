"""Which of the default radii may win a split, and when the edge of the grid deserves a warning."""

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.calibration.models import u, x

pytestmark = pytest.mark.filterwarnings("error")

UNITS = [(0, 1), (1e3, 50), (-1, 1e-2)]  # a shift and a unit


def newsvendor(later, shift=0, unit=1):
    """A problem whose order is 1 + radius/2, and splits that each validate on a later demand."""
    ball = wd.WassersteinBall(u, shift + unit * np.r_[[-1, 1] * 6, later], 0, order="inf")
    problem = wd.Problem(minimize=ball.max_expectation(sp.Max(3 * (u - x), x - u)))
    return problem, [(range(12), [12 + row]) for row in range(len(later))]


def both_ways(problem, splits):
    """Calibrations with the default radii, and with the same radii as the caller's own."""
    default = wd.calibrate(problem, "kfold", splitter=splits)
    return default, wd.calibrate(problem, "kfold", default.table.index, splitter=splits)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("shift", "unit"), UNITS)
def test_a_radius_at_which_the_support_decides_is_passed_over(shift, unit, maximize):
    # The worst mean price is min(0.75 + radius, 1). The hedge x pays once that passes 0.96.
    prices, price = shift + unit * np.array([0, 1, 1, 1, 1]), (u - shift) / unit
    ball = wd.WassersteinBall(u, prices, 0, support=u <= shift + unit)
    cost, share = price + x * (0.48 - price / 2), [x >= 0, x <= 1]
    problem = wd.Problem(minimize=ball.max_expectation(cost), subject_to=share)
    if maximize:
        problem = wd.Problem(maximize=ball.min_expectation(7 - cost), subject_to=share)
    default, listed = both_ways(problem, [(range(4), [4])])
    radii = default.table.index
    assert (default.radius, listed.radius) == (0, radii[radii > 0.21 * unit][0])
    with pytest.warns(UserWarning, match="larger radii will not help"):
        wd.calibrate(problem, "holdout", [0, unit], ordered=True)


def test_a_saturated_radius_counts_where_no_smaller_one_is_feasible():
    ball = wd.WassersteinBall(u, [0, 1, 0, 1, 1.1], 0, support=u <= 1.2)
    mean = ball.max_expectation(u)
    problem = wd.Problem(minimize=x + mean, subject_to=[mean <= x])
    chosen = wd.calibrate(problem, "holdout", ordered=True)
    assert chosen.radius == min(radius for radius in chosen.table.index if radius >= 0.6)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_retreat_from_risk_is_not_saturation(solver):
    # The asset gains 0.5 in training, so a larger radius sells it. Later it loses.
    ball = wd.WassersteinBall(u, [-0.5, 1.5, -0.5, 1.5, -1], 0, support=[u >= -1, u <= 2])
    problem = wd.Problem(maximize=ball.min_expectation(x * u), subject_to=[x >= 0, x <= 1])
    chosen = wd.calibrate(problem, "holdout", ordered=True, solver=solver)
    assert chosen.radius == min(radius for radius in chosen.table.index if radius > 0.5)
    assert chosen.result[x] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("shift", "unit"), UNITS[:2])
def test_one_split_cannot_pull_the_mean_far_beyond_the_sampling_error(shift, unit):
    default, listed = both_ways(*newsvendor([9, 0, 0, 0, 0], shift, unit))
    radii = default.table.index
    limit = 5 * (radii[-1] / 2) / 17**0.5
    assert default.choices == (radii[radii <= limit][-1], 0, 0, 0, 0)
    assert listed.choices == (radii[-1], 0, 0, 0, 0)  # and that without a warning


def test_splits_that_agree_may_go_to_the_edge_and_warn():
    problem, splits = newsvendor([9, 9, 0])
    with pytest.warns(UserWarning, match="in 2 of 3 splits is at the edge.*Add larger"):
        chosen = wd.calibrate(problem, "kfold", splitter=splits)
    assert chosen.choices == (chosen.table.index[-1],) * 2 + (0,)
