"""The simplex method on thousands of tiny linear programs at once.

They are  max cost·z  over  matrix·z ≤ rhs  and  z ≥ 0,  and differ in rhs ≥ 0 only. A tableau that
is optimal for the mean rhs is dual feasible for all, and a few dual pivots then settle each. Their
own tableaux are never formed: each is the common one less a column times a row per pivot so far.
"""

from dataclasses import dataclass

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import SOLVER_ACCURACY

_ZERO = 1e-11  # what pivots leave of an entry that cancels, in a table scaled to 1
_SMALLEST_PIVOT = 1e-8  # dividing by less would cost half of the digits
_NUDGE = 1e-6  # far above the rounding of pivots, so that no two ratios tie
_TIED_PRICE = 1e-13  # added to each price, it prefers a large pivot among the columns that tie
_BATCH = 1024
_PIVOTS_PER_ROW = 10


@dataclass(frozen=True, eq=False)
class _Tableau:
    """`rows` times the variables, z and then the slacks, equal the values of the basic ones.

    Attributes:
        prices: What a unit of each variable takes from the objective.
    """

    rows: Floats
    prices: Floats
    basic: Integers


def maximisers(
    matrix: Floats, cost: Floats, sides: Floats, needed: Floats
) -> tuple[Integers, Floats]:
    """The programs whose optimum may reach what is `needed`, and for each an optimal z if it does.

    The numbers must be of size 1, and the programs bounded but for rounding.

    Args:
        sides: A column per program, with the rhs of the first rows. That of the others is zero.

    Raises:
        SolveError: The pivots cycle, or lose accuracy.
    """
    (height, width), given = matrix.shape, len(sides)
    common = _optimal(matrix, cost, np.r_[sides.mean(axis=1), np.zeros(height - given)])
    slacks = slice(width, width + given)
    bounds = common.prices[slacks] @ sides
    chosen = np.flatnonzero(bounds >= needed)
    rhs, bounds, needed = sides.take(chosen, axis=1).T, bounds[chosen], needed[chosen]
    points = np.zeros((len(chosen), width))
    for start in range(0, len(chosen), _BATCH):
        batch = slice(start, start + _BATCH)
        values = rhs[batch] @ common.rows[:, slacks].T
        variables, bounds[batch] = _repaired(common, values, bounds[batch], needed[batch])
        points[batch] = np.maximum(variables[:, :width], 0.0)

    allowed, overshoot = SOLVER_ACCURACY * (1 + points @ np.ones(width)), points @ matrix.T
    overshoot[:, :given] -= rhs
    is_short = (bounds >= needed) & (np.abs(points @ cost - bounds) > allowed)
    if is_short.any() or (overshoot > allowed[:, None]).any():
        raise SolveError("the simplex method lost accuracy on the samples' own programs.")
    return chosen, points


def _optimal(matrix: Floats, cost: Floats, rhs: Floats) -> _Tableau:
    """By primal pivots. A nudge of the rhs keeps them from cycling."""
    height, width = matrix.shape
    nudged = rhs + _NUDGE * np.sqrt(np.arange(2, height + 2))
    entries = np.block([[matrix, np.eye(height), nudged[:, None]], [-cost, np.zeros(height + 1)]])
    prices, basic = entries[-1, :-1], width + np.arange(height)
    for _ in range(_PIVOTS_PER_ROW * height):
        column = prices.argmin()
        if prices[column] >= -_ZERO:
            return _Tableau(entries[:-1, :-1], np.maximum(prices, 0.0), basic)
        (blocking,) = (entries[:-1, column] > _SMALLEST_PIVOT).nonzero()
        if blocking.size:
            row = blocking[(entries[blocking, -1] / entries[blocking, column]).argmin()]
            scaled, basic[row] = entries[row] / entries[row, column], column
            entries -= entries[:, column, None] * scaled
            entries[row] = scaled
        elif prices[column] > -100 * SOLVER_ACCURACY:
            prices[column] = 0.0
        else:
            break
    raise SolveError("the simplex method found no optimum for the mean sample.")


def _repaired(
    common: _Tableau, values: Floats, bounds: Floats, needed: Floats
) -> tuple[Floats, Floats]:
    """The variables and the objective once dual pivots have made the basic `values` feasible.

    The objective only falls, so a program is left with zeros as soon as it is below `needed`.
    """
    count, height = values.shape
    variables, bounds = np.zeros((count, len(common.prices))), bounds.copy()
    waiting = np.arange(count)
    prices, basic = np.tile(common.prices, (count, 1)), np.tile(common.basic, (count, 1))
    pivots: list[tuple[Floats, Floats]] = []
    for _ in range(_PIVOTS_PER_ROW * height):
        leaving = values.argmin(axis=1)
        is_feasible = values[np.arange(len(waiting)), leaving] >= -_ZERO
        variables[waiting[is_feasible, None], basic[is_feasible]] = values[is_feasible]
        (left,) = (~is_feasible & (bounds[waiting] >= needed[waiting])).nonzero()
        if not left.size:
            return variables, bounds
        waiting, leaving, each = waiting[left], leaving[left], np.arange(len(left))
        values, prices, basic = (array.take(left, axis=0) for array in (values, prices, basic))
        pivots = [(down.take(left, axis=0), across.take(left, axis=0)) for down, across in pivots]

        row = common.rows.take(leaving, axis=0)
        for down, across in pivots:
            row -= down[each, leaving, None] * across
        entering = (row * (row < -_SMALLEST_PIVOT) / (np.abs(prices) + _TIED_PRICE)).argmin(axis=1)
        if (row[each, entering] >= -_SMALLEST_PIVOT).any():
            break
        column = common.rows.T.take(entering, axis=0)
        for down, across in pivots:
            column -= across[each, entering, None] * down

        step = values[each, leaving] / row[each, entering]
        row /= row[each, entering, None]
        column[each, leaving] -= 1.0
        bounds[waiting] -= prices[each, entering] * step
        prices -= prices[each, entering, None] * row
        values -= step[:, None] * column
        basic[each, leaving] = entering
        pivots.append((column, row))
    raise SolveError("the simplex method did not settle the samples' own programs.")
