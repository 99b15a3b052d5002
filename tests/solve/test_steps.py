"""Each way to move the samples, against a program in CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

from wdro_compile.algebra.polynomial import UNCERTAIN, Variable
from wdro_compile.language.norm_reading import resolved
from wdro_compile.language.norms import ScaledNorm
from wdro_compile.solve.oracles.box import Box
from wdro_compile.solve.oracles.polytope import Polytope
from wdro_compile.solve.oracles.steps import BestStep, ConvexSet, ShortestStep, SteepestStep

SYMBOLS = sp.symbols("u:3")
SCALE, SLOPE = np.array([1.0, 2.0, 0.5]), np.array([1.0, -1.5, 0.2])
SAMPLES = np.random.default_rng(0).uniform(-0.5, 0.5, (12, 3))
ANY_GAIN = np.zeros(len(SAMPLES))


def where(normals, constant):
    faces = np.c_[normals, np.full(len(normals), constant)]
    return ConvexSet(tuple(Variable(symbol, UNCERTAIN) for symbol in SYMBOLS), faces, ())


BOX = where(np.r_[np.eye(3), -np.eye(3)[:2]], 1.0)  # it is open on one side
POLYTOPE = where(np.r_[np.eye(3), [[-1, -1, -1], [-1, 1, 0.5]]], 1.5)
SPACE = where(np.zeros((0, 3)), 0.0)


def norm(p):
    return resolved(ScaledNorm(SCALE, p), SYMBOLS)


def best_gains(region, p, price, order=1, slope=SLOPE):
    steps = cp.Variable(SAMPLES.shape)
    lengths = cp.hstack([cp.norm(step, p) for step in steps @ np.diag(SCALE)])
    gains = steps @ slope - price * lengths**order
    inside = [(SAMPLES + steps) @ face[:-1] + face[-1] >= 0 for face in region.faces]
    cp.Problem(cp.Maximize(cp.sum(gains)), inside).solve(solver="CLARABEL")
    return gains.value


def gains_of(offer, region, p, price, order=1):
    """Having checked that the steps are allowed and cost what they claim."""
    assert (region.slacks(SAMPLES[offer.rows] + offer.steps) >= -1e-9).all()
    assert offer.costs == pytest.approx(np.linalg.norm(offer.steps * SCALE, p, axis=1) ** order)
    return np.bincount(offer.rows, offer.steps @ SLOPE - price * offer.costs, len(SAMPLES))


@pytest.mark.parametrize("price", [0.45, 0.9, 1.2, 3])
@pytest.mark.parametrize(
    ("kind", "p"), [*((Box, p) for p in (1, 1.5, 2, math.inf)), (Polytope, 1), (Polytope, math.inf)]
)
def test_the_steps_in_a_box_or_polytope_are_the_best(kind, p, price):
    region = BOX if kind is Box else POLYTOPE
    way = BestStep(region, norm(p), kind.of(-region.faces[:, :-1] / SCALE, norm(p)))
    expected = best_gains(region, p, price)
    found = gains_of(way.best(SLOPE, price, SAMPLES, ANY_GAIN), region, p, price)
    assert found == pytest.approx(expected, abs=1e-6)
    needed = ANY_GAIN + expected.mean()
    kept = way.best(SLOPE, price, SAMPLES, needed).rows
    assert set(np.flatnonzero(expected > needed + 1e-6)) <= set(kept)


def test_a_closed_form_declines_what_it_cannot_do():
    assert Box.of(POLYTOPE.faces[:, :-1], norm(2)) is None
    assert Polytope.of(POLYTOPE.faces[:, :-1], norm(2)) is None


@pytest.mark.parametrize("p", [1, 2, math.inf])
@pytest.mark.parametrize("region", [SPACE, POLYTOPE], ids=["free", "polytope"])
def test_the_steepest_step_brackets_the_best(region, p):
    offer = SteepestStep(region, norm(p), 2, 1.0).best(SLOPE, 0.4, SAMPLES, ANY_GAIN)
    found, expected = gains_of(offer, region, p, 0.4, 2), best_gains(region, p, 0.4, 2)
    assert (found <= expected + 1e-6).all() and (expected <= offer.most + 1e-6).all()
    assert region is POLYTOPE or found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_a_projection_that_arrives_is_the_shortest_step(p):
    event = where(np.array([[1, 1, 0], [0, -1, -0.1]]) * [[1], [-4]], -0.3)
    offer = ShortestStep(SPACE, event, norm(p), 1, 1.0).best(0 * SLOPE, 1, SAMPLES, ANY_GAIN - 99)
    distances = -best_gains(event, p, 1, slope=0 * SLOPE)
    assert offer.costs.any() and offer.costs == pytest.approx(distances[offer.rows], abs=1e-6)
    assert (-offer.most <= distances + 1e-6).all()
    gains_of(offer, event, p, 1)
