"""Whether a supremum is attained, and what is offered where it is not."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import assert_in_ball, cvar, near, numeric
from tests.reformulate.test_properties import random_loss

u, v = sp.symbols("u v", real=True)
HUBER = sp.Piecewise((u**2 / 2, abs(u) <= 1), (abs(u) - sp.S.Half, True))


@pytest.mark.parametrize(
    ("loss", "samples", "options", "value", "attained"),
    [
        (wd.Max(0, u - 1), [[0, 0]], {}, 0.5, False),
        (wd.Max(0, u - 1), [[0, 0]], {"norm": 2}, 0.5, False),
        (wd.Max(0, u), [[0, 0]], {}, 0.5, True),  # the sample is on the kink
        (wd.Max(0, u), [[0, 0], [-1, 0]], {"norm": 2}, 0.5, True),
        (wd.Max(0, u - 1, -u - 1), [[0, 0], [-2, 0]], {}, 1.0, True),  # as steep on the other side
        (wd.Max(v, u - 1), [[0, 0]], {"support": v <= 1}, 0.5, True),  # a bounded move is as good
        (wd.Max(v, u - 1), [[0, 0]], {"support": v <= 0.25}, 0.5, False),  # but it ends too soon
        (wd.Max(0, u - 1) + wd.Max(0, v), [[0, 1]], {}, 1.5, True),  # in another summand
        (wd.Max(0, u - 1) + wd.Max(0, v - 1), [[0, 0]], {}, 0.5, False),
        (wd.Max(wd.Min(u, 1), u - 5), [[3, 0]], {}, 1.5, False),
        (wd.Max(-(v**2), u - 1), [[0, 0]], {}, 0.5, False),
        (wd.Max(0, u + v), [[-1, 0]], {"norm": 2, "support": u <= 0}, 0.5, False),
        (wd.Max(0, u + v), [[-1, 0], [0, 0]], {"norm": 2, "support": u <= 0}, 0.5, True),
        (wd.Min(u, 0), [[1, 0]], {}, 0.0, True),  # the budget is worth nothing
        (sp.log(1 + sp.exp(u)), [[0, 0]], {}, math.log(2) + 0.5, False),
        (HUBER, [[0, 0]], {}, 0.5, False),
        (HUBER, [[0, 0], [-2, 0]], {}, 1.25, True),
        (sp.sqrt(u**2 + v**2), [[3, 4]], {"norm": 2}, 5.5, True),
        (sp.sqrt(u**2 + v**2), [[3, 4]], {}, 5.5, False),
        (sp.sqrt(u**2 + v**2), [[0, 0]], {"norm": 2}, 0.5, True),
        ((3 * u + 4 * v) ** 2, [[1, 0], [-1, 0]], {"norm": 2, "order": 2}, 5.5**2, True),
        ((3 * u + 4 * v) ** 2, [[0, 0]], {"norm": 2, "order": 2}, 2.5**2, True),
        (wd.Max(1, u**2), [[0, 0]], {"norm": 2, "order": 2}, 1.25, False),
    ],
    ids=str,
)
def test_known_cases(loss, samples, options, value, attained):
    ball = wd.WassersteinBall([u, v], samples, 0.5, **options)
    result = wd.evaluate(ball.max_expectation(loss))
    assert result.value == near(value)
    assert result.worst_case().attained == attained
    close = result.worst_case().approximate(1e-4)
    assert_in_ball(close, ball, options.get("norm", 1), options.get("order", 1))
    with np.errstate(over="ignore"):
        losses = [float(loss.subs({u: a, v: b})) for a, b in close.atoms]
    assert close.probabilities @ losses == pytest.approx(value, abs=1e-6 if attained else 1e-4)


def test_atoms_of_an_unattained_supremum_do_not_exist():
    worst = wd.evaluate(
        wd.WassersteinBall(u, [0], 1).max_expectation(wd.Max(0, u - 1))
    ).worst_case()
    assert "approximate" in str(worst)
    with pytest.raises(wd.SolveError, match="approximate"):
        worst.atoms  # noqa: B018
    with pytest.raises(wd.ModelError, match="tolerance"):
        worst.approximate(0)


def test_a_bound_has_no_distribution():
    xi = wd.vector("xi", 2)
    ball = wd.WassersteinBall(xi, [[0, 0]], 1, norm=2, support=abs(xi) <= 2)
    with pytest.raises(wd.SolveError, match="only a bound"):
        wd.evaluate(ball.max_expectation(sp.sqrt(1 + xi.dot(xi)))).worst_case()


@pytest.mark.parametrize("seed", range(80))
def test_attained_exactly_when_a_wide_box_loses_nothing(seed):
    """Small whole numbers make ties common, and keep any attaining atom well inside the box."""
    random = np.random.default_rng(seed)
    xi, norm = wd.vector("xi", 1 + seed % 2), [1, math.inf][seed // 2 % 2]
    samples = random.integers(-2, 3, (random.integers(1, 4), len(xi)))
    loss = random_loss(random, xi, 2) + wd.Max(0, random_loss(random, xi, 0) - 2)
    support = [xi[0] <= 2] if seed % 5 == 0 else []
    is_risk = seed % 3 == 0

    def solved(support):
        ball = wd.WassersteinBall(xi, samples, 0.75, norm, support)
        return wd.evaluate(ball.max_cvar(loss, 0.5) if is_risk else ball.max_expectation(loss))

    result, boxed = solved(support), solved([support, xi >= -200, xi <= 200])
    assert result.worst_case().attained == (boxed.value > result.value - 1e-8)
    close = result.worst_case().approximate(1e-4)
    losses = numeric(loss, xi)(close.atoms)
    reached = cvar(losses, close.probabilities, 0.5 if is_risk else 1)
    assert reached == pytest.approx(result.value, abs=1e-4)


def test_noise_on_many_samples_does_not_eat_the_budget():
    samples = np.random.default_rng(0).normal(0, 0.02, (300, 8))
    xi = wd.vector("xi", 8)
    weights = np.r_[0.5, 0.3, 0.2, np.full(5, 1e-10)]
    ball = wd.WassersteinBall(xi, samples, 1e-3, 3, xi >= -1)
    worst = wd.evaluate(ball.max_mean_cvar(-weights @ xi, 0.05, 1)).worst_case()
    assert_in_ball(worst, ball, 3)

    def risk(atoms, probabilities):
        return probabilities @ (-atoms @ weights) + cvar(-atoms @ weights, probabilities, 0.05)

    expected = risk(samples, ball.weights) + 1e-3 * 21 * np.linalg.norm(weights, 1.5)
    assert risk(worst.atoms, worst.probabilities) == near(expected, 1e-7)
