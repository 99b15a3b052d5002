"""The master program: the model with its open pieces at the samples, and what was found for them.

A *point* z is one more sample of the summand, without weight, whose loss u is tied to real samples
by  s ≥ u − λ·cost(z − sample).  It holds a copy of each second stage, so it is exact there for all
decisions. A *tangent* is an affine piece for one sample, with the rows of Theorem 4.2, so it is
exact for all outcomes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import sparse

from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.program import Program
from wdro_compile.conic.template import Builder, Site, Template
from wdro_compile.conic.tile import Scope, Tiling, tile
from wdro_compile.data.chunks import Answer
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.convex import RelaxedSupremum
from wdro_compile.pieces.piece import Context, Options
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.reformulate.programs import budget, scope_of, tiled
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.generation.search import Finds, Search
from wdro_compile.solve.solved import Solved
from wdro_compile.transport.cost import SlopeRow

NAME = "column-and-constraint generation"

_DIGITS = 11  # in which two points or tangents must agree to count as one


@dataclass(frozen=True, eq=False)
class Place:
    """An open piece: its summand, its position there, and its search."""

    reduction: Reduction
    summand: SummandParts
    position: int
    search: Search

    @cached_property
    def columns(self) -> list[int]:
        """Where the search's coordinates are among the summand's."""
        return [self.summand.coordinates.index(j) for j in self.search.reach.coordinates]

    def samples(self, rows: Integers) -> Floats:
        samples = self.reduction.samples
        return np.asarray(samples.values[samples.weighted_rows[rows]])


class Batch(NamedTuple):
    """Points or tangents that were added together.

    Attributes:
        rows: Their epigraph rows, whose multipliers are masses.
        slope_rows: For tangents, the rows whose multipliers are displacements.
    """

    place: Place
    finds: Finds
    rows: Integers
    slope_rows: Sequence[tuple[SlopeRow, Integers]] | None = None

    def displacements(self, duals: Floats) -> Floats:
        """Mass times step, in the summand's coordinates."""
        place, coordinates = self.place, self.place.summand.coordinates
        moved = np.zeros((len(self.rows), len(coordinates)))
        if self.slope_rows is None:
            steps = self.finds.points - place.search.reach.samples[self.finds.rows]
            moved[:, place.columns] = duals[self.rows, None] * steps
            return moved
        for row, places in self.slope_rows:
            moved[:, coordinates.index(row.coordinate)] -= row.sign * duals[places]
        return place.reduction.space.norm.on(coordinates).unscaled(moved)


@dataclass(frozen=True, eq=False)
class Generated(Solved):
    """A master's solution, with the program that it solves and what was added to that."""

    program: Program
    batches: Sequence[Batch]

    def over_masses(
        self, summand: SummandParts, job: Callable[[Floats, Floats], Answer]
    ) -> list[Answer]:
        """Even a sole piece shares the samples' mass, with what was added."""
        samples = self.formulation.owner(summand.scope).samples
        masses = [self.duals[self.tiling.rows(piece.epigraph)] for piece in summand.pieces]
        return [job(samples.values[samples.weighted_rows], np.array(masses))]

    def flows(self, summand: SummandParts) -> Iterator[tuple[int, Floats, Floats]]:
        """For each batch that carries any: its piece, and each sample's mass and displacement."""
        for batch in (own for own in self.batches if own.place.summand is summand):
            count = len(batch.place.search.reach.samples)
            masses, moved = np.zeros(count), np.zeros((count, len(summand.coordinates)))
            masses[batch.finds.rows] = self.duals[batch.rows]
            moved[batch.finds.rows] = batch.displacements(self.duals)
            if masses.any() or moved.any():
                yield batch.place.position, masses, moved


