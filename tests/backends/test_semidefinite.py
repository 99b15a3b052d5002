"""The semidefinite cone, on programs whose optimum is an eigenvalue."""

import itertools

import numpy as np
import pytest

from tests.oracles import near
from wdro_compile.backends import certified
from wdro_compile.backends.matrix_fractions import JoinedFractions
from wdro_compile.conic.cones import semidefinite
from wdro_compile.conic.dual import dual
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import Scope, tile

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


@pytest.mark.parametrize("offset", [0, 1e4])
def test_cones_that_share_a_matrix_are_joined(offset):
    """The least of  trace(H) + Σ vᵢ·H⁻¹·vᵢ  is twice the sum of the singular values of the vᵢ."""
    data = np.random.default_rng(1).normal(size=(12, 2)) + offset
    loads = np.random.default_rng(2).normal(size=(3, 5))
    builder = Builder()
    once, each = Site(builder), Site(builder, scope=0)
    matrix = {(i, j): once.variable() for i in range(5) for j in range(i, 5)}
    features = [Linear.of(1.0).times(builder.datum(0, j)) - offset for j in range(2)]
    matrix |= {(i, 5): features[0] * a + features[1] * b + c for i, (a, b, c) in enumerate(loads.T)}
    matrix[5, 5] = each.variable()
    each.cone(*semidefinite(6, lambda i, j: matrix[i, j]))
    template = builder.finish(Linear.sum(matrix[i, i] for i in range(5)) + matrix[5, 5].mean())
    program = tile(template, [Scope(range(12), np.ones(12), lambda js: data.T[js])]).program
    assert [len(block.rows) for block in JoinedFractions(program).program.cones] == [1]
    found, vectors = certified.solve(program), np.c_[data - offset, np.ones(12)] @ loads
    assert found.objective == near(2 * np.linalg.norm(vectors, "nuc"))
    assert program.matrix.T @ found.duals == near(program.cost)
    assert -found.duals @ program.constant == near(found.objective, 1e-4)
