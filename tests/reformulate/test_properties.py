"""What must hold for every model, checked on random nestings of Max, Min and Abs."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.corollaries import Setting
from tests.oracles import (
    assert_in_ball,
    cvar,
    lattice,
    near,
    numeric,
    read_and_solve,
    worst_on_points,
)

SEEDS = range(30)


def nested(random, leaf, depth):
    """A random piecewise affine expression."""
    if depth == 0 or random.random() < 0.15:
        return leaf()
    first, second = nested(random, leaf, depth - 1), nested(random, leaf, depth - 1)
    return [
        lambda: wd.Max(first, second),
        lambda: wd.Min(first, second),
        lambda: sp.Abs(first, evaluate=False),
        lambda: first + second,
        lambda: int(random.choice([-2, -1, 3])) * first,
    ][random.integers(5)]()


def random_loss(random, xi, depth=3):
    def leaf():
        return random.integers(-2, 3, len(xi)) @ xi + int(random.integers(-2, 3))

    return nested(random, leaf, depth)


def random_problem(seed):
    """Terms in the objective and in a constraint, with slopes that depend on the decisions."""
    random = np.random.default_rng(seed)
    setting = Setting.random(random)
    xi, ball = setting.xi, setting.ball()
    x = wd.vector("x", 2)

    def loss():
        def piece():
            return (random.normal(size=(len(xi), 2)) @ x).dot(xi) + random.normal(size=2) @ x

        return wd.Max(piece() + random_loss(random, xi, 2), piece())

    risk = [ball.max_expectation(loss()), ball.max_mean_cvar(loss(), 0.3, 2)][seed % 2]
    capped = ball.min_expectation(-loss())
    level = wd.evaluate(capped, at={x: 0}).value
    constraints = [x >= -2, x <= 2, capped >= level - 0.1, sp.Abs(x[0] - x[1]) <= 1]
    if seed % 3:
        return wd.Problem(minimize=risk + wd.Max(x[0], 0) + 3, subject_to=constraints)
    return wd.Problem(maximize=1 - risk, subject_to=constraints)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_programs_in_both_forms_have_one_optimum(seed, tmp_path):
    problem = random_problem(seed)
    value = problem.solve().value
    for dual in (False, True):
        for compact in (False, True):
            problem.write(tmp_path / "model.lp", dual=dual, compact=compact)
            assert read_and_solve(tmp_path / "model.lp").getObjectiveValue() == near(value)


@pytest.mark.parametrize("seed", SEEDS)
def test_value_rises_concavely_from_the_sample_average(seed):
    random = np.random.default_rng(seed)
    setting = Setting.random(random)
    loss = random_loss(random, setting.xi)
    values = [wd.evaluate(setting.ball(r).max_expectation(loss)).value for r in np.arange(5) * 0.4]
    assert values[0] == near(setting.weights @ numeric(loss, setting.xi)(setting.samples))
    assert np.diff(values).min() >= -1e-8
    assert np.diff(values, 2).max() <= 1e-8


@pytest.mark.parametrize("seed", range(90))
def test_worst_case_lies_in_the_ball_and_reaches_the_value(seed):
    random = np.random.default_rng(seed)
    setting = Setting.random(random, norms=(1, math.inf, 1, math.inf, 2, 3))
    order = [1, 1, 1, 2, math.inf, 1.5][random.integers(6)]
    loss, ball = random_loss(random, setting.xi), setting.ball(order=order)
    is_risk = seed % 3 == 0
    result = wd.evaluate(
        ball.max_mean_cvar(loss, 0.4, 2) if is_risk else ball.max_expectation(loss)
    )
    worst = result.worst_case().approximate(1e-5)
    assert_in_ball(worst, ball, setting.norm, order)
    assert setting.contains(worst.atoms)
    losses = numeric(loss, setting.xi)(worst.atoms)
    tail = 2 * cvar(losses, worst.probabilities, 0.4) if is_risk else 0
    assert worst.probabilities @ losses + tail == near(result.value, 1.1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_value_agrees_with_a_grid(seed):
    random = np.random.default_rng(seed)
    size = 1 + seed % 2
    xi, samples = wd.vector("xi", size), random.integers(-2, 3, (3, size))
    norm, order = [1, math.inf, 2][seed % 3], [1, 1, 2, math.inf][random.integers(4)]
    loss = random_loss(random, xi)
    ball = wd.WassersteinBall(xi, samples, 0.5, norm, [xi >= -2, xi <= 2], order=order)
    points = lattice(*[np.linspace(-2, 2, 4001 if size == 1 else 121)] * size)
    losses = numeric(loss, xi)(points)
    expected = worst_on_points(losses, points, samples, 0.5, norm, order=order)
    # No point is farther from the grid than one step, so the loss cannot hide more than its rise.
    steps = losses.reshape([-1] if size == 1 else [121, 121])
    resolution = sum(np.abs(np.diff(steps, axis=axis)).max() for axis in range(size))
    assert -1e-6 <= wd.evaluate(ball.max_expectation(loss)).value - expected <= resolution + 1e-6
