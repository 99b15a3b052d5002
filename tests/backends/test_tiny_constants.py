"""A constant that is only rounding may set a column's units. The optimum must not depend on it."""

import numpy as np
import pytest

from wdro_compile.backends import certified
from wdro_compile.conic.cones import SECOND_ORDER
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile

pytestmark = pytest.mark.parametrize("tiny", [1e-13, 1e-17, 1e-30])


def in_ball(radius, centre):
    site = Site(Builder())
    point, length = [site.variable() for _ in centre], site.variable()
    site.cone(SECOND_ORDER, [length, *(z - at for z, at in zip(point, centre, strict=True))])
    site.nonnegative(radius - length)
    return site, point


def least(site, goal):
    return certified.solve(tile(site.builder.finish(goal)).program).objective


@pytest.mark.parametrize("radius", [0.1, 1, 100])
def test_a_column_in_tiny_units_still_earns_its_cost(radius, tiny):
    site, (x, y, z) = in_ball(radius, [0.0, tiny, -3 * tiny])
    site.nonnegative(x - radius / 2)
    expected = radius / 2 - np.sqrt(3) / 2 * radius * np.hypot(0.4, 2)
    assert least(site, x - 0.4 * y + 2 * z) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("radius", [10, 100])
def test_a_cone_is_not_held_at_its_apex(radius, tiny):
    site, (x, _, _) = in_ball(radius, [2 * tiny, 2 * tiny, -3 * tiny])
    shortfall = site.variable()
    site.nonnegative(x + shortfall - radius / 2)
    site.nonnegative(shortfall + 1)
    assert least(site, shortfall) == pytest.approx(-1)


def test_an_optimum_that_is_itself_tiny(tiny):
    site, (x,) = in_ball(1.0, [2 * tiny])
    site.nonnegative(x + tiny)
    assert least(site, x) == pytest.approx(-tiny, abs=1e-12)
