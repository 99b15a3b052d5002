"""At order ∞ a probability counts the samples near an event. The distances are closed forms."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd

u, v = sp.symbols("u v")
FRAMES = [(1, 0), (1e-6, 0), (1e6, 0), (1, 1.7e9), (1e-4, 0.1)]


def ties(p, q):
    """The event, the support, a sample, the norm, its distance, and whether that is attained."""
    return [
        (p**2 + q**2 <= 4, [], (3, 4), 2, 3, True),
        (p**2 + q**2 < 4, [], (3, 4), 2, 3, False),
        (abs(p) + abs(q) < 2, [], (3, 0), 1, 1, False),
        ((p >= 1) & (q > 0), [], (0, 0), 2, 1, False),
        ((p >= 1) & (q > 0), [], (0, 0), math.inf, 1, True),
        ((p**2 + q**2 <= 25) & (q > 0), [], (6, 8), 2, 5, True),
        (p >= 4, [p**2 + q**2 <= 25], (0, 5), 2, math.sqrt(20), True),
        (sp.log(p) > math.log(2), [p >= 0.5], (1, 0), 1, 1, False),
        (p + q > 2, [], (0, 0), 1, 2, False),
        (sp.Eq(p + q, 2), [], (0, 0), 2, math.sqrt(2), True),
    ]


@pytest.mark.parametrize(("unit", "offset"), FRAMES[1:4])
@pytest.mark.parametrize("case", range(10))
def test_ties_and_their_neighbours(case, unit, offset):
    chosen = ties((u - offset) / unit, (v - offset) / unit)[case]
    event, support, sample, norm, distance, is_attained = chosen
    samples = offset + unit * np.array([sample])
    for share, expected in ((0.9999, 0), (1, int(is_attained)), (1.0001, 1)):
        ball = wd.WassersteinBall(
            [u, v], samples, share * distance * unit, norm, support, order="inf"
        )
        assert wd.evaluate(ball.max_probability(event)).value == pytest.approx(expected, abs=1e-6)


def test_the_worst_case_moves_the_samples_near_a_disc_into_it():
    random = np.random.default_rng(0)
    lengths = np.r_[random.uniform(0, 4, 60), 2.5 - 1e-5, 2.5 + 1e-5, 1e4]
    angles = random.uniform(0, 2 * math.pi, len(lengths))
    samples = lengths[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    ball = wd.WassersteinBall([u, v], samples, 0.5, norm=2, order="inf")
    result = wd.evaluate(ball.max_probability(u**2 + v**2 < 4))
    assert result.value == pytest.approx(np.mean(lengths < 2.5))
    worst = result.worst_case()
    assert worst.probabilities @ ((worst.atoms**2).sum(axis=1) < 4) == pytest.approx(result.value)
    assert np.linalg.norm(worst.atoms - samples[worst.origins], axis=1).max() <= 0.5


@pytest.mark.parametrize(("unit", "offset"), [*FRAMES, (1e9, 0), (1e6, -5e6)])
def test_an_open_event_meets_a_curved_support_in_any_frame(unit, offset):
    p, q = u / unit - offset / unit, v / unit - offset / unit
    support = [p >= 0, p**2 + p * q + q**2 <= 27]
    ball = wd.WassersteinBall([u, v], [[offset + 2 * unit] * 2], unit / 2, support=support)
    for event, expected in ((p > 3, 0.5), (p**2 + q**2 < 2, 0.25), (p > 6, 0), (p + q > 6, 0)):
        assert wd.evaluate(ball.max_probability(event)).value == pytest.approx(expected, abs=1e-5)
