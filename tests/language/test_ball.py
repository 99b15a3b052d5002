"""What a ball accepts as samples, weights, support and norm."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import near

u, v, x = sp.symbols("u v x", real=True)


def worst(loss, *arguments, **options):
    return wd.evaluate(wd.WassersteinBall(*arguments, **options).max_expectation(loss)).value


def test_columns_match_by_name_by_label_or_by_position():
    xi = wd.vector("xi", ["a", "b"])
    assert worst(u, [u, v], pd.DataFrame({"v": [9], "other": [5], "u": [1]}), 0) == 1
    assert worst(xi[0], xi, pd.DataFrame({"b": [9], "a": [1]}), 0) == 1
    assert worst(u, [u, v], pd.DataFrame({"p": [1], "q": [9]}), 0) == 1
    with pytest.raises(wd.DataError, match="no column for v"):
        worst(u, [u, v], pd.DataFrame({"q": [1], "u": [9]}), 0)


def test_weights_are_scaled_and_matched_by_index():
    samples = pd.DataFrame({"u": [0.0, 4.0]}, index=["mon", "tue"])
    assert worst(u, u, samples, 0, weights=[30, 10]) == near(1)
    assert worst(u, u, samples, 0, weights=pd.Series({"tue": 1, "mon": 3})) == near(1)


def test_a_sample_without_weight_may_lie_outside_the_domain():
    assert worst(sp.log(u), u, [-1, 1], 1, weights=[0, 1]) == near(math.log(2))


def test_the_ball_keeps_its_own_samples():
    samples = np.array([[1.0], [3.0]])
    ball = wd.WassersteinBall(u, samples, 0)
    samples[:] = 100
    assert wd.evaluate(ball.max_expectation(u)).value == 2
    with pytest.raises(ValueError, match="read-only"):
        ball.samples[0] = 5


def test_sign_assumptions_join_the_support():
    p = sp.Symbol("p", nonnegative=True)
    assert worst(-p, p, [0.25], 1) == near(0)
    with pytest.raises(wd.DataError, match="p >= 0"):
        worst(p, p, [-1], 1)


def test_affine_parts_of_a_curved_support_are_kept():
    mixed = [u >= 0, v >= 0.5, wd.Max(u + v, -sp.log(v)) <= 4]
    assert worst(u + v, [u, v], [[1, 1]], 9, support=mixed) == near(4)
    straightened = [u >= 0, v <= 3, sp.sqrt(u**2) <= v]
    assert worst(u, [u, v], [[1, 1]], 9, support=straightened) == near(3)


def test_a_sample_may_miss_the_support_by_rounding_only():
    assert worst(u, u, [0.1 + 0.2], 1, support=u <= 0.3) == near(0.3)
    assert worst(sp.sqrt(u), u, [-1e-17, 4], 0, support=u >= 0) == near(1)
    assert worst(u, [u, v], [[0.1 + 0.2, 0.7]], 0.2, support=sp.Eq(u + v, 1)) == near(0.4)
    samples = pd.DataFrame({"u": [0.5, 0.5], "v": [0.5, 0.50001]}, index=["mon", "tue"])
    with pytest.raises(wd.DataError, match=r"sample 1 \(tue\)(.|\n)*u \+ v <= 1"):
        worst(u, [u, v], samples, 1, support=u + v <= 1)


@pytest.mark.parametrize(
    ("norm", "expected"),
    [
        ("inf", 7),
        (1.5, (27 + 64) ** (1 / 3)),
        (wd.ScaledNorm([1, 4]), 3),
        (wd.ScaledNorm(pd.Series({"v": 4, "u": 1}), 2), 10**0.5),
        (wd.ScaledNorm([[1, 1], [0, 1]], 2), 10**0.5),
        (wd.ScaledNorm([[1, 1], [0, 1]], "inf"), 4),
        (wd.BlockNorm([u, v], 2), 4),
        (wd.BlockNorm([[v, u]], wd.ScaledNorm([2, 1], 2)), 13**0.5),
    ],
)
def test_a_linear_loss_gains_the_dual_norm_of_its_slope(norm, expected):
    ball = wd.WassersteinBall([u, v], [[0, 0]], 1, norm)
    result = wd.evaluate(ball.max_expectation(3 * u + 4 * v))
    assert result.value == near(expected)
    assert result.worst_case().atoms @ [3, 4] == near([expected])


def test_a_matrix_norm_lets_the_support_of_another_coordinate_bind():
    """Moving u alone costs 2 a unit, and together with v only 1."""
    norm = wd.ScaledNorm([[1, 0], [1, 1]])
    assert worst(u, [u, v], [[0, 0]], 1, norm) == near(1)
    assert worst(u, [u, v], [[0, 0]], 1, norm, v >= 0) == near(0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": -1}, "radius"),
        ({"radius": "1"}, "radius"),
        ({"radius": math.inf}, "radius"),
        ({"samples": []}, "no samples"),
        ({"samples": [1, 2]}, "shape"),
        ({"samples": [[1, 2], [3]]}, "table of numbers"),
        ({"samples": [["1", "2"]]}, "not real numbers"),
        ({"samples": "returns.csv"}, "read_samples"),
        ({"samples": [[1, 2], [3, None]]}, "sample 1: v"),
        ({"samples": np.ma.masked_equal([[1, 2]], 2)}, "sample 0: v"),
        ({"samples": pd.DataFrame({"a": [1], "b": ["x"]})}, "column 'b'"),
        ({"weights": [1, 2]}, "weights"),
        ({"weights": [0]}, "weights"),
        ({"norm": 0.5}, "norm"),
        ({"norm": wd.ScaledNorm([1, 0])}, "positive"),
        ({"norm": wd.ScaledNorm([[1, 1], [1, 1]])}, "invertible"),
        ({"norm": wd.BlockNorm([[u]])}, "each uncertain symbol"),
        ({"order": 0}, "order"),
        ({"xi": [u, u]}, "twice"),
        ({"xi": [u, v + 1]}, "symbol"),
        ({"xi": [u, sp.Symbol("n", integer=True)]}, "integer"),
        ({"support": [u >= 3, u <= 0]}, "empty"),
        ({"support": u <= x}, "decisions"),
        ({"support": u**2 >= 1}, "not convex"),
        ({"support": (u >= 0) | (v >= 0)}, "not convex"),
        ({"support": u == 1}, "sp.Eq"),
    ],
    ids=str,
)
def test_wrong_balls_name_their_fault(changes, message):
    with pytest.raises((wd.DataError, wd.ModelError), match=message):
        worst(u, **{"xi": [u, v], "samples": [[1, 2]], "radius": 1, **changes})


@pytest.mark.parametrize(("alpha", "rho"), [(0, 1), (1.5, 1), ("0.1", 1), (0.1, -1)])
def test_wrong_risk_settings(alpha, rho):
    with pytest.raises(wd.ModelError, match=r"alpha|rho"):
        wd.WassersteinBall(u, [0], 1).max_mean_cvar(u, alpha, rho)


def test_a_dictionary_of_columns_and_single_precision():
    assert worst(u, [u, v], {"v": [3, 4], "u": [1, 2]}, 0) == 1.5
    assert worst(u, u, np.array([0.1, 0.3], np.float32), 1, support=u <= 0.3) == near(0.3)


def test_a_support_may_be_a_sympy_interval():
    level = sp.Symbol("level")
    ball = wd.WassersteinBall(level, [1], 10, support=sp.Contains(level, sp.Interval(0, 4)))
    assert wd.evaluate(ball.max_expectation(level)).value == pytest.approx(4)
