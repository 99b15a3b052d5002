"""Change a program's units, so that absolute solver tolerances act as relative ones.

The factors bring the logarithms of all coefficients, constants and costs closest to zero in the
least-squares sense. A change of the user's units only shifts that fit, so the solver sees
the same program whatever they are.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.backends.equilibration import LARGE_BITS, Ties, fit, robust_fit
from wdro_compile.backends.offsets import shifted
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import Kind
from wdro_compile.conic.program import Program

_LIMIT_WEIGHT = 1e-3
_TAIL_WEIGHT = 1e-3  # of the tails of all cones together
_LOG_RATIO_WEIGHTS = 0.05, 100.0  # of a guess of zero, and of an estimate
_MOST_SHRINK_BITS = 30  # HiGHS drops coefficients that are much smaller still
_PLAIN_BITS = 14
_TAME_BITS = 20
_MOST_ZOOM = 1e-8
_CANCELLING = 1e3
_NO_EFFECT = 1e-200  # dividing by less could overflow
_SAMPLED = 1009  # entries that tell what is small; data always hold a few tiny ones
_MOST_LOG = 700.0  # the exponential of more would overflow


@dataclass(frozen=True, eq=False)
class Scaling:
    """The change of variables v = origin + columns · v', with the rows mapped by `rows`.

    Attributes:
        origin_cost: The objective at the origin, without its offset.
    """

    rows: sparse.csr_array
    columns: Floats
    objective: float
    origin: Floats | None = None
    origin_cost: float = 0.0

    def apply(self, program: Program) -> Program:
        if self.origin is not None:
            program = shifted(program, self.origin)
        matrix = self.rows @ program.matrix
        matrix.data *= self.columns[matrix.indices]
        return replace(
            program,
            cost=program.cost * self.columns * self.objective,
            offset=0.0,
            lower=program.lower / self.columns,
            upper=program.upper / self.columns,
            matrix=matrix,
            constant=self.rows @ program.constant,
        )

    def undo(self, solution: Solution, offset: float) -> Solution:
        values, duals = solution.values, solution.duals
        certificate = solution.certificate
        if certificate is not None:
            is_ray = solution.status == "unbounded"
            certificate = certificate * self.columns if is_ray else self.rows.T @ certificate
        origin = 0.0 if self.origin is None else self.origin
        objective, bound = (
            None if number is None else number / self.objective + (self.origin_cost + offset)
            for number in (solution.objective, solution.bound)
        )
        return replace(
            solution,
            values=None if values is None else origin + values * self.columns,
            duals=None if duals is None else self.rows.T @ duals / self.objective,
            certificate=certificate,
            objective=objective,
            bound=bound,
        )


def trimmed(program: Program) -> Scaling:
    """The user's own units, but for shrinking the columns that hold huge coefficients."""
    entries, largest = program.matrix.tocoo(), np.ones(len(program.cost))
    np.maximum.at(largest, entries.col, np.abs(entries.data))
    is_huge = (largest > 2**_TAME_BITS) & ~program.integer
    rows, columns = np.zeros(len(program.constant) + 1), np.where(is_huge, -np.log2(largest), 0.0)
    return _from_exponents(program, Ties.of(program), rows, columns)


def first(program: Program) -> Scaling:
    """The units to try first.

    A search over integers is up to ten times as fast in the user's own, where coefficients of 1
    show it the structure. So it keeps them, unless its numbers are far from 1.
    """
    if program.integer.any():
        sizes = np.abs(np.concatenate([program.matrix.data, program.constant]))
        bits, costs = np.log2(sizes[sizes > 0]), np.abs(program.cost[program.cost != 0])
        ends = [*np.quantile(bits, [0.01, 1]), *np.log2(costs)] if bits.size else []
        if np.abs(ends).max(initial=0) < _PLAIN_BITS:
            return trimmed(program)
    return balanced(program)


