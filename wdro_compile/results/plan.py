"""A transport plan: where the mass of each sample goes, summand by summand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.analysis.reduction import Reduction, functional
from wdro_compile.arrays import Floats, Integers
from wdro_compile.data.chunks import ROWS
from wdro_compile.language.norms import Norm
from wdro_compile.pieces.piece import Piece
from wdro_compile.pieces.placement import Moves, Placement
from wdro_compile.reformulate.programs import budget


@dataclass(frozen=True, eq=False)
class Ray:
    """A direction of norm 1 in which a piece grows for ever at the price of transport."""

    summand: int
    piece: int
    direction: Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal solution of program (13) for a term without decisions.

    The budget that `summands` leave over escapes along `rays`, if the price is positive.

    Attributes:
        value: The supremum.
        noise: The relative accuracy of the solver that found it.
    """

    reduction: Reduction
    value: float
    price: float
    threshold: float
    noise: float
    summands: tuple[Moves, ...]
    rays: tuple[Ray, ...] = ()

    def with_summand(self, summand: int, moves: Moves) -> Plan:
        before, after = self.summands[:summand], self.summands[summand + 1 :]
        return replace(self, summands=(*before, moves, *after))

    def with_steps(self, summand: int, steps: Floats) -> Plan:
        return self.with_summand(summand, replace(self.summands[summand], steps=steps))

    def norm(self, summand: int) -> Norm:
        return self.reduction.space.metric.on(self.reduction.summands[summand].coordinates)

    def bounds_ahead(self, summand: int, steps: Floats) -> Floats:
        """The bound of the support that each entry of the steps heads for."""
        support, at = self.reduction.space.support, [*self.reduction.summands[summand].coordinates]
        is_restricted = np.isin(at, [*self.reduction.space.discrete.coordinates])
        return np.where(steps > 0, support.upper[at], support.lower[at]).clip(
            *np.where(is_restricted, 0.0, [[-np.inf], [np.inf]])
        )

    def costs(self, summand: int) -> Floats:
        """What each atom of a summand takes from the budget."""
        moves = self.summands[summand]
        lengths = np.zeros(len(moves.masses))
        lengths[moves.moving] = self.norm(summand)(moves.steps.take(moves.moving, axis=0))
        return np.asarray(moves.masses * self.reduction.space.cost.of(lengths))

    def leftover(self) -> float:
        spent = sum(self.costs(summand).sum() for summand in range(len(self.summands)))
        return float(budget(self.reduction) - spent)

    def starts(self, summand: int) -> Floats:
        """The sample of each atom of a summand, in the summand's coordinates."""
        return in_summand(self.reduction, summand).take(self.summands[summand].origins, axis=0)

    def points(self, summand: int, table: Floats) -> Points:
        """Rows in a summand's coordinates, ready for evaluating its pieces."""
        reduction = self.reduction
        coordinates = reduction.summands[summand].coordinates
        variables = (reduction.space.support.variables[j] for j in coordinates)
        columns = dict(zip(variables, table.T, strict=True))
        if reduction.threshold is not None:
            columns[reduction.threshold] = np.full(len(table), self.threshold)
        return Points(columns, len(table))

    def placement(self, summand: int, rows: Integers) -> Placement:
        owner, points = self.reduction, partial(self.points, summand)
        coordinates, moves = list(owner.summands[summand].coordinates), self.summands[summand]
        return Placement(owner.space, owner.samples, coordinates, self.price, points, moves, rows)

    def by_piece(self, summand: int) -> Iterator[tuple[Piece, Placement]]:
        for at, piece in enumerate(self.reduction.summands[summand].pieces):
            rows = np.flatnonzero(self.summands[summand].pieces == at)
            yield piece, self.placement(summand, rows)

    def summand_losses(self, summand: int, table: Floats) -> Floats:
        points = self.points(summand, table)
        pieces = self.reduction.summands[summand].pieces

        def value(piece: Piece) -> Floats:
            holds = np.all([condition.holds(points) for condition in piece.conditions], axis=0)
            return np.where(holds, points.value(piece.loss), -np.inf)

        return np.asarray(np.max([*map(value, pieces)], axis=0))

    def rounding(self) -> float:
        """The solver's noise on the terms of the pieces, which cancel in a value of zero."""
        reduction = self.reduction
        rows, weights = reduction.samples.weighted_rows, reduction.samples.positive_weights
        total = 0.0
        for number, summand in enumerate(reduction.summands):
            points = self.points(number, in_summand(reduction, number)[rows])
            total += max(float(weights @ points.size(piece.loss)) for piece in summand.pieces)
        return self.noise * total

    @cached_property
    def joint(self) -> tuple[Integers, Floats, Floats]:
        """The origins, probabilities and atoms of one distribution with these summands."""
        reduction, support = self.reduction, self.reduction.space.support
        origins, probabilities, chosen = _coupled(self.summands, reduction.samples.weights)
        atoms = reduction.samples.values.take(origins, axis=0)
        for start in range(0, len(atoms), ROWS):
            part = atoms[start : start + ROWS]
            for summand, moves, rows in zip(reduction.summands, self.summands, chosen, strict=True):
                steps = moves.steps.take(rows[start : start + ROWS], axis=0)
                part[:, _columns(summand.coordinates)] += steps
            np.clip(part, support.lower, support.upper, out=part)
            reduction.space.discrete.snap(part)
        return origins, probabilities, atoms

    @cached_property
    def reached(self) -> tuple[float, float]:
        """The term's functional under `joint`, and the size of the numbers that it adds up."""
        reduction, (_, probabilities, atoms) = self.reduction, self.joint
        losses, sizes = np.empty((2, len(atoms)))
        for part in (slice(start, start + ROWS) for start in range(0, len(atoms), ROWS)):
            points = Points.rows(reduction.space.support.variables, np.asfortranarray(atoms[part]))
            losses[part], sizes[part] = points.value(reduction.loss), points.size(reduction.loss)
        size = functional(reduction.term, sizes, probabilities)
        return functional(reduction.term, losses, probabilities), size + abs(self.value)


