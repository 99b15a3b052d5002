"""Exponents for the rows and columns of a table that bring its numbers closest to 1.

They minimise  Σ weight · (log₂|number| + row exponent + column exponent)²  (Curtis and Reid).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.conic.cones import Kind, unknown
from wdro_compile.conic.program import Program

LARGE_BITS = 10
_OUTLIER_BITS = 3.0
_SETTLED_BITS = 1e-2  # the exponents are rounded to whole numbers in the end
_FLAT = 1e-20  # a direction with less curvature changes no scaled number
_MOST_FITS = 8
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Ties:
    """Row exponents that leave every cone as it is: each is a mix of two free ones, its leaders."""

    leaders: Integers
    shares: Floats

    @staticmethod
    def of(program: Program) -> Ties:
        """For the program's rows, and its objective after them."""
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
            elif cone.kind is Kind.SEMIDEFINITE:
                leaders[0, rows], leaders[1, rows] = (rows[:, side] for side in cone.places)
                shares[:, rows[:, cone.order :]] = 0.5
            else:
                raise unknown(cone)
        return Ties(leaders, shares)

    def spread(self, free: Floats) -> Floats:
        return np.asarray((self.shares * free[self.leaders]).sum(axis=0))

    def gathered(self, amounts: Floats, power: int = 1) -> Floats:
        """The transpose of `spread`, with its entries raised to a power."""
        shared = (self.shares**power * amounts).ravel()
        return np.asarray(np.bincount(self.leaders.ravel(), shared, len(amounts)))


def robust_fit(
    numbers: sparse.csr_array, trust: Floats, ties: Ties, movable: Flags
) -> tuple[Floats, Floats]:
    """A `fit` in which the few numbers that cannot be near 1 with the rest become negligible."""
    weights, lengths, bits = trust, np.diff(numbers.indptr), np.log2(np.abs(numbers.data))
    for count in range(_MOST_FITS):
        rows, columns = fit(numbers, weights, ties, movable)
        misfit = bits + np.repeat(rows, lengths) + columns[numbers.indices]
        is_close = (weights * misfit) @ misfit <= _OUTLIER_BITS**2 * weights.sum()
        if is_close and (not count or misfit[trust == 1].max(initial=0) < LARGE_BITS):
            break
        # First find the outliers. Then make them tiny, as a huge number would drown the rest.
        is_searching = count < _MOST_FITS // 2
        outlying = np.abs(misfit) if is_searching else -misfit
        weights = trust / np.maximum(outlying / _OUTLIER_BITS, 1) ** (2 if is_searching else 4)
    return rows, columns


def fit(
    numbers: sparse.csr_array, weights: Floats, ties: Ties, movable: Flags
) -> tuple[Floats, Floats]:
    """The row and column exponents, by preconditioned conjugate gradients."""
    height, width = numbers.shape
    links = sparse.csr_array((weights, numbers.indices, numbers.indptr), numbers.shape)
    links_back = links.T

    def row_sums(entries: Floats) -> Floats:
        sums, is_filled = np.zeros(height), np.diff(numbers.indptr) > 0
        sums[is_filled] = np.add.reduceat(entries, numbers.indptr[:-1][is_filled])
        return sums

    row_weight, column_weight = row_sums(weights), links_back @ np.ones(height)

    def normal_product(exponents: Floats) -> Floats:
        rows, columns = ties.spread(exponents[:height]), exponents[height:]
        by_row = ties.gathered(row_weight * rows + links @ columns)
        return np.concatenate([by_row, (links_back @ rows + column_weight * columns) * movable])

    pull = -weights * np.log2(np.abs(numbers.data))
    by_column = np.bincount(numbers.indices, pull, width) * movable
    residual = np.concatenate([ties.gathered(row_sums(pull)), by_column])
    diagonal = np.concatenate([ties.gathered(row_weight, 2), column_weight])
    diagonal[diagonal == 0] = 1.0
    exponents, direction, previous = np.zeros(height + width), np.zeros(height + width), 1.0
    for _ in range(_MOST_STEPS):
        step = residual / diagonal
        # Each row and column must be settled, and so must the faint pull of the loose bounds.
        imbalance = abs(residual[:height].sum() - residual[height:].sum())
        if np.abs(step).max() < _SETTLED_BITS and imbalance < _SETTLED_BITS / 10:
            break
        current = float(residual @ step)
        direction = np.asarray(step + current / previous * direction, float)
        image = normal_product(direction)
        if direction @ image <= _FLAT:
            break
        length = current / (direction @ image)
        exponents += length * direction
        residual, previous = residual - length * image, current
    return ties.spread(exponents[:height]), exponents[height:]
