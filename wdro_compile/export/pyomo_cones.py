"""Each curved cone as Pyomo inequalities, in a form that solvers handle accurately."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from wdro_compile.conic.cones import Cone, Kind, unknown
from wdro_compile.errors import ModelError

# The least argument of a logarithm. It cuts a sliver of this width off the exponential cone.
_LOGARITHM_FLOOR = 1e-9


def is_squared(cones: Any) -> bool:
    """Read the argument `cones`, by which a user chooses how norms are written."""
    if not isinstance(cones, str) or cones not in ("norm", "quadratic"):
        raise ModelError(
            "there is no such way to write cones.",
            where=f"cones={cones!r}",
            remedy='pass "quadratic" for Gurobi, CPLEX, Xpress or Ipopt, and "norm" for SCIP',
        )
    return cones == "quadratic"


def membership(cone: Cone, entries: Sequence[Any], squared: bool) -> dict[tuple[str, ...], Any]:
    """The inequalities that put variables in a cone, given that their bounds hold their signs.

    Each is keyed by what it adds to the cone's index.

    A tolerance δ on Σz² ≤ t² lets z stray by √δ at the apex, so norms keep their square root.
    Each inequality then bounds a convex function, and a solver may be told so.
    `squared` is for solvers that find the cone in a quadratic themselves, or need derivatives.
    """
    if cone.kind is Kind.EXPONENTIAL:
        x, y, z = entries
        y.setlb(_LOGARITHM_FLOOR)
        z.setlb(_LOGARITHM_FLOOR)
        return {(): x + y * pyo.log(y) - y * pyo.log(z) <= 0}
    if cone.kind is Kind.SECOND_ORDER:
        head, *tail = entries
        limit, squared_limit = head, head**2
    elif cone.kind is Kind.POWER:
        x, y, *tail = entries
        limit = x**cone.exponent * y ** (1 - cone.exponent)
        squared_limit = x * y if cone.is_quadratic else limit**2
    else:
        raise unknown(cone)
    squares = sum(entry**2 for entry in tail)
    if squared:
        return {(): squares <= squared_limit}
    if len(tail) > 1:
        return {(): pyo.sqrt(squares) <= limit}
    # With sqrt(z²) under a product of roots, SCIP stalls or calls a wrong point optimal.
    return {("up",): tail[0] <= limit, ("down",): -tail[0] <= limit}
