"""Give a long affine form that many rows share a column of its own, for a sparser program."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

from wdro_compile.conic.cones import ZERO
from wdro_compile.conic.linear import CONSTANT, PLAIN, Linear
from wdro_compile.conic.program import Label
from wdro_compile.conic.template import Column, Constraint, Template

_Terms = dict[tuple[int, int], float]
_Place = tuple[int, int]  # of a row: its constraint, and its position there

_SAVING = 1.5  # by which the new columns must be fewer than those that they replace
_SAVED_ENTRIES = 16  # per sample, below which one more row costs a solver more than it saves


def with_common_coefficients(
    template: Template, counted: Mapping[int, Collection[int] | None]
) -> Template:
    """With one column for what multiplies a datum in a row, as every sample repeats that.

    Args:
        counted: The scopes to change, each with the columns that are worth replacing, or None.
    """
    found: dict[int, list[tuple[_Place, _Terms]]] = defaultdict(list)
    for place, scope, row in _rows(template, counted):
        by_datum: dict[int, _Terms] = defaultdict(dict)
        for (column, datum), value in row.terms.items():
            if column != CONSTANT and template.columns[column].scope is None:
                by_datum[datum][column, datum] = value
        found[scope] += ((place, terms) for terms in by_datum.values())
    editor = _Editor(template)
    for scope, parts in found.items():
        used, worthy = {column for _, terms in parts for column, _ in terms}, counted[scope]
        # A search over integers cuts and branches better on the integers themselves.
        if any(template.columns[column].integer for column in used):
            continue
        if len(used if worthy is None else used.intersection(worthy)) > _SAVING * len(parts):
            for place, terms in parts:
                if len(terms) > 1:
                    plain = {(column, PLAIN): value for (column, _), value in terms.items()}
                    editor.replace(place, terms, plain, None, next(iter(terms))[1])
    return editor.template()


def with_common_forms(
    template: Template, scopes: Collection[int], columns: Collection[int]
) -> Template:
    """With one column per sample for a form in its data and these columns that its rows share."""
    alike: dict[Hashable, list[tuple[_Place, _Terms]]] = defaultdict(list)
    for place, scope, row in _rows(template, scopes):
        terms = {
            (column, datum): value
            for (column, datum), value in row.terms.items()
            if datum >= 0 and template.data[datum].scope is not None and column in columns
        }
        if terms:
            alike[scope, _direction(terms)].append((place, terms))
    editor = _Editor(template)
    for parts in alike.values():
        if (len(parts) - 1) * len(parts[0][1]) >= _SAVED_ENTRIES:
            for place, terms in parts:
                editor.replace(place, terms, terms, template.constraints[place[0]].scope, PLAIN)
    return editor.template()


def _rows(template: Template, scopes: Collection[int]) -> list[tuple[_Place, int, Linear]]:
    return [
        ((at, position), constraint.scope, row)
        for at, constraint in enumerate(template.constraints)
        if constraint.scope is not None and constraint.scope in scopes
        for position, row in enumerate(constraint.rows)
    ]


def _direction(terms: _Terms) -> Hashable:
    """The same for forms that are multiples of each other, but for the last two digits."""
    lead = terms[min(terms)]
    return frozenset((key, float(f"{value / lead:.14g}")) for key, value in terms.items())


class _Editor:
    """New columns and their equations come last, so all else keeps its place."""

    def __init__(self, template: Template) -> None:
        self._template = template
        self._columns, self._constraints = list(template.columns), list(template.constraints)
        self._known: dict[Hashable, int] = {}
        self._changed: dict[_Place, _Terms] = {}

    def replace(
        self, place: _Place, terms: _Terms, form: _Terms, scope: int | None, datum: int
    ) -> None:
        """Put a datum times the column of a form in the place of some terms of a row."""
        lead, key = form[min(form)], (scope, _direction(form))
        if key not in self._known:
            column = len(self._columns)
            label = Label("form", (len(self._known), column), "common")
            row = Linear({k: value / lead for k, value in form.items()} | {(column, PLAIN): -1.0})
            definition = Constraint(replace(label, name="definition"), scope, ZERO, (row,))
            self._known[key] = column
            self._columns.append(Column(label, scope, -math.inf, math.inf, False))
            self._constraints.append(definition)
        if place not in self._changed:
            self._changed[place] = dict(self._constraints[place[0]].rows[place[1]].terms)
        for old in terms:
            del self._changed[place][old]
        self._changed[place][self._known[key], datum] = lead

    def template(self) -> Template:
        for (at, position), terms in self._changed.items():
            rows = list(self._constraints[at].rows)
            rows[position] = Linear(terms)
            self._constraints[at] = replace(self._constraints[at], rows=tuple(rows))
        return replace(self._template, columns=(*self._columns,), constraints=(*self._constraints,))
