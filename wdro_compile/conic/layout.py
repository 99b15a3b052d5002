"""Where each coefficient of a template goes in its program. New data leave that as it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Integers
from wdro_compile.ceilings import limits
from wdro_compile.conic.cones import ZERO
from wdro_compile.conic.linear import CONSTANT, MEAN, PLAIN
from wdro_compile.conic.program import ConeRows, Program, Span, starts
from wdro_compile.conic.template import Constraint, Template
from wdro_compile.errors import ModelError

_GLOBAL = -1


class Extent(NamedTuple):
    """What a scope's samples are called, and the scope over entries that it lies within."""

    numbers: Sequence[int]
    parent: int | None


class Mixing(NamedTuple):
    """The coefficients of one scope's rows are `matrix` times the weights, ones, and `data`."""

    scope: int | None
    data: list[int]
    matrix: sparse.csr_array


class Layout:
    """The objective rides along as one more row, and the constants as one more column.

    Attributes:
        places: The row and the column of each coefficient, in the order of `mixings`.
        all_starts: Where each column starts, while the virtual ones are still among them.
        is_real: Which of all columns are not virtual.
        blank: The program, but for its numbers.
    """

    def __init__(self, template: Template, extents: Sequence[Extent]) -> None:
        def numbers(scope: int | None) -> Sequence[int] | None:
            return None if scope is None else extents[scope].numbers

        self.extents, constraints = extents, template.constraints
        columns = [Span(column.label, numbers(column.scope)) for column in template.columns]
        rows = tuple(span for part in constraints for span in _row_spans(part, numbers(part.scope)))
        self.all_starts, row_starts = starts(columns), starts(rows)
        self.shape = row_starts[-1] + 1, self.all_starts[-1] + 1
        self.mixings, self.places = _coefficients(template, extents, row_starts, self.all_starts)

        is_real = np.array([not column.is_virtual for column in template.columns], bool)
        self.is_real = np.append(np.repeat(is_real, np.diff(self.all_starts)), True)
        widths = np.diff(self.all_starts) * is_real
        self.column_starts = np.append(0, np.cumsum(widths))
        first_rows = np.cumsum([0, *(len(part.rows) for part in constraints)], dtype=np.int64)
        self.constraint_starts = ends = row_starts[first_rows]
        is_equality = np.array([part.cone == ZERO for part in constraints], bool)
        cones = (
            ConeRows(part.cone, np.arange(start, end).reshape(len(part.rows), -1).T, part.label)
            for part, (start, end) in zip(constraints, pairwise(ends), strict=True)
            if not part.cone.is_linear
        )
        self.blank = Program(
            maximize=template.maximize,
            cost=np.zeros(0),
            offset=0.0,
            lower=np.repeat([float(column.lower) for column in template.columns], widths),
            upper=np.repeat([float(column.upper) for column in template.columns], widths),
            integer=np.repeat(np.array([c.integer for c in template.columns], bool), widths),
            matrix=_EMPTY,
            constant=np.zeros(0),
            equality=np.repeat(is_equality, np.diff(ends)),
            cones=tuple(cones),
            columns=tuple(compress(columns, is_real)),
            rows=rows,
        )


_EMPTY = sparse.csr_array((0, 0))


def _row_spans(constraint: Constraint, numbers: Sequence[int] | None) -> list[Span]:
    label = constraint.label
    if constraint.cone.is_linear:
        return [Span(label, numbers)]
    entries = range(len(constraint.rows))
    return [Span(replace(label, index=(*label.index, entry)), numbers) for entry in entries]


def _coefficients(
    template: Template, extents: Sequence[Extent], row_starts: Integers, column_starts: Integers
) -> tuple[list[Mixing], tuple[Integers, Integers]]:
    forms = [*(row for part in template.constraints for row in part.rows), template.objective]
    keys = np.array([key for form in forms for key in form.terms], np.int64).reshape(-1, 2)
    values = np.array([value for form in forms for value in form.terms.values()], float)
    rows = np.repeat(np.arange(len(forms)), [len(form.terms) for form in forms])
    columns, data = keys.T
    row_scopes = _scope_codes([part.scope for part in template.constraints for _ in part.rows])
    column_scopes = _scope_codes([column.scope for column in template.columns])
    scopes = np.where(data == MEAN, column_scopes[columns], row_scopes[rows])
    cells = rows * (len(column_scopes) - CONSTANT) + columns
    sizes = np.array([*(len(extent.numbers) for extent in extents), 1])
    _check_size(int(sizes[scopes[np.unique(cells, return_index=True)[1]]].sum()))

    order, mixings, places = np.argsort(scopes, kind="stable"), [], []
    runs = np.split(order, np.searchsorted(scopes[order], range(len(extents))))
    for scope, own in enumerate(runs, _GLOBAL):
        if scope != _GLOBAL and not own.size:
            continue
        _, first, cell = np.unique(cells[own], return_index=True, return_inverse=True)
        used, datum = np.unique(np.append([MEAN, PLAIN], data[own]), return_inverse=True)
        matrix = sparse.csr_array((values[own], (cell, datum[2:])), (len(first), len(used)))
        mixings.append(Mixing(None if scope == _GLOBAL else scope, used[2:].tolist(), matrix))
        steps = np.zeros((3, sizes[scope]), np.int64)  # outside, in the parent, in the scope
        steps[2] = np.arange(sizes[scope])
        if scope != _GLOBAL and (parent := extents[scope].parent) is not None:
            steps[1] = steps[2] // (sizes[scope] // sizes[parent])
        places.append(
            [
                (ends[at, None] + steps[(codes[at] != _GLOBAL) * 1 + (codes[at] == scope)]).ravel()
                for ends, codes, at in (
                    (row_starts, row_scopes, rows[own[first]]),
                    (column_starts, column_scopes, columns[own[first]]),
                )
            ]
        )
    down, across = map(np.concatenate, zip(*places, strict=True))
    return mixings, (down, across)


def _scope_codes(scopes: list[int | None]) -> Integers:
    """The scopes as numbers, with a last entry for the objective or the constant column."""
    return np.array([_GLOBAL if scope is None else scope for scope in [*scopes, None]], np.int64)


def _check_size(nonzeros: int) -> None:
    if nonzeros > limits.nonzeros:
        raise ModelError(
            f"the program would have {nonzeros:,} coefficients.",
            because=f"wd.limits.nonzeros allows {limits.nonzeros:,}",
            remedy="use fewer samples or pieces, or raise wd.limits.nonzeros",
        )
