"""Each transport cost, against the powers of a step's length."""

import math

import numpy as np
import pytest

from wdro_compile.transport.cost import transport_cost


@pytest.mark.parametrize(("order", "budget"), [(1, 0.25), (2, 0.0625), (math.inf, 0.25)])
def test_the_budget_of_a_radius(order, budget):
    assert transport_cost(None, order).budget(0.25) == budget


@pytest.mark.parametrize("order", [1, 1.5, 3])
def test_the_reach_spends_the_extra_cost(order):
    lengths = np.array([0.0, 0.5, 4.0])
    farther = lengths + transport_cost(None, order).reach(lengths, 2.0)
    assert farther**order - lengths**order == pytest.approx([2, 2, 2])
