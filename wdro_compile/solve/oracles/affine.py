"""The oracle of a summand that a sample enters through its epigraph rows alone.

A piece whose multipliers are shared is affine in the sample's data. One with multipliers of its own
is bounded from below by any step that the sample can take, and from above by any other sample's
multipliers, as the feasible ones do not depend on the sample.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.conic.linear import CONSTANT
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.oracles.forms import (
    Batch,
    Features,
    Forms,
    evaluated,
    shared_columns,
    suprema,
)
from wdro_compile.solve.oracles.oracle import Shape, spread
from wdro_compile.solve.oracles.steps import Steps, steps_of
from wdro_compile.tolerances import SOLVER_ACCURACY

_FEW_PIECES = 8  # up to which a loop over their rows beats numpy's `argmax` across them
_FEW_COLUMNS = 32
_KERNEL_SAMPLES = 5  # per column, to estimate the density of samples at the kinks


@dataclass(frozen=True, eq=False)
class Response:
    """The worst case of each sample, as far as it is known.

    Attributes:
        lower: A row per piece and a column per sample, with the value that a step reaches.
        upper: Likewise, with a value that no step exceeds, wherever that could be the largest.
        pieces: The piece with the largest `lower` at each sample.
        moved: The samples that take a step to that piece.
        steps: Their steps.
        costs: What each of those takes from the budget, per unit of mass.
    """

    lower: Floats
    upper: Floats
    pieces: Integers
    moved: Integers
    steps: Floats
    costs: Floats

    def ends(self, data: Floats, rows: Integers) -> tuple[Floats, Floats]:
        """The data of these samples after their steps, and the costs of the steps."""
        ends, costs, places = data[rows], np.zeros(len(rows)), np.full(len(data), -1)
        places[self.moved] = np.arange(len(self.moved))
        moves = places[rows] >= 0
        ends[moves, : self.steps.shape[1]] += self.steps[places[rows][moves]]
        costs[moves] = self.costs[places[rows][moves]]
        return ends, costs


@dataclass(frozen=True, eq=False)
class AffineOracle:
    """
    Attributes:
        curved: How many of the first columns the Hessian covers. The others are shared multipliers
            of the support, which can outnumber the decisions by far.
        price: Where the transport price is in a point.
        multipliers: For each piece with multipliers of its own, their part of its supremum.
        steps: For those of them that are affine in ξ, the way to move a sample.
    """

    columns: Integers
    curved: int
    price: int | None
    features: Features
    forms: Forms
    multipliers: Mapping[int, Forms]
    steps: Mapping[int, Steps]

    @cached_property
    def is_exact(self) -> bool:
        return all(piece in self.steps and self.steps[piece].is_exact for piece in self.multipliers)

    @cached_property
    def _curved_columns(self) -> Any:
        """Of the forms. A product with a small table is much quicker if that is dense."""
        table = self.forms.matrix[:, : self.curved]
        return table.toarray() if self.curved <= _FEW_COLUMNS else table

    @property
    def count(self) -> int:
        """Of the pieces."""
        return int(self.forms.matrix.shape[0] // self.forms.width)

    @property
    def rank(self) -> int:
        """How many samples can lie on a kink at a vertex, as a rule."""
        return min(self.curved, self.forms.matrix.shape[0])

    def can_rest(self, piece: int) -> bool:
        """Whether `forms` gives the value at each sample of a piece with multipliers."""
        return piece in self.steps and self.steps[piece].can_rest

    def respond(self, point: Floats, data: Floats) -> Response:
        coefficients, size = self.forms.at(point), len(self.features.coordinates)
        lower = upper = evaluated(coefficients, data)
        if not self.multipliers:
            none = np.zeros(0, np.int64)
            return Response(lower, upper, leaders(lower), none, np.zeros((0, size)), np.zeros(0))
        price, offers = 0.0 if self.price is None else max(point[self.price], 0.0), {}
        upper, resting = lower.copy(), lower.copy()
        for piece in self.multipliers:
            if not self.can_rest(piece):
                lower[piece], upper[piece] = -np.inf, np.inf
        for piece, way in self.steps.items():
            slope, needed = coefficients[piece, :size], lower.max(axis=0) - resting[piece]
            offers[piece] = way.best(slope, price, data[:, :size], needed)
            rows, steps, costs, most = offers[piece]
            lower[piece, rows] = resting[piece, rows] + steps @ slope - price * costs
            upper[piece] = lower[piece] if most is None else resting[piece] + most
        pieces = leaders(lower)
        moved, steps, costs = pieces[:0], data[:0, :size], np.zeros(0)
        for piece, offer in offers.items():
            is_taken = pieces[offer.rows] == piece
            moved, costs = np.r_[moved, offer.rows[is_taken]], np.r_[costs, offer.costs[is_taken]]
            steps = np.vstack([steps, offer.steps[is_taken]])
        return Response(lower, upper, pieces, moved, steps, costs)

    def cut(self, point: Floats, batch: Batch) -> Floats:
        return self.cut_from(self.respond(point, batch.data), point, batch)

    def cut_from(self, response: Response, point: Floats, batch: Batch) -> Floats:
        count, moved = len(response.lower), response.moved
        sums = _sums_by_piece(response.pieces, count, batch.data, batch.weights)
        if not moved.size:
            return self.forms.summed(sums, point)
        pushes = _sums_by_piece(response.pieces[moved], count, response.steps, batch.weights[moved])
        sums[:, : response.steps.shape[1]] += pushes[:, :-1]
        cut = self.forms.summed(sums, point)
        if self.price is not None:
            cut[self.price] -= batch.weights[moved] @ response.costs
        return cut

    def multiplier_costs(self, batch: Batch) -> Floats:
        """What a unit of each column after the `curved` ones adds to its piece, on average."""
        means = np.tile(np.append(batch.weights @ batch.data, 1.0), self.count)
        return np.asarray(means @ self.forms.matrix)[self.curved : -1]

    def kink_scales(self, point: Floats, data: Floats) -> Floats:
        """For any two pieces, how much their difference varies. It turns that into a distance."""
        slopes = self.forms.at(point)[:, :-1]
        slopes *= data[:: len(data) // 256 + 1].std(axis=0) if len(data) else 1.0
        products = slopes @ slopes.T
        squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
        return np.asarray(np.sqrt(np.maximum(squares, SOLVER_ACCURACY * squares.max() or 1.0)))

    def shape(self, point: Floats, other: Floats, batch: Batch) -> Shape:
        """Many kinks look like a curve, whose Hessian is the density of samples at them."""
        response, size = self.respond(point, batch.data), len(batch.data)
        values, pieces = response.lower, response.pieces
        losses = values.max(axis=0)
        values = np.where(np.arange(len(values))[:, None] == pieces, -np.inf, values)
        scales = self.kink_scales(point, batch.data).take(pieces, axis=1)
        distances = (losses - values) / scales
        rivals, distances = leaders(-distances), distances.min(axis=0)
        count = max(_KERNEL_SAMPLES * self.rank, int(np.sqrt(size * self.rank)))
        near = smallest(distances, min(count, size // 2 + 1))
        near = near[np.isfinite(distances[near])]
        reach = distances[near].max(initial=0)
        deviation = spread(losses, batch.weights)
        if not reach:
            return Shape(np.zeros((0, 0)), deviation)
        widths = reach * scales[rivals[near], near]
        ends, costs = response.ends(batch.data, near)
        jumps = self.forms.chosen(pieces[near], ends, self._curved_columns)
        jumps = jumps - self.forms.chosen(rivals[near], batch.data[near], self._curved_columns)
        jumps = jumps.toarray() if sparse.issparse(jumps) else jumps
        if self.price is not None:
            jumps[:, self.price] -= costs
        jumps *= np.sqrt(batch.weights[near] / (2 * widths))[:, None]
        resolution = 0.4 * widths @ batch.weights[near] * min(self.rank / len(near), 1.0) ** 2
        return Shape(jumps.T @ jumps, deviation, resolution)


def affine_oracle(formulation: Formulation, summand: SummandParts) -> AffineOracle | None:
    """None where data enter other rows, or where no piece gives every sample a lower bound."""
    template, rows = formulation.template, suprema(formulation, summand)
    own = (template.constraints[at] for piece in summand.pieces for at in piece.constraints)
    in_own_rows = Features.of(formulation, summand, (row for c in own for row in c.rows))
    if summand.definitions or summand.requires_per_sample or in_own_rows.sources:
        return None
    unshared = {at: piece for at, piece in enumerate(summand.pieces) if piece.columns}
    steps = steps_of(formulation.owner(summand.scope), summand, unshared)
    if len(unshared) == len(rows) and not any(way.can_rest for way in steps.values()):
        return None
    features = Features.of(formulation, summand, rows, summand.coordinates if steps else ())
    used = shared_columns(formulation, rows)
    if steps and summand.price is not None:
        used.add(summand.price)
    flat = used & {at for p in summand.pieces if p.supremum.support for at in p.shared_columns}
    columns = [*sorted(used - flat), *sorted(flat)]
    return AffineOracle(
        np.array(columns, np.int64),
        len(used - flat),
        columns.index(summand.price) if summand.price in used else None,
        features,
        Forms.of(formulation, summand, features, rows, [*columns, CONSTANT]),
        {
            at: Forms.of(formulation, summand, features, [rows[at]], piece.columns)
            for at, piece in unshared.items()
        },
        steps,
    )


def leaders(values: Floats) -> Integers:
    """The first largest row in each column."""
    if len(values) > _FEW_PIECES:
        return np.asarray(values.argmax(axis=0))
    leader, top = np.zeros(values.shape[1], np.int64), values[0]
    for piece, row in enumerate(values[1:], 1):
        np.maximum(leader, piece * (row > top), out=leader)
        top = np.maximum(top, row) if piece + 1 < len(values) else top
    return leader


def smallest(values: Floats, count: int) -> Integers:
    """The places of so many of the smallest values, in no order."""
    return np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))


def _sums_by_piece(pieces: Integers, count: int, data: Floats, weights: Floats) -> Floats:
    """For each of `count` pieces, the weighted sums of the data and of 1 where it leads."""
    if count > _FEW_PIECES:
        shares = sparse.csc_array((weights, pieces, np.arange(len(data) + 1)), (count, len(data)))
    else:
        shares = (pieces == np.arange(count)[:, None]) * weights
    return np.column_stack([shares @ data, shares.sum(axis=1)])
