"""The programs that answer one question about another program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.conic.program import Label, Program, Span


def feasibility(program: Program) -> Program:
    """The program that any feasible point solves."""
    return replace(program, cost=np.zeros_like(program.cost))


def recession(program: Program) -> Program:
    """The program over the directions that stay feasible for ever, and gain at most 1."""
    return replace(
        program,
        offset=0.0,
        lower=np.where(np.isfinite(program.lower), 0.0, -np.inf),
        upper=np.where(np.isfinite(program.upper), 0.0, np.inf),
        integer=np.zeros_like(program.integer),
        matrix=sparse.vstack([program.matrix, program.sense * program.cost[None]], format="csr"),
        constant=np.r_[np.zeros_like(program.constant), 1.0],
        equality=np.r_[program.equality, False],
        rows=(*program.rows, Span(Label("gain", block="ray"))),
    )
