"""Fixed integers, leaks through a big-M, and the multipliers of a mixed-integer solution."""

import numpy as np
import pytest

from tests.export.programs import Draft
from wdro_compile.backends import certified, integers
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import ROTATED


def plant(big=10, is_curved=False):
    """Opening costs 7. Each of 3 units costs 1 if it is made, and 5 if it is bought."""
    draft = Draft()
    is_open = draft.decision("open", lower=0, upper=1, integer=True)
    made, bought = (draft.decision(name, lower=0) for name in ("made", "bought"))
    draft.require(made + bought - 3)
    draft.require(big * is_open - made)
    if is_curved:
        draft.term.cone(ROTATED, [100, 1, made])
    return draft.program(7 * is_open + made + 5 * bought)


@pytest.mark.parametrize(("is_open", "expected"), [(0, 15), (1, 10)])
def test_fixed_integers_leave_a_continuous_program(is_open, expected):
    program = plant()
    fixed = integers.with_fixed(program, program.integer, np.array([is_open, 99.0, 99]))
    assert not fixed.integer.any()
    assert certified.solve(fixed).objective == pytest.approx(expected)


@pytest.mark.parametrize("count", [3, 100, 1000])
def test_rounding_in_a_sum_breaks_no_equation(count):
    draft = Draft()
    taken = [draft.decision("taken", at, integer=True) for at in range(count)]
    draft.equate(sum(0.1 * entry for entry in taken) - count / 10)
    program = draft.program(0)
    assert integers.with_fixed(program, program.integer, np.ones(count)).constant == [0]


def test_a_leak_is_found_and_branched_on():
    program = plant(big=1e9)
    answers = [Solution("optimal", "highs", np.array([0.0, 3, 0]), 3.0, 3.0)]

    def misled_once(node):
        return answers.pop() if answers and node.integer.any() else certified.solve(node)

    found = integers.solve(program, misled_once)
    assert (found.objective, *found.values) == pytest.approx((10, 1, 3, 0))


def test_multipliers_with_the_integers_fixed():
    found = certified.solve(plant(is_curved=True))
    assert (found.objective, *found.duals[:2]) == pytest.approx((10, 1, 0), abs=1e-7)
