"""Judge a solver's answer by its residuals, whatever status it came with."""

from dataclasses import dataclass

import numpy as np

from wdro_compile.arrays import Flags, Floats
from wdro_compile.conic.program import Program

_FEASIBILITY = 1e-6  # of a row's own terms
_ROUNDING = 1e-14
_NOISE = 1e-7  # in the units of a scaled program, for rows whose terms all vanish


@dataclass(frozen=True)
class Accuracy:
    """How far off the objective may be, beside the size of the terms that add up to it."""

    error: float
    magnitude: float


def is_feasible(program: Program, values: Floats) -> bool:
    """Whether a point within the bounds satisfies the rows of a scaled program."""
    rows = program.matrix @ values + program.constant
    activity = abs(program.matrix) @ np.abs(values) + np.abs(program.constant)
    slack = _FEASIBILITY * activity + _NOISE
    if not (_violations(program, rows) <= slack).all():
        return False
    for block in program.cones:
        noise = _NOISE * activity[block.rows].max(axis=1, keepdims=True)
        if not block.cone.contains(rows[block.rows], np.maximum(slack[block.rows], noise)):
            return False
    return True


def violated_rows(program: Program, values: Floats) -> Flags:
    """The linear rows that a point misses by more than rounding, in whatever units."""
    rows = program.matrix @ values + program.constant
    activity = abs(program.matrix) @ np.abs(values) + np.abs(program.constant)
    return np.asarray(_violations(program, rows) > _ROUNDING * activity)


def accuracy(program: Program, values: Floats, duals: Floats, noise: float) -> Accuracy:
    """Estimate the objective's error from the duality gap and the residuals of both sides.

    Args:
        noise: The size below which a reduced cost says nothing.
    """
    duals = np.where(program.linear & ~program.equality, np.maximum(duals, 0.0), duals)
    rows = program.matrix @ values + program.constant
    reduced = program.sense * program.cost - program.matrix.T @ duals
    # A reduced cost is matched by the bound that it pushes against, and is a residual otherwise.
    bound = np.where(reduced > 0, program.lower, program.upper)
    distance = np.abs(values - np.where(np.isfinite(bound), bound, 0.0))
    # A violated row may have no multiplier for that very reason, so it gets the largest one.
    violation = _violations(program, rows).sum() * np.abs(duals).max(initial=0.0)
    error = abs((duals * rows).sum()) + (np.abs(reduced) * distance).sum() + violation
    error += sum(b.cone.repair_cost(rows[b.rows], duals[b.rows]).sum() for b in program.cones)
    leverage = np.abs(program.cost) + abs(program.matrix).T @ np.abs(duals)
    if (np.isinf(bound) & (np.abs(reduced) > _FEASIBILITY * leverage + noise)).any():
        error = np.inf  # that column could improve the objective by any amount
    magnitude = np.abs(program.cost * values).sum() + np.abs(duals * program.constant).sum()
    return Accuracy(float(error), float(magnitude))


def _violations(program: Program, rows: Floats) -> Floats:
    shortfall = np.where(program.equality, np.abs(rows), np.maximum(-rows, 0.0))
    return np.where(program.linear, shortfall, 0.0)
