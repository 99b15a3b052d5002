"""A flat run of polynomials, as one sparse matrix. All operations on arrays come down to these."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.errors import ModelError
from wdro_compile.language.array.blocks import Block
from wdro_compile.tolerances import CANCELLATION


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Entry i is the sum over k of  matrix[i, k]  times the product of the factors monomials[k].

    The quantities of the blocks are numbered through from 1, and the factor 0 is the number 1. The
    monomials are distinct, and the factors of each descend.
    """

    blocks: tuple[Block, ...]
    monomials: Integers
    matrix: sparse.csr_array

    @staticmethod
    def constant(values: Floats) -> Coefficients:
        (rows,) = np.nonzero(values)
        pointers = np.searchsorted(rows, np.arange(len(values) + 1))
        matrix = sparse.csr_array((values[rows], np.zeros_like(rows), pointers), (len(values), 1))
        return Coefficients((), np.zeros((1, 1), np.int64), matrix)

    @staticmethod
    def of(block: Block) -> Coefficients:
        """The quantities of a block themselves."""
        each = np.arange(block.size + 1)
        arrays = np.ones(block.size), each[:-1], each
        return Coefficients((block,), each[1:, None], sparse.csr_array(arrays, (block.size,) * 2))

    @staticmethod
    def stacked(parts: Sequence[Coefficients]) -> Coefficients:
        blocks, monomials, matrices = _in_common(parts)
        return Coefficients(blocks, monomials, sparse.vstack(matrices, format="csr"))

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def starts(self) -> Integers:
        """The first factor of each block, followed by the number of factors."""
        return np.array([*accumulate((block.size for block in self.blocks), initial=1)], np.int64)

    def owners(self, factors: Integers) -> Integers:
        """The place of each factor's block, or −1 for the number 1."""
        return self.starts.searchsorted(factors, side="right") - 1

    @cached_property
    def used_blocks(self) -> list[Block]:
        places = self.owners(self.monomials[np.bincount(self.matrix.indices).nonzero()])
        return [self.blocks[at] for at in np.bincount(places[places >= 0]).nonzero()[0]]

    @property
    def numbers(self) -> Floats | None:
        """The entries, if they are all numbers."""
        if self.monomials[self.matrix.indices].any():
            return None
        return np.asarray(self.matrix.sum(axis=1))

    @property
    def infinities(self) -> Floats:
        """The constant of each entry where that is infinite, and zero elsewhere."""
        rows, factors, values = self.terms()
        chosen = ~np.isfinite(values)
        if factors[chosen].any() or np.isnan(values).any():
            raise ModelError(
                "a coefficient of an array is infinite or undefined.",
                remedy="use finite coefficients; only a bound may be infinite",
            )
        return np.asarray(np.bincount(rows[chosen], values[chosen], self.size), float)

    def without_infinities(self) -> Coefficients:
        return self.with_terms(~np.isinf(self.matrix.data))

    def with_terms(self, is_kept: Flags) -> Coefficients:
        """Only some of the `terms`."""
        matrix = self.matrix.copy()
        matrix.data[~is_kept] = 0.0
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix)

    def take(self, rows: Integers) -> Coefficients:
        """These entries. The work grows with their own size, not with that of the array."""
        starts, ends = self.matrix.indptr[rows], self.matrix.indptr[rows + 1]
        pointers, places = _runs(starts, ends - starts)
        used, columns = distinct_rows(self.matrix.indices[places, None])
        arrays = self.matrix.data[places], columns, pointers
        matrix = sparse.csr_array(arrays, (len(rows), len(used)))
        return Coefficients(self.blocks, self.monomials[used[:, 0]], matrix)

    def mapped(self, weights: sparse.sparray) -> Coefficients:
        """A weighted sum of the entries for each row of `weights`."""
        weights = weights if isinstance(weights, sparse.csr_array) else sparse.csr_array(weights)
        total = weights @ self.matrix
        if _may_be_rounding(total, _largest(weights) * _largest(self.matrix) * self.size):
            total = _settled(total, abs(weights) @ abs(self.matrix))
        return Coefficients(self.blocks, self.monomials, total)

    def scaled(self, factors: Floats | float) -> Coefficients:
        """Each entry times its own number."""
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(factors, np.diff(matrix.indptr)) if np.ndim(factors) else factors
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix)

    def __neg__(self) -> Coefficients:
        return self.scaled(-1.0)

    def __add__(self, other: Coefficients) -> Coefficients:
        return self._combined(operator.add, other)

    def __sub__(self, other: Coefficients) -> Coefficients:
        return self._combined(operator.sub, other)

    def _combined(self, operation: Callable[..., Any], other: Coefficients) -> Coefficients:
        blocks, monomials, (left, right) = _in_common([self, other])
        total = operation(left, right)
        if total.nnz < left.nnz + right.nnz and _may_be_rounding(total, _largest(left)):
            total = _settled(total, abs(left))
        return Coefficients(blocks, monomials, total)

    def __mul__(self, other: Coefficients) -> Coefficients:
        """Entry by entry, multiplied out."""
        for first, second in ((self, other), (other, self)):
            if (numbers := first.numbers) is not None:
                return second.scaled(numbers)
        blocks, monomials, (left, right) = _in_common([self, other])
        rows = np.repeat(np.arange(self.size), np.diff(left.indptr))
        counts = np.diff(right.indptr)[rows]
        firsts, seconds = (
            np.repeat(np.arange(left.nnz), counts),
            _runs(right.indptr[rows], counts)[1],
        )
        factors = np.hstack([monomials[left.indices[firsts]], monomials[right.indices[seconds]]])
        values = left.data[firsts] * right.data[seconds]
        return Coefficients.collected(blocks, self.size, rows[firsts], factors, values)

    @staticmethod
    def collected(
        blocks: tuple[Block, ...], size: int, rows: Integers, factors: Integers, values: Floats
    ) -> Coefficients:
        """From a list of terms, each with its entry, its factors in any order, and its number."""
        monomials, columns = distinct_rows(_descending(factors))
        matrix = sparse.csr_array((values, (rows, columns)), (size, len(monomials)))
        if matrix.nnz < len(values):
            sizes = sparse.csr_array((np.abs(values), (rows, columns)), matrix.shape)
            matrix = _settled(matrix, sizes)
        matrix.eliminate_zeros()
        return Coefficients(blocks, monomials, matrix)

    def terms(self) -> tuple[Integers, Integers, Floats]:
        """The entry, the factors and the number of each term."""
        rows = np.repeat(np.arange(self.size), np.diff(self.matrix.indptr))
        return rows, self.monomials[self.matrix.indices], self.matrix.data


