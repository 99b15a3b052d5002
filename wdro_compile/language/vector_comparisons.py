"""Make sympy's comparisons with a vector go entry by entry."""

from typing import Any

import numpy as np
import sympy as sp
from sympy.multipledispatch import dispatch

from wdro_compile.language.vector import Table, Vector


def _eval_is_eq(_left: Vector, _right: sp.Expr) -> None:
    """Keep `sp.Eq(vector, 0)` as written. Sympy would call a matrix and a number unequal."""


def _eval_is_ge(left: Any, right: Any) -> Any:
    """Give `t >= x` a relation per entry. A symbol on the left does not defer to a vector."""
    return np.greater_equal(left, right)


def let_sympy_compare() -> None:
    """Sympy finds the handlers by name. Narrow signatures come first, or it reports ambiguity."""
    for other in (sp.ImmutableDenseMatrix, sp.MatrixExpr, sp.Expr):
        dispatch(Vector, other)(_eval_is_eq)
    for other in (Vector, sp.AccumBounds, sp.Expr):
        dispatch(Vector, other)(_eval_is_ge)
        dispatch(other, Vector)(_eval_is_ge)
    Vector.is_extended_real = Table.is_extended_real = None  # it refuses what it knows is not real