@dataclass(eq=False)
class Master:
    formulation: Formulation
    tiling: Tiling
    batches: list[Batch] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._grown = GrowingProgram(self.tiling.program)
        self._seen: set[tuple[Any, ...]] = set()
        self._losses: dict[tuple[SummandParts, bytes], int] = {}  # the column u of each point

    @property
    def program(self) -> Program:
        return self._grown.program

    def solved(self, program: Program, solution: Solution) -> Generated:
        return Generated(self.formulation, self.tiling, solution, NAME, program, (*self.batches,))

    def only(self, chosen: Sequence[Flags]) -> Master:
        """A master with some of each batch."""
        master = Master(self.formulation, self.tiling)
        for batch, is_chosen in zip(self.batches, chosen, strict=True):
            add = master.add_points if batch.slope_rows is None else master.add_tangents
            add(batch.place, batch.finds.take(np.flatnonzero(is_chosen)))
        return master

    def add_points(self, place: Place, finds: Finds) -> int:
        """Returns how many were new."""
        steps = finds.points - place.search.reach.samples[finds.rows]
        finds = self._new(place, "point", finds, steps)
        if not (count := len(finds.rows)):
            return 0
        rows = self._add_allowances(place, finds, sparse.eye_array(count))
        self._grown.add_entries(rows, self._losses_at(place, finds.rows, finds.points), -1.0)
        self.batches.append(Batch(place, finds, rows))
        return count

    def add_means(self, place: Place, finds: Finds, shares: sparse.sparray) -> None:
        """A convex loss at a mean of points is at most their mean loss, by Jensen's inequality.

        Args:
            shares: For each mean, a row with the weights of the points.
        """
        points, rows = place.samples(finds.rows), self._add_allowances(place, finds, shares)
        points[:, place.search.reach.coordinates] = finds.points
        self._grown.add_entries(rows, self._add_copies(place, shares @ points), -1.0)

    def add_cuts(self, place: Place, finds: Finds) -> None:
        """Each tangent at its own point only, which takes one row."""
        (own, places, columns, values), count = self._coefficients(place, finds), len(finds.rows)
        values = -values * np.column_stack([finds.points, np.ones(count)])[own, places]
        constants = np.bincount(own, values * (columns < 0), count)
        rows = self._add_allowances(place, finds, sparse.eye_array(count), constants)
        self._grown.add_entries(
            rows[own][columns >= 0], columns[columns >= 0], values[columns >= 0]
        )

    def add_tangents(self, place: Place, finds: Finds) -> int:
        """Returns how many were new."""
        finds = finds.take(np.flatnonzero(np.isfinite(finds.weights).all(axis=1)))
        finds = self._new(place, "tangent", finds, finds.weights)
        if not (count := len(finds.rows)):
            return 0
        template, slope_rows = _tangent_template(place)
        variables = place.reduction.space.support.variables
        scope = scope_of(variables, place.samples(finds.rows), np.ones(count))
        part = tile(template, [scope], lambda _: budget(place.reduction))

        # Its first columns stand for forms in the master's: the slopes, the level and the price.
        starts, width = self.tiling.column_starts, place.search.tape.width
        own, places, columns, values = self._coefficients(place, finds)
        level, price = width * count, (width + 1) * count
        losses = starts[place.summand.sample_loss] + finds.rows
        forms = [
            (places * count + own, columns, np.where(places < width, values, -values)),
            (level + np.arange(count), losses, np.ones(count)),
        ]
        if place.summand.price is not None:
            forms.append((np.array([price]), starts[[place.summand.price]], np.ones(1)))
        new, rows = (
            np.arange(price + 1, len(part.program.cost)),
            np.arange(len(part.program.constant)),
        )
        entries = map(np.concatenate, zip(*forms, strict=True))
        _, rows = self._grown.add_part(part.program, rows, new, entries)
        slope_places = [
            (row, rows[part.rows(row.constraint)].reshape(-1, count)[row.row]) for row in slope_rows
        ]
        self.batches.append(Batch(place, finds, rows[-count:], slope_places))
        return count

    def _add_allowances(
        self, place: Place, finds: Finds, shares: sparse.sparray, constants: Any = 0.0
    ) -> Integers:
        """Rows with means of  s + λ·cost,  which is the most that the loss at a point may be."""
        summand, starts, entries = place.summand, self.tiling.column_starts, shares.tocoo()
        rows = self._grown.add_rows(
            sparse.coo_array((1, 1)), np.zeros(shares.shape[0]) + constants, 0
        )
        losses = starts[summand.sample_loss] + finds.rows
        self._grown.add_entries(rows[entries.row], losses[entries.col], entries.data)
        if summand.price is not None:
            costs = place.search.reach.costs(finds.rows, finds.points)
            self._grown.add_entries(rows, starts[[summand.price]], shares @ costs)
        return rows

    def _losses_at(self, place: Place, rows: Integers, ends: Floats) -> Integers:
        """The column u of each point. Samples that go to the same one share it."""
        points, summand = place.samples(rows), place.summand
        points[:, place.search.reach.coordinates] = ends
        keys = [(summand, point.tobytes()) for point in points[:, summand.coordinates]]
        if new := {key: at for at, key in enumerate(keys) if key not in self._losses}:
            columns = self._add_copies(place, points[[*new.values()]])
            self._losses.update(zip(new, columns.tolist(), strict=True))
        return np.array([self._losses[key] for key in keys])

    def _coefficients(
        self, place: Place, finds: Finds
    ) -> tuple[Integers, Integers, Integers, Floats]:
        """For each term of the tangents: which one, its coordinate, its column, and its factor.

        The coordinate past the last one, and the column −1, stand for the number 1.
        """
        tape, supremum = place.search.tape, place.summand.pieces[place.position].supremum
        assert isinstance(supremum, RelaxedSupremum)
        starts = self.tiling.column_starts
        columns = np.array([starts[supremum.columns[m]] if m else -1 for m in tape.monomials])
        given = tape.coefficients(finds.weights).tocoo()
        monomials, places = np.divmod(given.col, tape.width + 1)
        return given.row, places, columns[monomials], given.data

    def _new(self, place: Place, kind: str, finds: Finds, numbers: Floats) -> Finds:
        mantissas, exponents = np.frexp(numbers)
        rounded = np.ldexp(mantissas.round(_DIGITS), exponents) + 0.0
        pairs = zip(finds.rows.tolist(), rounded, strict=True)
        keys = {(place, kind, row, own.tobytes()): at for at, (row, own) in enumerate(pairs)}
        new = [at for key, at in keys.items() if key not in self._seen]
        self._seen.update(keys)
        return finds.take(np.array(new, np.int64))

    def _add_copies(self, place: Place, points: Floats) -> Integers:
        """Repeat the rows of the summand's convex pieces at these points. Returns their u."""
        formulation, summand = self.formulation, place.summand
        scopes = {own.scope: _NOWHERE for own in formulation.summands}
        scopes |= {at: _NOWHERE for at, o in enumerate(formulation.owners) if isinstance(o, int)}
        variables = place.reduction.space.support.variables
        scopes[summand.scope] = scope_of(variables, points, np.zeros(len(points)))
        part = tiled(formulation, scopes)
        columns, constraints = zip(*_parts_at_points(place, formulation), strict=True)
        own = _runs(part.column_starts, [summand.sample_loss, *np.concatenate(columns).astype(int)])
        rows = _runs(part.constraint_starts, np.concatenate(constraints).astype(int).tolist())
        widths = np.diff(part.column_starts)
        is_same = [c.scope not in scopes for c in formulation.template.columns]
        (shared,) = np.nonzero(np.repeat(is_same, widths))
        shifts = np.repeat(self.tiling.column_starts[:-1] - part.column_starts[:-1], widths)
        forms = shared, shared + shifts[shared], np.ones(len(shared))
        return self._grown.add_part(part.program, np.sort(rows), own, forms)[0][: len(points)]