def balanced(program: Program, log_ratios: Floats | None = None) -> Scaling:
    """The scaling that brings all nonzero numbers of the program closest to 1.

    Args:
        log_ratios: For each of `exponential_rows`, the expected log(z / y), or NaN if unknown.
    """
    width, ties = len(program.cost), Ties.of(program)
    if log_ratios is None:
        log_ratios = np.full(len(exponential_rows(program)), np.nan)
    ratios = np.exp(np.clip(np.nan_to_num(log_ratios), -_MOST_LOG, _MOST_LOG))
    numbers = _all_numbers(program, ratios)
    is_limit = program.stated & program.linear & ~program.equality & (program.constant > 0)
    trust = _trust(program, numbers, is_limit, np.isnan(log_ratios))
    penalties, penalised = _huge_penalties(program, numbers)
    trust[penalties] = _LIMIT_WEIGHT / max(len(penalties), 1)
    movable = np.r_[~program.integer, False, np.ones(len(log_ratios), bool)]
    rows, columns = robust_fit(numbers, trust, ties, movable)
    # The row of a generous limit shrinks further, until its constant is no longer huge.
    limits = np.flatnonzero(is_limit)
    excess = np.log2(program.constant[limits]) + rows[limits] - LARGE_BITS
    rows[limits] -= np.clip(excess, 0, _MOST_SHRINK_BITS)
    # So does the column of its multiplier.
    places, excess = numbers.indices[penalties], np.zeros(len(columns))
    bits = np.log2(-numbers.data[penalties]) + rows[penalised] + columns[places]
    np.maximum.at(excess, places, bits - LARGE_BITS)
    return _from_exponents(program, ties, rows, (columns - excess)[:width])


def around(program: Program, previous: Scaling, rough: Solution, size: float | None) -> Scaling:
    """The scaling under which a rough solution, and the rows that it gives, are near 1.

    Args:
        size: What the objective's error is measured against, if not its value.
    """
    values, duals = rough.values, rough.duals
    assert values is not None
    floor, origin = previous.columns, np.zeros(len(values))
    if size == 0:
        floor, origin = floor * _MOST_ZOOM, values
    elif duals is not None:
        # The size at which a column moves the objective by its own value. One near zero need be no
        # larger. One that is far larger cancels against something, so it is measured from here.
        value = size or abs(program.cost @ values + program.offset)
        leverage = np.abs(program.cost) + program.magnitudes.T @ np.abs(duals)
        has_effect = leverage > _NO_EFFECT * value
        decisive = np.divide(value, leverage, out=np.full(len(values), np.inf), where=has_effect)
        origin = np.where(np.abs(values) > _CANCELLING * decisive, values, 0.0)
        floor = np.clip(decisive, floor * _MOST_ZOOM, floor)
    sizes = np.where(program.integer, 1.0, np.maximum(np.abs(values - origin), floor))
    numbers, ties = _all_numbers(shifted(program, origin), np.zeros(0)), Ties.of(program)
    largest = abs(numbers.multiply(np.r_[sizes, 1.0])).max(axis=1).reshape(-1, 1).tocsr()
    rows, _ = fit(largest, np.ones(largest.nnz), ties, movable=np.zeros(1, bool))
    found = _from_exponents(program, ties, rows, np.log2(sizes))
    return replace(found, origin=origin, origin_cost=float(program.cost @ origin))


def inherited(program: Program, units: Scaling, rows: Integers, columns: Integers) -> Scaling:
    """The scaling in which each row and column has the unit of the given one in another program."""
    factors = np.r_[units.rows.diagonal()[rows], units.objective]
    exponents = np.log2(factors), np.log2(units.columns[columns])
    return _from_exponents(program, Ties.of(program), *exponents)


def exponential_rows(program: Program) -> Integers:
    """The rows (x, y, z) of every exponential cone."""
    blocks = [block.rows for block in program.cones if block.cone.kind is Kind.EXPONENTIAL]
    return np.vstack([np.zeros((0, 3), np.int64), *blocks])


def is_tame(scaled: Program) -> bool:
    """Whether no number of a scaled program is so far from 1 that a solver could be misled."""
    sizes = np.abs(np.concatenate([scaled.matrix.data, scaled.constant, scaled.cost]))
    return bool(np.abs(np.log2(sizes[sizes > 0])).max(initial=0) < _TAME_BITS)


def _all_numbers(program: Program, ratios: Floats) -> sparse.csr_array:
    """The matrix, with the constants as a further column and the costs as a last row.

    Each of the `ratios` z / y of the exponential cones adds a column, with entries in y and z.
    """
    matrix, (height, width) = program.matrix, program.matrix.shape
    _, y, z = exponential_rows(program)[: len(ratios)].T
    own = width + 1 + np.arange(len(ratios))
    rows = np.concatenate([np.arange(height), y, z, np.full(width, height)])
    columns = np.concatenate([np.full(height, width), own, own, np.arange(width)])
    data = np.concatenate([program.constant, np.ones(len(ratios)), ratios, program.cost])
    order, starts = np.argsort(rows, kind="stable"), np.append(matrix.indptr, matrix.nnz)
    ends = starts[rows[order] + 1]
    starts[1:] += np.cumsum(np.bincount(rows, minlength=height + 1))
    data = np.insert(matrix.data, ends, data[order])
    columns = np.insert(matrix.indices, ends, columns[order])
    numbers = sparse.csr_array((data, columns, starts), (height + 1, width + 1 + len(ratios)))
    numbers.eliminate_zeros()
    return numbers


