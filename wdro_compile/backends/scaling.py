"""Change a program's units, so that absolute solver tolerances act as relative ones.

The factors bring the logarithms of all coefficients, constants and costs closest to zero in the
least-squares sense (Curtis and Reid's method). A change of the user's units only shifts that fit,
so the solver sees the same program whatever they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import Kind
from wdro_compile.conic.program import Program

_OUTLIER_BITS = 3.0
_LOOSE_BOUND_WEIGHT = 1e-3
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Scaling:
    """The change of variables v = columns · v', with the rows mapped by `rows`."""

    rows: sparse.csr_array
    columns: Floats
    objective: float

    def apply(self, program: Program) -> Program:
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
        objective, bound = (
            None if number is None else number / self.objective + offset
            for number in (solution.objective, solution.bound)
        )
        return replace(
            solution,
            values=None if values is None else values * self.columns,
            duals=None if duals is None else self.rows.T @ duals / self.objective,
            objective=objective,
            bound=bound,
        )


def unscaled(program: Program) -> Scaling:
    height, width = program.matrix.shape
    return _from_exponents(program, np.zeros(height + 1), np.zeros(width))


def balanced(program: Program) -> Scaling:
    """The scaling that brings all nonzero numbers of the program closest to 1."""
    entries = _all_numbers(program)
    logarithms = np.log2(np.abs(entries.data))
    # A generous limit such as x ≤ 1e9 says little about the size of x.
    stated = np.repeat(
        np.array([not span.label.block for span in program.rows], bool),
        [span.size for span in program.rows],
    )
    loose = np.r_[stated & ~program.equality & (program.constant > 0), False]
    is_constant = entries.col == len(program.cost)
    trust = np.where(loose[entries.row] & is_constant, _LOOSE_BOUND_WEIGHT, 1.0)

    freedom, movable = _row_freedom(program), np.r_[~program.integer, False]
    weights = trust
    for _ in range(3):
        rows, columns = _fit(entries, logarithms, weights, freedom, movable)
        misfit = np.abs(logarithms + rows[entries.row] + columns[entries.col])
        if weights @ misfit**2 <= _OUTLIER_BITS**2 * weights.sum():
            break
        weights = trust / np.maximum(misfit / _OUTLIER_BITS, 1) ** 2
    return _from_exponents(program, rows, columns[:-1])


def around(program: Program, sizes: Floats) -> Scaling:
    """The scaling under which columns of these sizes, and the rows that they give, are near 1."""
    columns = np.where(program.integer, 0.0, np.log2(sizes))
    largest = abs(_all_numbers(program).multiply(np.r_[sizes, 1.0])).max(axis=1).tocoo()
    logarithms, pinned = np.log2(largest.data), np.zeros(1, bool)
    entries = sparse.coo_array(largest.reshape(-1, 1))
    rows, _ = _fit(entries, logarithms, np.ones(largest.nnz), _row_freedom(program), pinned)
    return _from_exponents(program, rows, columns)


def _all_numbers(program: Program) -> sparse.coo_array:
    """The matrix, with the constants as a last column and the costs as a last row."""
    matrix = program.matrix.tocoo()
    height, width = matrix.shape
    data = np.r_[matrix.data, program.constant, program.cost]
    rows = np.r_[matrix.row, np.arange(height), np.full(width, height)]
    columns = np.r_[matrix.col, np.full(height, width), np.arange(width)]
    kept = data != 0
    return sparse.coo_array((data[kept], (rows[kept], columns[kept])), (height + 1, width + 1))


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
        else:
            tied = rows[:, :2] if cone.kind is Kind.EXPONENTIAL else rows
            leaders[0, tied] = rows[:, :1]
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
        if (
            np.abs(step).max() < 1e-2
            and abs(residual[:height].sum() - residual[height:].sum()) < 1e-3
        ):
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
    parts = [(factors[:-1], diagonal, diagonal)]
    for block in program.cones:
        if block.cone.kind is Kind.EXPONENTIAL:
            # y·exp(x/y) ≤ z still holds for (x + y·log c, y, c·z).
            x, y, z = block.rows.T
            parts.append((factors[x] * np.log(factors[z] / factors[x]), x, y))
    data, row, column = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    row_map = sparse.csr_array((data, (row, column)), (height, height))
    return Scaling(row_map, np.exp2(np.round(columns)), float(factors[-1]))
