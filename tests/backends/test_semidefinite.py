"""The semidefinite cone, on programs whose optimum is an eigenvalue."""

import itertools

import numpy as np
import pytest

from tests.oracles import near
from wdro_compile.backends import certified
from wdro_compile.conic.cones import semidefinite
from wdro_compile.conic.dual import dual
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile

RANDOM = np.random.default_rng(0)
A, B, C = (k * (m + m.T) for k, m in zip((4, 1, 1), RANDOM.normal(size=(3, 4, 4)), strict=True))


def top_eigenvalue(units=(1, 1, 1, 1), counts=0):
    """The least top eigenvalue of A + m·B + n·C, with a matrix that is rescaled by `units`."""
    site = Site(Builder())
    top = site.variable()
    m, n = (site.variable(lower=-counts, upper=counts, integer=counts > 0) for _ in range(2))

    def entry(i, j):
        return (top * (i == j) - m * B[i, j] - n * C[i, j] - A[i, j]) * units[i] * units[j]

    site.cone(*semidefinite(4, entry))
    return tile(site.builder.finish(top)).program


@pytest.mark.parametrize("units", [(1, 1, 1, 1), (1e-6, 1, 1e5, 30)])
def test_the_program_and_its_dual_give_the_top_eigenvalue(units):
    program, top = top_eigenvalue(units), np.linalg.eigvalsh(A)[-1]
    assert program.problem_class == "semidefinite cone program"
    assert certified.solve(program).objective == near(top)
    assert certified.solve(dual(program, {})).objective == near(top)


def test_with_integers():
    choices = itertools.product(range(-4, 5), repeat=2)
    best = min(np.linalg.eigvalsh(A + m * B + n * C)[-1] for m, n in choices)
    assert certified.solve(top_eigenvalue(counts=4)).objective == near(best)


def test_membership_and_repair():
    cone, ones = semidefinite(3, lambda i, j: 1.0)
    ones, slack = np.array([ones]), np.full((1, 6), 1e-9)
    outside = ones - [0, 0, 0, 0, 0, 1e-3]
    assert cone.contains(ones, slack) and not cone.contains(outside, slack)
    assert cone.repair_cost(ones - [0.5, 0.5, 0.5, 0, 0, 0], ones) == near([1.5])
