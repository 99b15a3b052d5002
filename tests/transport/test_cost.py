"""Each transport cost, against a search over the lengths of a step."""

import math

import numpy as np
import pytest

from wdro_compile.transport.cost import transport_cost

LENGTHS = np.linspace(0, 20, 200_001)


@pytest.mark.parametrize(("order", "steepness"), [(1, 0.5), (1.5, 3), (2, 3), (4, 3), (2, 0)])
def test_the_free_step_gains_most(order, steepness):
    gains = steepness * LENGTHS - 0.7 * LENGTHS**order
    found = transport_cost(None, order).free_step(steepness, price=0.7, radius=0.2)
    assert found == pytest.approx((LENGTHS[gains.argmax()], gains.max()), abs=1e-4)


@pytest.mark.parametrize(("order", "price"), [(1, 2.9), (2, 0.0)])
def test_too_low_a_price_stops_no_step(order, price):
    assert transport_cost(None, order).free_step(3, price, radius=0.2) == (math.inf, math.inf)


def test_order_infinity_steps_by_the_radius():
    cost = transport_cost(None, math.inf)
    assert cost.free_step(3, price=0.0, radius=0.25) == (0.25, 0.75)
    assert cost.budget(0.25) == 0.25


@pytest.mark.parametrize("order", [1, 1.5, 3])
def test_the_reach_spends_the_extra_cost(order):
    lengths = np.array([0.0, 0.5, 4.0])
    farther = lengths + transport_cost(None, order).reach(lengths, 2.0)
    assert farther**order - lengths**order == pytest.approx([2, 2, 2])