def _parts_at_points(place: Place, formulation: Formulation) -> Iterator[tuple[Any, Any]]:
    """The columns and constraints of the open pieces, and of those that may share a graph."""
    reduction = formulation.model.reductions[place.summand.term]
    number = formulation.terms[place.summand.term].summands.index(place.summand)
    for piece, parts in zip(reduction.summands[number].pieces, place.summand.pieces, strict=True):
        if isinstance(parts.supremum, RelaxedSupremum):
            yield parts.columns, (*parts.constraints, parts.epigraph)
        elif not piece.has_conjugate:
            yield parts.columns, parts.constraints


def _runs(starts: Integers, chosen: Sequence[int]) -> Integers:
    return np.concatenate([np.arange(starts[at], starts[at + 1]) for at in chosen])


def _no_data(sources: Sequence[Any]) -> Floats:
    return np.zeros((len(sources), 0))


_NOWHERE = Scope((), np.zeros(0), _no_data)


def _tangent_template(place: Place) -> tuple[Template, Sequence[SlopeRow]]:
    """level ≥ the supremum of slope·ξ, where the slopes, the level and the price are columns."""
    site, reach = Site(Builder(), "tangent", scope=0), place.search.reach
    slopes = {Variable(sp.Dummy("slope"), DECISION): site.variable() for _ in reach.variables}
    level, price = site.variable(), site.once().variable()
    pairs = zip(slopes, reach.variables, strict=True)
    loss = Polynomial.sum(Polynomial.of(slope) * Polynomial.of(v) for slope, v in pairs)
    at_sample = SampleGraph(site, Graph(site, lambda monomial: slopes[monomial[0]]))  # type: ignore[index]
    datum, coordinates = site.builder.datum(None, "budget"), tuple(reach.coordinates)
    context = Context(reach.space, coordinates, price, datum, at_sample, Options(compact=False))
    supremum = ConcavePiece(loss).supremum(site, context)
    site.nonnegative(level - supremum.form)
    return site.builder.finish(0 * level), supremum.slope_rows
