"""A summand's rows as arrays, to evaluate at many samples in one matrix product."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial, Variable
from wdro_compile.arrays import Floats, Integers
from wdro_compile.conic.linear import CONSTANT, PLAIN, Linear
from wdro_compile.data.chunks import Chunk
from wdro_compile.reformulate.programs import budget
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.tolerances import CANCELLATION


@dataclass(frozen=True, eq=False)
class Batch:
    """Samples that have weight, and a row each of the data that a summand reads from them.

    Attributes:
        start: Added to a row's position, it gives a number that no other sample has.
    """

    start: int
    samples: Floats
    data: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Features:
    """What a summand reads from a sample: some coordinates, then some functions of them."""

    variables: tuple[Variable, ...]
    coordinates: tuple[int, ...]
    functions: tuple[Monomial, ...]

    @staticmethod
    def of(
        formulation: Formulation,
        summand: SummandParts,
        rows: Iterable[Linear],
        also: Sequence[int] = (),
    ) -> Features:
        """The data in these rows, and `also` these coordinates."""
        support, data = formulation.owner(summand.scope).space.support, formulation.template.data
        used = sorted({datum for row in rows for _, datum in row.terms if datum >= 0})
        sources = [cast(Monomial, data[at].source) for at in used if data[at].scope is not None]
        plain = {(variable,): j for variable, j in support.coordinates.items()}
        coordinates = {*also, *(plain[source] for source in sources if source in plain)}
        functions = tuple(source for source in sources if source not in plain)
        return Features(support.variables, tuple(sorted(coordinates)), functions)

    @property
    def sources(self) -> list[Monomial]:
        return [*((self.variables[j],) for j in self.coordinates), *self.functions]

    def batch(self, chunk: Chunk) -> Batch:
        chunk, own = chunk.weighted(), self.coordinates
        is_run = own and own[-1] - own[0] == len(own) - 1  # a slice copies nothing
        data = chunk.values[:, slice(own[0], own[-1] + 1) if is_run else list(own)]
        if self.functions:
            points = Points.rows(self.variables, chunk.values)
            data = np.column_stack([data, *map(points.monomial, self.functions)])
        return Batch(chunk.start, chunk.values, data, chunk.weights)


@dataclass(frozen=True, eq=False)
class Forms:
    """Rows  (data, 1)·G·point,  with the G of one after the other in `matrix`."""

    matrix: sparse.csr_array
    width: int

    @staticmethod
    def of(
        formulation: Formulation,
        summand: SummandParts,
        features: Features,
        rows: Sequence[Linear],
        columns: Sequence[int],
    ) -> Forms:
        """The part of the rows in these columns of the template, of which one may be CONSTANT."""
        slots: dict[object, int] = {source: at for at, source in enumerate(features.sources)}
        width, places = len(slots) + 1, {column: at for at, column in enumerate(columns)}
        # The only parameter that a piece can hold is its term's budget.
        data, radius = formulation.template.data, budget(formulation.owner(summand.scope))
        entries = [
            (number * width + width - 1, places[column], value * (1 if datum == PLAIN else radius))
            if datum == PLAIN or data[datum].scope is None
            else (number * width + slots[data[datum].source], places[column], value)
            for number, row in enumerate(rows)
            for (column, datum), value in row.terms.items()
            if column in places
        ]
        down, across, values = np.array(entries).reshape(-1, 3).T
        shape, cells = (len(rows) * width, len(columns)), (down.astype(int), across.astype(int))
        return Forms(sparse.csr_array((values, cells), shape), width)

    def at(self, point: Floats) -> Floats:
        """For each row, its coefficients on the data and on 1."""
        return np.asarray(self.matrix @ point).reshape(-1, self.width)

    def summed(self, sums: Floats, point: Floats) -> Floats:
        """The cut that adds each row up over samples whose (data, 1) have these `sums`."""
        transposed, sizes = self._transposed
        return without_noise(transposed @ sums.ravel(), sizes @ np.abs(sums).ravel(), point)

    def chosen(self, rows: Integers, data: Floats, columns: Any = None) -> Any:
        """For each sample, the row that is chosen for it: on a point, or in these `columns`."""
        count, width = len(rows), self.width
        places = (width * rows[:, None] + np.arange(width)).ravel()
        arrays = with_ones(data).ravel(), places, width * np.arange(count + 1)
        picks = sparse.csr_array(arrays, (count, self.matrix.shape[0]))
        return picks @ (self.matrix if columns is None else columns)

    @cached_property
    def _transposed(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.matrix.T, abs(self.matrix).T


def shared_columns(formulation: Formulation, rows: Iterable[Linear]) -> set[int]:
    columns = {column for row in rows for column, _ in row.terms} - {CONSTANT}
    return {column for column in columns if formulation.template.columns[column].scope is None}


def suprema(formulation: Formulation, summand: SummandParts) -> list[Linear]:
    """What each piece's epigraph row keeps the sample's loss above."""
    loss = Linear({(summand.sample_loss, PLAIN): 1.0})
    constraints = formulation.template.constraints
    return [loss - constraints[piece.epigraph].rows[0] for piece in summand.pieces]


def evaluated(coefficients: Floats, data: Floats) -> Floats:
    """Affine functions of the data: a row per function and a column per sample."""
    slopes = coefficients[:, :-1]
    values = slopes * data.T if data.shape[1] == 1 else slopes @ data.T
    values += coefficients[:, -1:]
    return values


def without_noise(cut: Floats, sizes: Floats, point: Floats) -> Floats:
    """The cut without the slopes that are rounding beside their terms, and as high at the point."""
    noise = np.where(np.abs(cut) < CANCELLATION * sizes, cut, 0.0)
    noise[-1] = -noise[:-1] @ point[:-1] * point[-1]
    return cut - noise


def with_ones(data: Floats) -> Floats:
    return np.column_stack([data, np.ones(len(data))])