def distinct_rows(table: Integers) -> tuple[Integers, Integers]:
    """The distinct rows of a table of nonnegative integers in order, and the place of each row."""
    base, width = int(table.max(initial=0)) + 1, table.shape[1]
    if base**width >= 2**63:
        distinct, places = np.unique(table, axis=0, return_inverse=True)
        return distinct, places.ravel()
    codes = table[:, 0].astype(np.int64)
    for column in table.T[1:]:
        codes = codes * base + column
    order = codes.argsort(kind="stable")  # which is quick on the sorted runs of stacked tables
    is_first, places = np.ones(len(order), bool), np.empty(len(order), np.int64)
    is_first[1:] = codes[order[1:]] != codes[order[:-1]]
    places[order] = is_first.cumsum() - 1
    return table[order[is_first]], places


def _descending(factors: Integers) -> Integers:
    """Each row sorted, and no wider than the highest degree."""
    factors = -np.sort(-factors, axis=1) if factors.shape[1] > 1 else factors
    return factors[:, : max(int(np.count_nonzero(factors.any(axis=0))), 1)]


def _runs(starts: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Where runs of consecutive numbers begin when laid end to end, and all their numbers."""
    pointers = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    return pointers, np.arange(pointers[-1]) + np.repeat(starts - pointers[:-1], counts)


def _largest(matrix: sparse.csr_array) -> float:
    return float(np.abs(matrix.data).max(initial=0.0))


def _may_be_rounding(total: sparse.csr_array, size: float) -> bool:
    """Whether `_settled` can change sums whose terms add up to at most this size."""
    return not np.abs(total.data).min(initial=np.inf) > CANCELLATION * size


def _settled(total: sparse.csr_array, sizes: sparse.csr_array) -> sparse.csr_array:
    """Without the sums that are only the rounding of their terms."""
    is_rounding = CANCELLATION / 5 * sizes > abs(total)
    if not is_rounding.nnz:
        return total
    places = is_rounding.nonzero()  # multiplying by the mask would spoil an infinite bound
    return total - sparse.csr_array((total[places], places), total.shape)


def _in_common(
    parts: Iterable[Coefficients],
) -> tuple[tuple[Block, ...], Integers, list[sparse.csr_array]]:
    """The parts' matrices over one list of blocks and of monomials."""
    first, *others = parts = list(parts)
    if all(part.monomials is first.monomials and part.blocks == first.blocks for part in others):
        return first.blocks, first.monomials, [part.matrix for part in parts]
    starts: dict[Block, int] = {}
    tables, end, degree = [], 1, max(part.monomials.shape[1] for part in parts)
    for part in parts:
        for block in part.blocks:
            if block not in starts:
                starts[block], end = end, end + block.size
        shifts = np.array([*(starts[block] for block in part.blocks), 0]) - part.starts
        shifts[-1] = 0  # of the number 1
        table = np.zeros((len(part.monomials), degree), np.int64)
        table[:, : part.monomials.shape[1]] = part.monomials + shifts[part.owners(part.monomials)]
        tables.append(table)
    monomials, places = distinct_rows(_descending(np.vstack(tables)))
    matrices, at = [], 0
    for part in parts:
        arrays = part.matrix.data, places[at + part.matrix.indices], part.matrix.indptr
        matrices.append(sparse.csr_array(arrays, (part.size, len(monomials)), copy=True))
        at += len(part.monomials)
    return tuple(starts), monomials, matrices
