"""A plan that a solver's tolerance has blurred is put back into the ball, support and event."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.results.extraction import optimal_plan
from wdro_compile.results.repair import repaired

u, v = sp.symbols("u v")
SAMPLES = np.random.default_rng(0).uniform(0, 1, (10, 2))


def blurred_and_repaired(term, stretch):
    """The mass, the end and the length of the step of each atom, and the optimal value."""
    plan = optimal_plan(wd.Problem(minimize=term)._model)
    noise = np.random.default_rng(1).normal(0, 1e-14, 2)
    moves = tuple(replace(m, steps=stretch * m.steps + noise) for m in plan.summands)
    origins, masses, atoms = repaired(replace(plan, summands=moves)).joint
    assert np.bincount(origins, masses) == pytest.approx(0.1)
    return masses, atoms, np.linalg.norm(atoms - SAMPLES[origins], axis=1), plan.value


@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_long_steps_return_to_the_ball_and_the_support(order):
    ball = wd.WassersteinBall([u, v], SAMPLES, 0.3, 2, support=[u <= 1, v <= 1], order=order)
    term = ball.max_expectation(wd.Max(u + 2 * v, 1))
    masses, atoms, lengths, value = blurred_and_repaired(term, 1 + 1e-5)
    spent = lengths.max() if order == math.inf else (masses @ lengths**order) ** (1 / order)
    assert spent <= 0.3 + 1e-12 and atoms.max() <= 1
    assert masses @ np.maximum(atoms @ [1, 2], 1) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("stretch", [1 - 1e-7, 1 + 1e-7])
def test_short_steps_reach_the_event(stretch):
    term = wd.WassersteinBall([u, v], SAMPLES, 0.05, 2).max_probability(u + 3 * v >= 3.3)
    masses, atoms, lengths, value = blurred_and_repaired(term, stretch)
    assert masses @ (atoms @ [1, 3] >= 3.3) == pytest.approx(value, rel=1e-6)
    assert masses @ lengths <= 0.05 * (1 + 1e-7)
    assert (lengths == 0).sum() >= 5  # noise moves no sample that should rest


@pytest.mark.parametrize("radius", [1e-3, 0.3])
@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_atoms_far_from_the_origin_lie_in_the_ball(order, radius):
    offset = 1.7e9
    samples = offset + SAMPLES
    ball = wd.WassersteinBall([u, v], samples, radius, 2, order=order)
    hinges = wd.Max(u - offset - 0.5, 0) + wd.Max(v - offset - 0.5, 0)
    for term in ball.max_expectation(hinges), ball.max_probability(u - v >= 0.5):
        result = wd.evaluate(term)
        worst = result.worst_case()
        masses, atoms = worst.probabilities, worst.atoms
        lengths = np.linalg.norm(atoms - samples[worst.origins], axis=1)
        spent = lengths.max() if order == math.inf else (masses @ lengths**order) ** (1 / order)
        assert spent <= radius * (1 + 1e-7)
    assert masses @ (atoms @ [1, -1] >= 0.5) == pytest.approx(result.value, abs=1e-4)
