"""An oracle's cut is below the mean loss everywhere, and meets it at its own point."""

import itertools

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import near
from wdro_compile.data.chunks import Chunk
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.solve.oracles.affine import affine_oracle
from wdro_compile.solve.oracles.gradient import gradient_oracle
from wdro_compile.solve.oracles.subproblem import subproblem_oracle

u, v, x, y = sp.symbols("u v x y")
RANDOM = np.random.default_rng(0)
SAMPLES, WEIGHTS = RANDOM.uniform(-1, 1, (15, 2)), RANDOM.dirichlet(np.ones(15))
KINKED = sp.Max(x * u + y * v, 1 - 2 * x * u + v, y)
SMOOTH = sp.log(1 + sp.exp(x * u + y * v)) + abs(x - u) + (y * v - 1) ** 2


def mean_loss(loss, at, price):
    """In a box under the ∞-norm, a best step goes diagonally, and then along the face it meets."""
    function = sp.lambdify([u, v], loss.subs(at))

    def worst(sample):
        lengths = [0, *(1 - sample), *(1 + sample)] if price else [0]
        signs = itertools.product([-1, 1], repeat=2)
        steps = itertools.product(lengths, map(np.array, signs))
        return max(function(*(sample + t * way).clip(-1, 1)) - price * t for t, way in steps)

    return WEIGHTS @ [*map(worst, SAMPLES)]


@pytest.mark.parametrize(
    ("make", "loss", "radius"),
    [
        (affine_oracle, KINKED, 0),
        (affine_oracle, KINKED, 0.1),
        (gradient_oracle, SMOOTH, 0),
        (subproblem_oracle, SMOOTH, 0),
        (subproblem_oracle, KINKED, 0.1),
    ],
)
def test_cuts_are_valid_and_tight(make, loss, radius):
    box = [u >= -1, u <= 1, v >= -1, v <= 1]
    ball = wd.WassersteinBall([u, v], SAMPLES, radius, "inf", support=box, weights=WEIGHTS)
    formulation = formulate(wd.Problem(minimize=ball.max_expectation(loss))._model)
    (summand,) = formulation.summands
    oracle = make(formulation, summand)
    batch, points, losses = oracle.features.batch(Chunk(0, SAMPLES, WEIGHTS)), [], []
    for a, b, price in np.random.default_rng(1).uniform([-2, -2, 0], 2, (6, 3)):
        at = {x: a, y: b}
        known = {column: at[d.symbol] for d, column in formulation.columns.items()}
        known[summand.price] = price
        points.append(np.array([*(known[column] for column in oracle.columns), 1.0]))
        losses.append(mean_loss(loss, at, price if radius else 0))
    heights = np.array([oracle.cut(point, batch) for point in points]) @ np.transpose(points)
    assert heights.diagonal() == near(losses)
    assert (heights <= np.add(losses, 1e-6)).all()
