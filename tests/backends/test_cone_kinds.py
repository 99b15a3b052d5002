"""A kind of cone that a step does not know is never taken for another."""

from dataclasses import replace
from enum import Enum

import numpy as np
import pytest

from tests.export import programs
from wdro_compile.backends import clarabel, scaling
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.cones import Cone
from wdro_compile.conic.dual import dual
from wdro_compile.export.lowering import split_cones
from wdro_compile.export.pyomo_cones import membership

NEW = Cone(Enum("Kind", {"COPOSITIVE": "copositive"}).COPOSITIVE)
POINTS = np.ones((1, 3))
STEPS = {
    "clarabel": lambda program: clarabel.solve(program, Settings()),
    "scaling": scaling.balanced,
    "dual": lambda program: dual(program, {}),
    "export": split_cones,
    "pyomo": lambda _: membership(NEW, [1, 1, 1], squared=False),
    "contains": lambda _: NEW.contains(POINTS, POINTS),
    "repair": lambda _: NEW.repair_cost(POINTS, POINTS),
}


@pytest.mark.parametrize("step", STEPS)
def test_an_unknown_cone_is_refused(step):
    program, _ = programs.rotated()
    cones = tuple(replace(block, cone=NEW) for block in program.cones)
    with pytest.raises(NotImplementedError, match="copositive"):
        STEPS[step](replace(program, cones=cones))
