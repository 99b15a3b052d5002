"""Change a program's units, so that absolute solver tolerances act as relative ones.

The factors bring the logarithms of all coefficients, constants and costs closest to zero in the
least-squares sense (Curtis and Reid's method). A change of the user's units only shifts that fit,
so the solver sees the same program whatever they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.backends.offsets import shifted
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import Kind, unknown
from wdro_compile.conic.program import Program

_OUTLIER_BITS = 3.0
_LOOSE_BOUND_WEIGHT = 1e-3
_TAIL_WEIGHT = 1e-3  # of the tails of all cones together
_LOG_RATIO_WEIGHTS = 0.05, 100.0  # of a guess of zero, and of an estimate
_LARGEST_LIMIT_BITS = 10
_MOST_SHRINK_BITS = 30  # HiGHS drops coefficients that are much smaller still
_TAME_BITS = 20
_MOST_ZOOM = 1e-8
_CANCELLING = 1e3
_NO_EFFECT = 1e-200  # dividing by less could overflow
_MOST_FITS = 8
_MOST_STEPS = 200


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
    rows = np.zeros(len(program.constant) + 1)
    return _from_exponents(program, rows, np.where(is_huge, -np.log2(largest), 0.0))


def balanced(program: Program, log_ratios: Floats | None = None) -> Scaling:
    """The scaling that brings all nonzero numbers of the program closest to 1.

    Args:
        log_ratios: For each of `exponential_rows`, the expected log(z / y), or NaN if unknown.
    """
    numbers, width = _all_numbers(program), len(program.cost)
    # A generous limit such as x ≤ 1e9 says little about the size of x.
    loose = np.r_[
        program.stated & program.linear & ~program.equality & (program.constant > 0), False
    ]
    trust = np.where(loose[numbers.row] & (numbers.col == width), _LOOSE_BOUND_WEIGHT, 1.0)
    tails = _product_tails(program)
    trust[np.isin(numbers.row, tails)] = _TAIL_WEIGHT / max(len(tails), 1)

    # An exponential cone's ratio z / y enters as a column of its own, with entries in y and z.
    tied = exponential_rows(program)[:, 1:]
    log_ratios = np.full(len(tied), np.nan) if log_ratios is None else log_ratios
    ties = np.repeat(np.arange(len(tied)), 2) + width + 1
    coordinates = np.r_[numbers.row, tied.ravel()], np.r_[numbers.col, ties]
    shape = len(loose), width + 1 + len(tied)
    entries = sparse.coo_array((np.ones(len(coordinates[0])), coordinates), shape)
    ratio_bits = np.outer(np.nan_to_num(log_ratios) / np.log(2), [0, 1]).ravel()
    logarithms = np.r_[np.log2(np.abs(numbers.data)), ratio_bits]
    trust = np.r_[trust, np.repeat(np.where(np.isnan(log_ratios), *_LOG_RATIO_WEIGHTS), 2)]

    if not len(trust):
        return trimmed(program)
    freedom, weights = _row_freedom(program), trust
    movable = np.r_[~program.integer, False, np.ones(len(tied), bool)]
    for fit in range(_MOST_FITS):
        rows, columns = _fit(entries, logarithms, weights, freedom, movable)
        misfit = logarithms + rows[entries.row] + columns[entries.col]
        is_close = np.average(misfit**2, weights=weights) <= _OUTLIER_BITS**2
        if is_close and (not fit or misfit[trust == 1].max(initial=0) < _LARGEST_LIMIT_BITS):
            break
        # Where not all can be near 1, first find the few outliers. Then make those negligible and
        # not huge, as a huge number would drown the rest.
        is_searching = fit < _MOST_FITS // 2
        outlying = np.abs(misfit) if is_searching else -misfit
        weights = trust / np.maximum(outlying / _OUTLIER_BITS, 1) ** (2 if is_searching else 4)
    excess = np.log2(np.where(loose, np.r_[program.constant, 1], 1)) + rows - _LARGEST_LIMIT_BITS
    rows = rows - loose * np.clip(excess, 0, _MOST_SHRINK_BITS)
    return _from_exponents(program, rows, columns[:width])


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
        leverage = np.abs(program.cost) + abs(program.matrix).T @ np.abs(duals)
        has_effect = leverage > _NO_EFFECT * value
        telling = np.divide(value, leverage, out=np.full(len(values), np.inf), where=has_effect)
        origin = np.where(np.abs(values) > _CANCELLING * telling, values, 0.0)
        floor = np.clip(telling, floor * _MOST_ZOOM, floor)
    sizes = np.where(program.integer, 1.0, np.maximum(np.abs(values - origin), floor))
    numbers = _all_numbers(shifted(program, origin))
    largest = abs(numbers.multiply(np.r_[sizes, 1.0])).max(axis=1).tocoo()
    logarithms, pinned = np.log2(largest.data), np.zeros(1, bool)
    entries = sparse.coo_array(largest.reshape(-1, 1))
    rows, _ = _fit(entries, logarithms, np.ones(largest.nnz), _row_freedom(program), pinned)
    found = _from_exponents(program, rows, np.log2(sizes))
    return replace(found, origin=origin, origin_cost=float(program.cost @ origin))


def exponential_rows(program: Program) -> Integers:
    """The rows (x, y, z) of every exponential cone."""
    blocks = [block.rows for block in program.cones if block.cone.kind is Kind.EXPONENTIAL]
    return np.vstack([np.zeros((0, 3), np.int64), *blocks])


def is_tame(scaled: Program) -> bool:
    """Whether no number of a scaled program is so far from 1 that a solver could be misled."""
    sizes = np.abs(np.concatenate([scaled.matrix.data, scaled.constant, scaled.cost]))
    return bool(np.abs(np.log2(sizes[sizes > 0])).max(initial=0) < _TAME_BITS)


def _all_numbers(program: Program) -> sparse.coo_array:
    """The matrix, with the constants as a last column and the costs as a last row."""
    matrix = program.matrix.tocoo()
    height, width = matrix.shape
    data = np.r_[matrix.data, program.constant, program.cost]
    rows = np.r_[matrix.row, np.arange(height), np.full(width, height)]
    columns = np.r_[matrix.col, np.full(height, width), np.arange(width)]
    kept = data != 0
    return sparse.coo_array((data[kept], (rows[kept], columns[kept])), (height + 1, width + 1))


def _product_tails(program: Program) -> Integers:
    """The rows z of the cones |z| ≤ x^a·y^(1−a) in which both x and y are free to vary.

    Such a cone lets x grow as y shrinks, so their prices must set their units. Otherwise a price
    as small as a radius squared is taken for an outlier, and the solver never finds y's size.
    """
    varies = np.diff(program.matrix.indptr) > 0
    blocks = (block.rows for block in program.cones if block.cone.kind is Kind.POWER)
    tails = (rows[varies[rows[:, :2]].all(axis=1), 2:].ravel() for rows in blocks)
    return np.concatenate([np.zeros(0, np.int64), *tails])


def _row_freedom(program: Program) -> sparse.csr_array:
    """Maps free exponents, one per row, to exponents that leave every cone as it is."""
    count = len(program.constant) + 1
    leaders = np.tile(np.arange(count), (2, 1))
    shares = np.array([np.ones(count), np.zeros(count)])
    for block in program.cones:
        rows, cone = block.rows, block.cone
        if cone.kind is Kind.POWER:
            leaders[0, rows[:, 2:]], leaders[1, rows[:, 2:]] = rows[:, :1], rows[:, 1:2]
            shares[0, rows[:, 2:]], shares[1, rows[:, 2:]] = cone.exponent, 1 - cone.exponent
        elif cone.kind is Kind.EXPONENTIAL:
            leaders[0, rows[:, 1]] = rows[:, 0]
        elif cone.kind is Kind.SECOND_ORDER:
            leaders[0, rows] = rows[:, :1]
        else:
            raise unknown(cone)
    coordinates = np.tile(np.arange(count), 2), leaders.ravel()
    return sparse.csr_array((shares.ravel(), coordinates), (count, count))


def _fit(
    entries: sparse.coo_array,
    logarithms: Floats,
    weights: Floats,
    freedom: sparse.csr_array,
    movable: Flags,
) -> tuple[Floats, Floats]:
    """Minimise Σ weight · (logarithm + row exponent + column exponent)² by conjugate gradients."""
    height, width = entries.shape
    links = sparse.csr_array((weights, (entries.row, entries.col)), entries.shape)
    links_back, freedom_back = links.T, freedom.T
    row_weight, column_weight = links.sum(axis=1), links.sum(axis=0)

    def normal_product(exponents: Floats) -> Floats:
        rows, columns = freedom @ exponents[:height], exponents[height:]
        by_row = freedom_back @ (row_weight * rows + links @ columns)
        return np.concatenate([by_row, (links_back @ rows + column_weight * columns) * movable])

    pull = -weights * logarithms
    residual = np.concatenate(
        [
            freedom_back @ np.bincount(entries.row, pull, height),
            np.bincount(entries.col, pull, width) * movable,
        ]
    )
    diagonal = np.concatenate([freedom_back.power(2) @ row_weight, column_weight])
    diagonal[diagonal == 0] = 1.0
    exponents, direction, previous = np.zeros(height + width), np.zeros(height + width), 1.0
    for _ in range(_MOST_STEPS):
        step = residual / diagonal
        # Each row and column must be settled, and so must the faint pull of the loose bounds.
        imbalance = abs(residual[:height].sum() - residual[height:].sum())
        if np.abs(step).max() < 1e-2 and imbalance < 1e-3:
            break
        current = residual @ step
        direction = step + current / previous * direction
        image = normal_product(direction)
        if direction @ image <= 1e-20:
            break
        length = current / (direction @ image)
        exponents += length * direction
        residual, previous = residual - length * image, current
    return freedom @ exponents[:height], exponents[height:]


def _from_exponents(program: Program, rows: Floats, columns: Floats) -> Scaling:
    # Powers of two add no rounding error.
    factors = np.exp2(_row_freedom(program) @ np.round(rows))
    height = len(program.constant)
    diagonal = np.arange(height)
    # y·exp(x/y) ≤ z still holds for (x + y·log c, y, c·z).
    x, y, z = exponential_rows(program).T
    data = np.r_[factors[:-1], factors[x] * np.log(factors[z] / factors[x])]
    row, column = np.r_[diagonal, x], np.r_[diagonal, y]
    row_map = sparse.csr_array((data, (row, column)), (height, height))
    return Scaling(row_map, np.exp2(np.round(columns)), float(factors[-1]))
