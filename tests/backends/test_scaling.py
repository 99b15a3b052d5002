"""A scaling changes the units of a program and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from tests.export import programs
from wdro_compile.backends import certified, scaling
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.cones import EXPONENTIAL


def exponential():
    """The least of eˣ − 2·x."""
    draft = programs.Draft()
    x, z = draft.decision("x"), draft.decision("z")
    draft.term.cone(EXPONENTIAL, [x, 1, z])
    return draft.program(z - 2 * x), 2 - 2 * np.log(2)


CASES = {
    "linear": programs.newsvendor,
    "rotated": programs.rotated,
    "exponential": exponential,
}


def in_other_units(program, seed):
    random = np.random.default_rng(seed)
    columns = 10.0 ** random.integers(-9, 10, len(program.cost))
    rows = np.where(program.linear, 10.0 ** random.integers(-9, 10, len(program.constant)), 1)
    return replace(
        program,
        cost=program.cost * columns,
        lower=program.lower / columns,
        upper=program.upper / columns,
        matrix=(program.matrix * rows[:, None] * columns).tocsr(),
        constant=program.constant * rows,
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_one_solve_in_balanced_units_finds_the_optimum(case, seed):
    program, expected = CASES[case]()
    program = in_other_units(program, seed)
    units = scaling.balanced(program)
    scaled = units.apply(program)
    found = units.undo(certified.embedded(scaled, Settings()), program.offset)
    assert scaling.is_tame(scaled)
    assert found.objective == pytest.approx(expected, rel=1e-6)
    assert program.cost @ found.values + program.offset == pytest.approx(expected, rel=1e-6)


def test_a_generous_limit_sets_no_units():
    draft = programs.Draft()
    x = draft.decision("x")
    draft.require(x - 4)
    draft.require(1e12 - x)
    assert scaling.balanced(draft.program(x)).columns == pytest.approx([4], rel=1)


def test_integers_keep_their_units():
    program, _ = programs.knapsack()
    assert (scaling.balanced(replace(program, constant=1e6 * program.constant)).columns == 1).all()