def _trust(program: Program, numbers: sparse.csr_array, is_limit: Flags, is_guess: Flags) -> Floats:
    """The weight in the fit of each of `_all_numbers`."""
    tails, by_row = _product_tails(program), np.ones(numbers.shape[0])
    by_row[tails] = _TAIL_WEIGHT / max(len(tails), 1)
    trust, width = np.repeat(by_row, np.diff(numbers.indptr)), len(program.cost)
    # A generous limit such as x ≤ 1e9 says little about the size of x. Its constant ends its row.
    trust[numbers.indptr[1:-1][is_limit] - 1] = _LIMIT_WEIGHT
    ratios = np.flatnonzero(numbers.indices > width)
    trust[ratios] = np.where(is_guess, *_LOG_RATIO_WEIGHTS)[numbers.indices[ratios] - width - 1]
    return trust


def _huge_penalties(program: Program, numbers: sparse.csr_array) -> tuple[Integers, Integers]:
    """The places and rows of the entries that put a prohibitive price on a nonnegative column.

    A generous limit on the support ends up as such an entry, in the column of its multiplier.
    """
    sizes, height = np.abs(numbers.data), len(program.constant)
    sample = np.sort(sizes[:: 1 + len(sizes) // _SAMPLED])
    small = sample[len(sample) // 10] if len(sample) else 0.0
    places = np.flatnonzero(numbers.data < -(2.0**_TAME_BITS) * small)
    rows = np.searchsorted(numbers.indptr, places, "right") - 1
    columns = numbers.indices[places]
    is_multiplier = np.zeros(numbers.shape[1], bool)
    is_multiplier[: len(program.cost)] = (program.lower == 0) & ~program.integer
    kept = is_multiplier[columns] & np.append(program.linear & ~program.equality, False)[rows]
    if kept.any():
        in_row, in_column = np.full(height + 1, np.inf), np.full(numbers.shape[1], np.inf)
        np.minimum.at(in_row, np.repeat(np.arange(height + 1), np.diff(numbers.indptr)), sizes)
        np.minimum.at(in_column, numbers.indices, sizes)
        # A price can be worth paying where another cost, such as the radius, is as huge.
        huge = max(2.0**_TAME_BITS, np.abs(program.cost).max() / in_row[height])
        kept &= sizes[places] > huge * np.maximum(in_row[rows], in_column[columns])
    return places[kept], rows[kept]


def _product_tails(program: Program) -> Integers:
    """The rows z of the cones |z| ≤ x^a·y^(1−a) in which both x and y are free to vary.

    Such a cone lets x grow as y shrinks, so their prices must set their units. Otherwise a price
    as small as a radius squared is taken for an outlier, and the solver never finds y's size.
    So it is with an entry of a semidefinite matrix, and the two on the diagonal that bound it.
    """
    varies = np.diff(program.matrix.indptr) > 0
    blocks = (block.rows for block in program.cones if block.cone.kind is Kind.POWER)
    tails = [rows[varies[rows[:, :2]].all(axis=1), 2:].ravel() for rows in blocks]
    for block in (block for block in program.cones if block.cone.kind is Kind.SEMIDEFINITE):
        first, second = (block.rows[:, side] for side in block.cone.places)
        tails.append(block.rows[varies[first] & varies[second] & (first != second)])
    return np.concatenate([np.zeros(0, np.int64), *tails])


def _from_exponents(program: Program, ties: Ties, rows: Floats, columns: Floats) -> Scaling:
    # Powers of two add no rounding error.
    factors = np.exp2(ties.spread(np.round(rows)))
    height = len(program.constant)
    diagonal = np.arange(height)
    # y·exp(x/y) ≤ z still holds for (x + y·log c, y, c·z).
    x, y, z = exponential_rows(program).T
    data = np.r_[factors[:-1], factors[x] * np.log(factors[z] / factors[x])]
    row, column = np.r_[diagonal, x], np.r_[diagonal, y]
    row_map = sparse.csr_array((data, (row, column)), (height, height))
    return Scaling(row_map, np.exp2(np.round(columns)), float(factors[-1]))
