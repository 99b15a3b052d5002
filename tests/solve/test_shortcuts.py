"""Fewer samples, or no support, stand in only where they give the same answer."""

import math

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import near, numeric
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.piece import Options
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.solve import methods
from wdro_compile.solve.free_support import worst_case_is_inside
from wdro_compile.solve.memory import Memory
from wdro_compile.solve.stand_ins import by_moments, distinct

u, v, x = sp.symbols("u v x")
RANDOM = np.random.default_rng(0)
SAMPLES, WEIGHTS = RANDOM.uniform(-1, 1, (30, 2)), RANDOM.dirichlet(np.ones(30))


@pytest.mark.parametrize(
    ("loss", "count"),
    [(x * u + v, 1), ((x * u - v) ** 2, 3), (abs(x - u), None), ((x - u) ** 4, None)],
    ids=str,
)
def test_moments_stand_in_for_affine_and_quadratic_losses_alone(loss, count):
    ball = wd.WassersteinBall([u, v], SAMPLES, 0, weights=WEIGHTS)
    problem = wd.Problem(minimize=ball.max_expectation(loss), subject_to=sp.Eq(x, 0.7))
    scopes = by_moments(formulate(problem._model))
    assert [len(scope.weights) for scope in scopes.values()] == [count] * bool(count)
    assert problem.solve().value == near(WEIGHTS @ numeric(loss.subs(x, 0.7), [u, v])(SAMPLES))


def test_copies_are_found_and_near_copies_are_not_merged():
    table, weights = SAMPLES[np.arange(300) % 30], np.full(300, 1 / 300)
    firsts, sets = distinct(Samples(table, weights))
    assert len(firsts) == 30 and np.array_equal(table[firsts][sets], table)
    assert distinct(Samples(table + np.arange(300)[:, None], weights)) is None
    assert distinct(Samples(table * [1e-30, 0] + [0, 1], weights)) is None


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("order", [1, 2, math.inf])
@pytest.mark.parametrize("shape", ["box", "slab", "disc"])
def test_a_support_is_dropped_only_if_it_does_not_bind(shape, order, norm):
    verdicts = []
    for edge, radius in [(20, 0.3), (1.3, 0.3), (1, 0.3), (1, 3)]:
        support = {
            "box": [abs(u) <= edge, abs(v) <= edge],
            "slab": [abs(u + v) <= 2 * edge],
            "disc": [u**2 + v**2 <= 2 * edge**2],
        }[shape]
        ball = wd.WassersteinBall([u, v], SAMPLES[:8], radius, norm, support=support, order=order)
        cost = ball.max_expectation(wd.Max(3 * (u + v / 2 - x), x - u - v / 2))
        model = wd.Problem(minimize=cost)._model
        free = formulate(model, Options(support=False))
        found = methods.solved(
            model, Settings(), "direct", memory=Memory(formulations={True: free})
        )
        verdicts.append(worst_case_is_inside(found, formulate(model)))
        if verdicts[-1]:
            true = methods.solved(model, Settings(), "direct")
            assert found.solution.objective == near(true.solution.objective)
    assert verdicts[0] and not verdicts[-1]
