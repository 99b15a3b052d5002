"""A program as it is written on paper: stated once, "for every sample i".

A *scope* is one such quantifier. A column or constraint in a scope stands for one copy per
sample, and a datum is a number that enters coefficients: one per sample of its scope, or a single
parameter. A template holds no samples, so its size does not depend on them.

A scope may also range over the entries of an array, and one over samples may lie within it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from wdro_compile.conic.cones import NONNEGATIVE, ZERO, Cone
from wdro_compile.conic.linear import CONSTANT, MEAN, PLAIN, Linear
from wdro_compile.conic.program import Label

Index = tuple[Hashable, ...]


@dataclass(frozen=True, slots=True)
class Column:
    """A virtual one stands for an affine form in the others, which tiling puts in its place."""

    label: Label
    scope: int | None
    lower: float
    upper: float
    integer: bool
    is_virtual: bool = False


@dataclass(frozen=True, slots=True)
class Constraint:
    """`rows` lie in `cone`. A linear cone has one row."""

    label: Label
    scope: int | None
    cone: Cone
    rows: tuple[Linear, ...]


@dataclass(frozen=True, slots=True)
class Datum:
    """A number that is filled in by tiling. `source` tells its supplier which."""

    scope: int | None
    source: Hashable


@dataclass(frozen=True, eq=False)
class Template:
    maximize: bool
    objective: Linear
    columns: tuple[Column, ...]
    constraints: tuple[Constraint, ...]
    data: tuple[Datum, ...]


class Builder:
    """Collects the parts of a template."""

    def __init__(self) -> None:
        self.columns: list[Column] = []
        self.constraints: list[Constraint] = []
        self._data: list[Datum] = []
        self._data_positions: dict[Datum, int] = {}
        self._counts: Counter[Hashable] = Counter()
        self.parents: dict[int | None, int] = {}  # the scope over entries that one lies within
        self.over_entries: set[int] = set()
        self.shares = True  # whether the samples may share what is being written

    def column(self, column: Column) -> Linear:
        self.columns.append(column)
        return Linear({(len(self.columns) - 1, PLAIN): 1.0})

    def datum(self, scope: int | None, source: Hashable) -> int:
        datum = Datum(scope, source)
        position = self._data_positions.setdefault(datum, len(self._data))
        if position == len(self._data):
            self._data.append(datum)
        return position

    def require(self, label: Label, cone: Cone, rows: Sequence[Linear]) -> int:
        """Add a constraint and return its position.

        It is repeated per sample only if one of its columns or data is. So sharing a variable
        among the samples also merges the constraints on it.
        """
        self.constraints.append(Constraint(label, self._scope_of(rows), cone, tuple(rows)))
        return len(self.constraints) - 1

    def next_number(self, family: Hashable) -> int:
        self._counts[family] += 1
        return self._counts[family] - 1

    def finish(self, objective: Linear, maximize: bool = False) -> Template:
        return Template(
            maximize, objective, tuple(self.columns), tuple(self.constraints), tuple(self._data)
        )

    def _scope_of(self, rows: Sequence[Linear]) -> int | None:
        """The innermost one that the rows hold."""
        outer = None
        for row in rows:
            for column, datum in row.terms:
                scope = self._data[datum].scope if datum >= 0 else None
                if scope is None and column != CONSTANT:
                    scope = self.columns[column].scope
                    scope = self.parents.get(scope) if datum == MEAN else scope
                if scope in self.over_entries:
                    outer = scope
                elif scope is not None:
                    return scope
        return outer


@dataclass(frozen=True, slots=True)
class Site:
    """A place in a template under construction. It names and scopes what is added there.

    Parts get the site's index, followed by their own or else by a running number.
    """

    builder: Builder
    block: str = "auxiliary"
    index: Index = ()
    scope: int | None = None
    source: object = None

    def within(self, scope: int | None) -> Site:
        return Site(self.builder, self.block, self.index, scope, self.source)

    def once(self) -> Site:
        """The place for what all samples share."""
        is_shared = self.scope in self.builder.over_entries or not self.builder.shares
        return self if is_shared else self.within(self.builder.parents.get(self.scope))

    def at(self, *index: Hashable) -> Site:
        return Site(self.builder, self.block, (*self.index, *index), self.scope, self.source)

    def about(self, source: object) -> Site:
        return Site(self.builder, self.block, self.index, self.scope, source)

    def variable(
        self,
        name: str = "auxiliary",
        index: Index | None = None,
        *,
        lower: float = -math.inf,
        upper: float = math.inf,
        integer: bool = False,
    ) -> Linear:
        label = self._label(name, index)
        return self.builder.column(Column(label, self.scope, lower, upper, integer))

    def nonnegative(self, row: Linear, name: str = "graph", index: Index | None = None) -> int:
        return self.cone(NONNEGATIVE, [row], name, index)

    def zero(self, row: Linear, name: str = "graph", index: Index | None = None) -> int:
        return self.cone(ZERO, [row], name, index)

    def cone(
        self,
        cone: Cone,
        rows: Sequence[Linear | float],
        name: str = "cone",
        index: Index | None = None,
    ) -> int:
        return self.builder.require(self._label(name, index), cone, [Linear.of(r) for r in rows])

    def _label(self, name: str, index: Index | None) -> Label:
        if index is None:
            index = (self.builder.next_number((self.block, name, self.index)),)
        return Label(name, (*self.index, *index), self.block, self.source)