def in_summand(reduction: Reduction, summand: int) -> Floats:
    """The samples in the coordinates of a summand."""
    return reduction.samples.values[:, _columns(reduction.summands[summand].coordinates)]


def _columns(coordinates: tuple[int, ...]) -> slice | tuple[int, ...]:
    """As a slice where that is possible, which numpy reads and writes much faster."""
    first = coordinates[0] if coordinates else 0
    run = range(first, first + len(coordinates))
    return slice(run.start, run.stop) if coordinates == tuple(run) else coordinates


def _coupled(summands: Sequence[Moves], weights: Floats) -> tuple[Integers, Floats, list[Integers]]:
    """Lay each summand's atoms of a sample along [0, 1], and cut wherever any summand changes atom.

    The cuts are as many as the atoms of all summands together, where independent ones would need
    their product. Returns each slice's sample and probability, and its atom in every summand.
    """
    # Light atoms come first, near 0, where floats are finest.
    orders = [_by_sample(moves) for moves in summands]
    if len(summands) == 1:
        return summands[0].origins[orders[0]], summands[0].masses[orders[0]], orders
    origins = [moves.origins[order] for moves, order in zip(summands, orders, strict=True)]
    starts = [
        _running_totals(own, moves.masses[order] / weights[own])
        for own, moves, order in zip(origins, summands, orders, strict=True)
    ]
    levels, ranks = np.unique(np.concatenate(starts), return_inverse=True)
    keys = np.concatenate(origins) * len(levels) + ranks
    cuts = np.unique(keys)
    sample, start = cuts // len(levels), levels[cuts % len(levels)]
    end = np.where(np.r_[sample[1:] == sample[:-1], False], np.roll(start, -1), 1.0)
    own_keys = np.split(keys, np.cumsum([len(order) for order in orders[:-1]]))
    chosen = [
        order[np.searchsorted(own, cuts, side="right") - 1]
        for own, order in zip(own_keys, orders, strict=True)
    ]
    return sample, weights[sample] * (end - start), chosen


def _by_sample(moves: Moves) -> Integers:
    """The order by origin and then by mass. Few samples have several atoms to sort."""
    order = np.argsort(moves.origins, kind="stable")
    tied = np.flatnonzero(np.bincount(moves.origins)[moves.origins[order]] > 1)
    order[tied] = order[tied][np.lexsort((moves.masses[order[tied]], moves.origins[order[tied]]))]
    return order


def _running_totals(groups: Integers, values: Floats) -> Floats:
    """For each value, the sum of those before it in its group. The groups are sorted."""
    totals = np.zeros(len(values))
    depth = np.arange(len(groups)) - np.searchsorted(groups, groups)
    for level in range(1, depth.max() + 1):
        at = np.flatnonzero(depth == level)
        totals[at] = totals[at - 1] + values[at - 1]
    return totals
