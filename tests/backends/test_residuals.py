"""The checks, on points whose faults are known."""

import numpy as np
import pytest

from tests.export.programs import Draft
from wdro_compile.backends.residuals import accuracy, holds_closely, is_feasible, violated_rows
from wdro_compile.conic.cones import SECOND_ORDER


def at_least(level):
    """Minimise 2·x where x ≥ level. The row's multiplier is 2."""
    draft = Draft()
    x = draft.decision("x")
    draft.require(x - level)
    return draft.program(2 * x)


@pytest.mark.parametrize(("x", "error"), [(3, 0), (3.01, 0.02)])
def test_the_error_is_the_duality_gap(x, error):
    assert accuracy(at_least(3), np.array([x]), np.array([2.0]), 0).error == pytest.approx(error)


def test_multipliers_that_prove_nothing():
    assert accuracy(at_least(3), np.array([3.0]), np.array([1.0]), 0).error == np.inf


def test_each_check_has_its_own_tolerance():
    program = at_least(1.7e9)
    exact, near, off, far = 1.7e9 - np.array([[0], [1e-4], [1], [1e5]])
    assert is_feasible(program, off) and not is_feasible(program, far)
    assert holds_closely(program, near, True) and not holds_closely(program, off, True)
    assert not violated_rows(program, exact).any() and violated_rows(program, near).all()


def test_a_point_outside_a_cone():
    draft = Draft()
    t, x, y = (draft.decision(name) for name in "txy")
    draft.term.cone(SECOND_ORDER, [t, x, y])
    program = draft.program(t)
    assert is_feasible(program, np.array([5.0, 3, 4]))
    assert not is_feasible(program, np.array([4.999, 3, 4]))
