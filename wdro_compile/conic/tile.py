"""Turn a template into a program: one copy of each scope per sample, by array products."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.ceilings import limits
from wdro_compile.conic.cones import ZERO
from wdro_compile.conic.linear import CONSTANT, MEAN, PLAIN, Linear
from wdro_compile.conic.program import ConeRows, Program, Span, starts
from wdro_compile.conic.template import Constraint, Template
from wdro_compile.errors import DataError, ModelError
from wdro_compile.tolerances import CANCELLATION

_GLOBAL = -1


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


@dataclass(frozen=True)
class _Entries:
    """Coefficients of a template, as parallel arrays."""

    row: Integers
    column: Integers
    datum: Integers
    value: Floats

    @staticmethod
    def of(forms: Sequence[Linear]) -> _Entries:
        keys = np.array([key for form in forms for key in form.terms], np.int64).reshape(-1, 2)
        values = np.array([value for form in forms for value in form.terms.values()], float)
        rows = np.repeat(np.arange(len(forms)), [len(form.terms) for form in forms])
        return _Entries(rows, keys[:, 0], keys[:, 1], values)

    def take(self, chosen: Integers) -> _Entries:
        return _Entries(
            self.row[chosen], self.column[chosen], self.datum[chosen], self.value[chosen]
        )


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

    def numbers(scope: int | None) -> Sequence[int] | None:
        return None if scope is None else scopes[scope].numbers

    constraints = template.constraints
    columns = tuple(Span(column.label, numbers(column.scope)) for column in template.columns)
    rows = tuple(span for part in constraints for span in _row_spans(part, numbers(part.scope)))
    column_starts, row_starts = starts(columns), starts(rows)
    first_rows = np.cumsum([0, *(len(part.rows) for part in constraints)], dtype=np.int64)

    # The objective rides along as one more row, and the constants as one more column.
    full = _coefficients(template, scopes, parameter, row_starts, column_starts)
    if forms is not None:
        is_real = np.array([*(not column.is_virtual for column in template.columns), True])
        is_kept = np.repeat(is_real, np.append(np.diff(column_starts), 1))
        substitution = forms(column_starts) + sparse.diags_array(1.0 * is_kept)
        full = full @ sparse.csc_array(substitution)[:, is_kept].tocsr()
        column_starts = np.append(0, np.cumsum(np.diff(column_starts) * is_real[:-1]))
        columns = tuple(compress(columns, is_real))
    objective = full[[-1]].toarray()[0]
    constraint_starts = row_starts[first_rows]
    widths, heights = np.diff(column_starts), np.diff(constraint_starts)
    cones = (
        ConeRows(part.cone, np.arange(start, end).reshape(len(part.rows), -1).T, part.label)
        for part, (start, end) in zip(constraints, pairwise(constraint_starts), strict=True)
        if not part.cone.is_linear
    )
    program = Program(
        maximize=template.maximize,
        cost=objective[:-1],
        offset=float(objective[-1]),
        lower=np.repeat([float(column.lower) for column in template.columns], widths),
        upper=np.repeat([float(column.upper) for column in template.columns], widths),
        integer=np.repeat(np.array([column.integer for column in template.columns], bool), widths),
        matrix=full[:-1, :-1],
        constant=full[:-1, [-1]].toarray()[:, 0],
        equality=np.repeat(np.array([part.cone == ZERO for part in constraints], bool), heights),
        cones=tuple(cones),
        columns=columns,
        rows=rows,
    )
    return Tiling(program, column_starts, constraint_starts, scopes)


def _row_spans(constraint: Constraint, numbers: Sequence[int] | None) -> list[Span]:
    label = constraint.label
    if constraint.cone.is_linear:
        return [Span(label, numbers)]
    entries = range(len(constraint.rows))
    return [Span(replace(label, index=(*label.index, entry)), numbers) for entry in entries]


def _coefficients(
    template: Template,
    scopes: Sequence[Scope],
    parameter: Callable[[Hashable], float] | None,
    row_starts: Integers,
    column_starts: Integers,
) -> sparse.csr_array:
    forms = [row for part in template.constraints for row in part.rows]
    entries = _with_parameters(_Entries.of([*forms, template.objective]), template, parameter)
    row_scopes = _scope_codes([part.scope for part in template.constraints for _ in part.rows])
    column_scopes = _scope_codes([column.scope for column in template.columns])
    is_mean = entries.datum == MEAN
    entry_scopes = np.where(is_mean, column_scopes[entries.column], row_scopes[entries.row])
    _check_size(entries, entry_scopes, scopes)

    order = np.argsort(entry_scopes, kind="stable")
    single, *repeated = np.split(order, np.searchsorted(entry_scopes[order], range(len(scopes))))
    once = entries.take(single)
    parts = [(row_starts[once.row], column_starts[once.column], once.value)]
    for number, (scope, chosen) in enumerate(zip(scopes, repeated, strict=True)):
        row, column, values = _per_sample(entries.take(chosen), template, scope)
        steps = np.zeros((3, len(scope.numbers)), np.int64)  # outside, in the parent, in the scope
        steps[2] = np.arange(len(scope.numbers))
        if scope.parent is not None:
            steps[1] = steps[2] // (len(scope.numbers) // len(scopes[scope.parent].numbers))
        rows, columns = (
            starts_[places, None]
            + steps[(codes[places] != _GLOBAL) * 1 + (codes[places] == number)]
            for starts_, codes, places in (
                (row_starts, row_scopes, row),
                (column_starts, column_scopes, column),
            )
        )
        parts.append((rows.ravel(), columns.ravel(), values.ravel()))
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    shape = (row_starts[-1] + 1, column_starts[-1] + 1)
    matrix = sparse.csr_array((_finite(rows, values), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _scope_codes(scopes: list[int | None]) -> Integers:
    """The scopes as numbers, with a last entry for the objective or the constant column."""
    return np.array([_GLOBAL if scope is None else scope for scope in [*scopes, None]], np.int64)


def _with_parameters(
    entries: _Entries, template: Template, parameter: Callable[[Hashable], float] | None
) -> _Entries:
    # The two last places are where MEAN and PLAIN point.
    factors = np.ones(len(template.data) + 2)
    remaining = np.array([*range(len(template.data)), MEAN, PLAIN], np.int64)
    for position, datum in enumerate(template.data):
        if datum.scope is None and parameter is not None:
            factors[position], remaining[position] = parameter(datum.source), PLAIN
    value = entries.value * factors[entries.datum]
    return replace(entries, datum=remaining[entries.datum], value=value)


def _places(entries: _Entries) -> tuple[Integers, Integers]:
    """The first entry at each distinct (row, column), and the place of every entry among them."""
    width = entries.column.max(initial=0) - CONSTANT + 1
    _, first, place = np.unique(
        entries.row * width + entries.column, return_index=True, return_inverse=True
    )
    return first, place


def _per_sample(
    entries: _Entries, template: Template, scope: Scope
) -> tuple[Integers, Integers, Floats]:
    """The distinct (row, column) of the entries, and the coefficient there for each sample."""
    data, datum_place = np.unique(np.r_[MEAN, PLAIN, entries.datum], return_inverse=True)
    table = np.ones((len(data), len(scope.numbers)))
    table[0] = scope.weights
    if len(data) > 2:
        table[2:] = scope.table([template.data[datum].source for datum in data[2:]])
    first, place = _places(entries)
    mixing = sparse.csr_array((entries.value, (place, datum_place[2:])), (len(first), len(data)))
    values = mixing @ table
    sums = np.flatnonzero(np.diff(mixing.indptr) > 1)
    rounding = np.abs(values[sums]) < CANCELLATION * (abs(mixing[sums]) @ np.abs(table))
    values[sums] = np.where(rounding, 0.0, values[sums])
    return entries.row[first], entries.column[first], values


def _check_size(entries: _Entries, entry_scopes: Integers, scopes: Sequence[Scope]) -> None:
    sizes = np.array([*(len(scope.numbers) for scope in scopes), 1])
    nonzeros = int(sizes[entry_scopes[_places(entries)[0]]].sum())
    if nonzeros > limits.nonzeros:
        raise ModelError(
            f"the program would have {nonzeros:,} coefficients.",
            because=f"wd.limits.nonzeros allows {limits.nonzeros:,}",
            remedy="use fewer samples or pieces, or raise wd.limits.nonzeros",
        )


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
