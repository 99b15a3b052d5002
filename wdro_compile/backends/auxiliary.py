"""The programs that answer one question about another program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.program import Program


def feasibility(program: Program) -> Program:
    """The program that any feasible point solves."""
    return replace(program, cost=np.zeros_like(program.cost))


def relaxation(program: Program) -> Program:
    """The program with real numbers in place of its integers."""
    return replace(program, integer=np.zeros_like(program.integer))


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
