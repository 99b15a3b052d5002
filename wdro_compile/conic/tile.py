"""Turn a template into a program: one copy of each scope per sample, by array products."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.conic.layout import Extent, Layout, Mixing
from wdro_compile.conic.program import Program
from wdro_compile.conic.template import Template
from wdro_compile.errors import DataError
from wdro_compile.tolerances import CANCELLATION

# The last of each template, for as long as that lives.
_LAYOUTS: WeakKeyDictionary[Template, Layout] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Scope:
    """The samples that one scope ranges over.

    Attributes:
        numbers: What each sample is called in names.
        table: Gives the values of data sources, with a row per source and a column per sample.
        parent: The scope over entries that it lies within. It then runs through all samples for
            one entry after the other.
    """

    numbers: Sequence[int]
    weights: Floats
    table: Callable[[Sequence[Hashable]], Floats]
    parent: int | None = None


@dataclass(frozen=True, eq=False)
class Tiling:
    """A program, and where the parts of its template went."""

    program: Program
    column_starts: Integers
    constraint_starts: Integers
    scopes: Sequence[Scope]

    def columns(self, column: int) -> slice:
        return slice(self.column_starts[column], self.column_starts[column + 1])

    def rows(self, constraint: int) -> slice:
        return slice(self.constraint_starts[constraint], self.constraint_starts[constraint + 1])


def tile(
    template: Template,
    scopes: Sequence[Scope] = (),
    parameter: Callable[[Hashable], float] | None = None,
    forms: Callable[[Integers], sparse.sparray] | None = None,
) -> Tiling:
    """Fill in the data: `scopes` for those per sample, `parameter` for the single ones.

    Args:
        forms: Given where each column starts, a square matrix whose rows are what the virtual ones
            stand for. Its last column is for the constant.
    """
    extents, layout = [Extent(s.numbers, s.parent) for s in scopes], _LAYOUTS.get(template)
    if layout is None or layout.extents != extents:
        layout = _LAYOUTS[template] = Layout(template, extents)
    values = np.concatenate([_mixed(m, template, scopes, parameter) for m in layout.mixings])
    full = sparse.csr_array((_finite(layout.places[0], values), layout.places), layout.shape)
    full.eliminate_zeros()
    if forms is not None:
        real = np.append(0, np.cumsum(layout.is_real))
        kept = np.ones(real[-1]), np.flatnonzero(layout.is_real), real
        full = full @ (forms(layout.all_starts) + sparse.csr_array(kept, (layout.shape[1],) * 2))
        full.indices[:] = real[full.indices]
    program = _filled(layout.blank, full)
    return Tiling(program, layout.column_starts, layout.constraint_starts, scopes)


def _mixed(
    mixing: Mixing,
    template: Template,
    scopes: Sequence[Scope],
    parameter: Callable[[Hashable], float] | None,
) -> Floats:
    """The coefficients of one scope, each for one sample after the other."""
    scope, matrix = None if mixing.scope is None else scopes[mixing.scope], mixing.matrix
    table, sources = np.ones((matrix.shape[1], len(scope.numbers) if scope else 1)), {}
    for row, datum in enumerate((template.data[at] for at in mixing.data), 2):
        if datum.scope is None and parameter is not None:
            table[row] = parameter(datum.source)
        else:
            sources[row] = datum.source
    if scope is not None:
        table[0] = scope.weights
        if sources:
            table[list(sources)] = scope.table(list(sources.values()))
    values = matrix @ table
    if matrix.nnz > matrix.shape[0]:
        values[np.abs(values) < CANCELLATION * (abs(matrix) @ np.abs(table))] = 0.0
    return np.asarray(values.ravel())


def _filled(blank: Program, full: sparse.csr_array) -> Program:
    """The last row is the objective, and the last column holds the constants."""
    height, width, end = len(blank.equality), len(blank.lower), full.indptr[-2]
    objective, constant = np.zeros(width + 1), np.zeros(height)
    objective[full.indices[end:]] = full.data[end:]
    data, columns, row_starts = full.data[:end], full.indices[:end], full.indptr[:-1]
    constants = np.flatnonzero(is_constant := columns == width)
    constant[np.searchsorted(row_starts, constants, "right") - 1] = data[constants]
    row_starts = row_starts - np.searchsorted(constants, row_starts).astype(row_starts.dtype)
    arrays = data[~is_constant], columns[~is_constant], row_starts
    matrix, cost, offset = sparse.csr_array(arrays, (height, width)), objective[:-1], objective[-1]
    return replace(blank, cost=cost, offset=float(offset), matrix=matrix, constant=constant)


def _finite(rows: Integers, values: Floats) -> Floats:
    """Empty the rows that hold trivially, because they bound a piece that is −∞ at the sample."""
    if np.isfinite(values).all():
        return values
    values = np.where(np.isin(rows, rows[values == np.inf]), 0.0, values)
    if not np.isfinite(values).all():
        raise DataError(
            "a coefficient of the program is infinite or undefined.",
            because="the loss overflows, or leaves its domain, at one of the samples",
            remedy="rescale the data, or remove the samples at which the loss is undefined",
        )
    return values
