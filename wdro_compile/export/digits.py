"""Restore the digits of a point that a solver has printed with eight.

Without them, a sample that lies on the boundary of an event can land on its wrong side.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from wdro_compile.arrays import Floats
from wdro_compile.conic.program import Program

_PRINTED = 1e-7  # the error of a value that a solver has printed to a file
_FIT = 1e-10  # of the rows' errors, which leaves less than their rounding
_MOST_ITERATIONS = 1000


def restored(program: Program, values: Floats) -> Floats:
    """The point moved onto the rows that it meets but for rounding, if that is a move as small."""
    rows = program.matrix @ values + program.constant
    is_met = np.abs(rows) <= _PRINTED * (program.magnitudes @ np.abs(values))
    # Each value moves in proportion to its size, as its error does.
    sizes = np.abs(values) * ~program.integer * (program.lower < values) * (values < program.upper)
    system = program.matrix[is_met] * sizes
    steps = lsqr(system, -rows[is_met], atol=_FIT, btol=_FIT, iter_lim=_MOST_ITERATIONS)[0]
    return values + sizes * steps if (np.abs(steps) <= 10 * _PRINTED).all() else values
