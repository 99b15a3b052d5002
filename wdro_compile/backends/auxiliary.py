"""The programs that answer one question about another program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.program import Program


def feasibility(program: Program) -> Program:
    """The program that any feasible point solves."""
    return replace(program, cost=np.zeros_like(program.cost))


def relaxation(program: Program) -> Program:
    """The program with real numbers in place of its integers."""
    return replace(program, integer=np.zeros_like(program.integer))


def with_integers(program: Program, integers: Floats) -> Program:
    """The continuous program in which the integers have these values."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = integers.round()
    return relaxation(replace(program, lower=lower, upper=upper))


def without_rows(program: Program, is_dropped: Flags) -> Program:
    matrix = program.matrix.copy()
    matrix.data *= np.repeat(~is_dropped, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    # They keep their places, and read 1 ≥ 0, as an interior-point method needs slack.
    return replace(
        program,
        matrix=matrix,
        constant=np.where(is_dropped, 1.0, program.constant),
        equality=program.equality & ~is_dropped,
        cones=tuple(block for block in program.cones if not is_dropped[block.rows].all()),
    )


def with_floor(program: Program, floor: float) -> Program:
    """The program with the row  sense · cost·v ≥ floor."""
    grown = GrowingProgram(program)
    grown.add_rows(sparse.coo_array(program.sense * program.cost[None]), np.array([-floor]), like=0)
    return grown.program


def recession(program: Program) -> Program:
    """The program over the directions that stay feasible for ever, and gain at most 1."""
    directions = replace(
        relaxation(program),
        offset=0.0,
        lower=np.where(np.isfinite(program.lower), 0.0, -np.inf),
        upper=np.where(np.isfinite(program.upper), 0.0, np.inf),
        constant=np.zeros_like(program.constant),
    )
    return with_floor(directions, -1.0)
