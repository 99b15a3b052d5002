"""Tiling, duals and vertex enumeration on programs small enough to check by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.oracles import near
from tests.reformulate.test_corollaries import vertices_by_brute_force
from wdro_compile.backends import certified
from wdro_compile.backends.parametric import LinearFamily
from wdro_compile.conic.cones import EXPONENTIAL, ROTATED, SECOND_ORDER, power_cone
from wdro_compile.conic.dual import dual
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import Scope, tile
from wdro_compile.conic.vertices import vertices_and_rays


def test_tiling_repeats_only_what_depends_on_the_sample():
    site = Site(Builder())
    x, s = site.variable(), site.within(0).variable()
    demand, price = site.builder.datum(0, "demand"), site.builder.datum(None, "price")
    site.nonnegative(s + x.times(demand) - Linear.of(2).times(demand))
    site.zero(x - 1)
    scope = Scope(range(2), np.array([0.25, 0.75]), lambda _: np.array([[3.0, 5.0]]))
    program = tile(
        site.builder.finish(x.times(price) + s.mean()), [scope], {"price": 7}.get
    ).program
    assert program.matrix.toarray().tolist() == [[3, 1, 0], [5, 0, 1], [1, 0, 0]]
    assert program.constant.tolist() == [-6, -10, -1]
    assert program.cost.tolist() == [7, 0.25, 0.75]
    assert program.equality.tolist() == [False, False, True]


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("cone", "rows", "least"),
    [
        (SECOND_ORDER, lambda t, x: [t, x, 4], 5),
        (ROTATED, lambda t, x: [t, 2, x, 1], 5),
        (power_cone(1 / 3), lambda t, x: [t, 1, x], 27),
        (EXPONENTIAL, lambda t, x: [x, 2, t], 2 * math.exp(1.5)),
    ],
)
def test_a_program_and_its_dual_have_one_value(cone, rows, least, maximize):
    site, sense = Site(Builder()), -1 if maximize else 1
    t, x = site.variable(lower=0), site.variable(lower=3, upper=8)
    site.cone(cone, rows(t, x))
    goal = t - site.variable(upper=0) + 1
    program = tile(site.builder.finish(sense * goal, maximize)).program
    assert certified.solve(program).objective == near(sense * (least + 1))
    assert certified.solve(dual(program, {})).objective == near(sense * (least + 1))


@pytest.mark.parametrize("seed", range(20))
def test_vertices_of_degenerate_polytopes(seed):
    random = np.random.default_rng(seed)
    rows = np.vstack([np.eye(3), -np.eye(3), random.integers(-1, 2, (5, 3))])
    limits, units = np.r_[np.ones(6), random.integers(0, 3, 5)], 10.0 ** random.integers(-6, 7, 3)
    points, rays = vertices_and_rays(rows / units, limits, np.zeros(11, bool), 100)
    expected = {tuple(point.round(8)) for point in vertices_by_brute_force(rows, limits)}
    assert sorted(map(tuple, (points / units).round(8))) == sorted(expected)
    assert not len(rays)


def test_rays_lines_repeated_equations_and_the_limit():
    rows = np.array([[-1.0, 0, 0, 0], [1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 2, 0]])
    points, rays = vertices_and_rays(rows, np.array([0, 1, 2, 4]), np.arange(4) > 1, 10)
    assert points.tolist() == [[0, -1, 2, 0]]
    assert sorted(rays.tolist()) == [[0, 0, 0, -1], [0, 0, 0, 1], [0, 1, 0, 0], [1, 1, 0, 0]]
    cube = np.vstack([np.eye(8), -np.eye(8)])
    assert vertices_and_rays(cube, np.ones(16), np.zeros(16, bool), 200) is None


@pytest.mark.parametrize("seed", range(6))
def test_many_instances_of_one_linear_program(seed):
    random = np.random.default_rng(seed)
    matrix, is_equality, is_nonnegative = (
        random.integers(-2, 3, (3, 4)),
        np.arange(3) < 1,
        np.arange(4) > 0,
    )
    costs, rhs = random.uniform(-0.5, 2, (30, 4)), random.normal(size=(30, 3))
    values, _ = LinearFamily(matrix, is_equality, is_nonnegative).solve(costs, rhs)
    bounds = [(None, None)] + [(0, None)] * 3
    for value, cost, side in zip(values, costs, rhs, strict=True):
        found = linprog(
            cost, -matrix, -side, matrix[:1], side[:1], bounds, options={"presolve": False}
        )
        assert value == near({0: found.fun, 2: math.inf, 3: -math.inf}[found.status])
