"""Judge a solver's answer by its residuals, whatever status it came with."""

from dataclasses import dataclass

import numpy as np

from wdro_compile.arrays import Flags, Floats
from wdro_compile.conic.cones import Kind
from wdro_compile.conic.program import Program
from wdro_compile.tolerances import ACCEPTED_ERROR, CANCELLATION

_CANCELLING = 1e-4  # of a row's constant
_PLAIN = 1e-4  # of the largest row's terms: a miss that no solver's tolerance explains
_CLOSE = 1e-13  # of a row's terms, where they cancel
_UNOPPOSED = 0.1  # of the terms of a reduced cost
_IDLE = 1e-10  # of the objective's terms
_NOISE = 1e-7  # in the units of a scaled program, for rows whose terms all vanish


@dataclass(frozen=True)
class Accuracy:
    """How far off the objective may be, beside the size of the terms that add up to it.

    Attributes:
        is_drifting: Some column is drawn to infinity with nothing against it.
        logarithms: What adding 1 to each logarithm would be worth. Digits lost in its argument are
            an absolute error in a logarithm, so this counts among the terms even where they vanish.
    """

    error: float
    magnitude: float
    is_drifting: bool
    logarithms: float

    @property
    def noise(self) -> float:
        """The difference from this objective that tells nothing."""
        return self.error + CANCELLATION * self.magnitude


def is_feasible(program: Program, values: Floats) -> bool:
    """Whether a point within the bounds satisfies the rows of a scaled program."""
    rows, activity = program.matrix @ values + program.constant, program.activity(values)
    slack = ACCEPTED_ERROR * activity + _NOISE
    if not (_violations(program, rows) <= slack).all():
        return False
    for block in program.cones:
        noise = _NOISE * activity[block.rows].max(axis=1, keepdims=True)
        if not block.cone.contains(rows[block.rows], np.maximum(slack[block.rows], noise)):
            return False
    return True


def misses_plainly(program: Program, values: Floats) -> bool:
    """Whether a point misses a row by a visible share of its largest terms, in the user's units.

    Units that outliers have set can shrink a row until all of it passes for noise.
    """
    missed = _violations(program, program.matrix @ values + program.constant)
    largest = (program.magnitudes @ np.abs(values)).max(initial=0.0)
    return bool((missed > _PLAIN * np.maximum(program.activity(values), max(largest, 1.0))).any())


def holds_closely(program: Program, values: Floats, is_vertex: bool) -> bool:
    """Whether a point holds in the user's units, with no tolerance for constants that cancel.

    An interior point has noise in the rows whose terms vanish, so there only the others count.
    """
    rows = program.matrix @ values + program.constant
    cancels = np.abs(rows) < _CANCELLING * np.abs(program.constant)
    relative = np.where(cancels, _CLOSE, ACCEPTED_ERROR)
    slack = ACCEPTED_ERROR * (1 + np.abs(rows)) + relative * program.activity(values)
    cones = ((b.cone, b.rows[cancels[b.rows].any(axis=1)]) for b in program.cones)
    rows_hold = bool((_violations(program, rows) <= slack)[cancels | is_vertex].all())
    return rows_hold and all(cone.contains(rows[at], slack[at]) for cone, at in cones)


def violated_rows(program: Program, values: Floats) -> Flags:
    """The linear rows that a point misses by more than rounding, in whatever units."""
    rows = program.matrix @ values + program.constant
    return np.asarray(_violations(program, rows) > CANCELLATION * program.activity(values))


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
    leverage = np.abs(program.cost) + program.magnitudes.T @ np.abs(duals)
    if (np.isinf(bound) & (np.abs(reduced) > ACCEPTED_ERROR * leverage + noise)).any():
        error = np.inf  # that column could improve the objective by any amount
    magnitude = np.abs(program.cost * values).sum() + np.abs(duals * program.constant).sum()
    # Columns without any effect are unopposed too. They gain nothing, but nor does a faint cost.
    unopposed = np.isinf(bound) & (np.abs(reduced) > _UNOPPOSED * leverage)
    if unopposed.any():
        # However small its units, such a column could undo the rows whose multipliers pull at it.
        stakes = program.magnitudes.T @ (duals**2 * program.activity(values))
        error += (stakes[unopposed] / leverage[unopposed]).max()
        gains = np.abs(reduced) * _free_steps(program, rows, -reduced)
        error += gains[_in_earnest(program, duals, leverage, unopposed)].sum()
    costs = np.abs(program.cost[program.cost != 0])
    is_faint = costs.min(initial=np.inf) < ACCEPTED_ERROR * costs.max(initial=0.0)
    gain = np.abs(reduced * values)[unopposed].max(initial=-1.0)
    is_drifting = gain >= (0.0 if is_faint else _IDLE * magnitude)
    cones = (block.rows.T for block in program.cones if block.cone.kind is Kind.EXPONENTIAL)
    logarithms = sum(np.abs(duals[x] * rows[y]).sum() for x, y, _ in cones)
    return Accuracy(float(error), float(magnitude), bool(is_drifting), float(logarithms))


def _in_earnest(program: Program, duals: Floats, leverage: Floats, unopposed: Flags) -> Flags:
    """The unopposed columns that a cost draws on, and not just the noise of idle multipliers."""
    matrix, counts = program.magnitudes, np.zeros(len(duals), bool)
    entries, found = matrix.tocoo(), unopposed & (program.cost != 0)
    shares = entries.data * np.abs(duals)[entries.row] > _UNOPPOSED * leverage[entries.col]
    counts[entries.row[shares & ~unopposed[entries.col]]] = True
    for _ in range(2):  # a column's neighbours may be what holds it back
        counts |= matrix @ found > 0
        for block in program.cones:
            counts[block.rows] = counts[block.rows].any(axis=1, keepdims=True)
        found |= unopposed & (matrix.T @ counts > 0)
    return np.asarray(found)


def _free_steps(program: Program, rows: Floats, direction: Floats) -> Floats:
    """About how far each column alone can move that way before a row stops it, or 0 if none does.

    Units in which a column is tiny hide its reduced cost from a solver, but not what it gains.
    """
    slacks, is_two_sided = np.maximum(rows, 0.0), program.equality.copy()
    for block in program.cones:
        if block.cone.kind is Kind.SEMIDEFINITE:
            first, second = (slacks[block.rows[:, side]] for side in block.cone.places)
            slacks[block.rows] = np.sqrt(first * second)
            is_two_sided[block.rows[:, block.cone.order :]] = True
        elif block.cone.kind is not Kind.EXPONENTIAL:
            heads, a = slacks[block.rows[:, block.cone.signed_entries]], block.cone.exponent or 1.0
            tails = block.rows[:, heads.shape[1] :]
            slacks[tails], is_two_sided[tails] = heads[:, :1] ** a * heads[:, -1:] ** (1 - a), True
    entries, steps = program.matrix.tocoo(), np.full(len(direction), np.inf)
    rates = entries.data * np.sign(direction)[entries.col]
    stops = (rates < 0) | (is_two_sided[entries.row] & (rates > 0))
    np.minimum.at(steps, entries.col[stops], slacks[entries.row[stops]] / np.abs(rates[stops]))
    return np.where(np.isfinite(steps), steps, 0.0)


def _violations(program: Program, rows: Floats) -> Floats:
    shortfall = np.where(program.equality, np.abs(rows), np.maximum(-rows, 0.0))
    return np.where(program.linear, shortfall, 0.0)
