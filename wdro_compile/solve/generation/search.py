"""Look for the outcomes at which an open piece exceeds what the master allows for a sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.separability import independent_parts
from wdro_compile.analysis.slopes import linear_part, single_form
from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.solution import Settings
from wdro_compile.ceilings import limits
from wdro_compile.pieces.convex import ConvexPiece, Side
from wdro_compile.solve.generation.proofs import (
    MOST_CORNERS,
    Cells,
    Chords,
    Corners,
    Listed,
    Proof,
    Question,
)
from wdro_compile.solve.generation.reach import Reach
from wdro_compile.solve.generation.slope_search import SlopeSearch
from wdro_compile.solve.generation.tape import Tape

_VIOLATED = 1e-8  # relative to the sample losses
_CLIMBS = 6
_MOST_STARTS = 2000
_LARGE_TAPE = 1000  # rows, for each multiple of which there are fewer starts
_RANDOM_STARTS = 8
_MOST_KNOWN = 1000  # tangents that are tried at the other samples
_MOST_INFEASIBLE = 3  # points per round, as one often stands for all
_LISTED_ROWS = 64  # of a tape, beyond which its vertices are too many
_LISTED_AT_CORNERS = 2100  # vertices, beyond which a search over corners is quicker
_CHEAP_CORNERS = 200_000  # times the samples


class Finds(NamedTuple):
    """A point and its tangent for some samples, with  loss − price·cost  there."""

    rows: Integers
    points: Floats
    weights: Floats
    values: Floats

    def take(self, chosen: Integers) -> Finds:
        return Finds(*(part[chosen] for part in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _Part:
    """An addend whose supremum is found apart, at these places among the piece's coordinates."""

    tape: Tape
    reach: Reach
    places: list[int]
    proof: Proof | None


class Search:
    """The search for one piece. `visit` sets the master's solution that it is about.

    Attributes:
        is_exact: A proof can find the supremum itself, and not only a bound.
    """

    def __init__(self, piece: ConvexPiece, reduction: Reduction, coordinates: tuple[int, ...]):
        self.piece, self._reduction, space = piece, reduction, reduction.space
        used = sorted(space.support.coordinates_in(piece.loss))
        self.reach = reach = Reach(reduction, coordinates, piece.rates)
        if reach.is_box and len(used) < len(coordinates):
            self.reach = reach = Reach(reduction, used, piece.rates)
        self.tape = Tape(piece.loss, reach.variables, piece.rates is not None)
        addends = independent_parts(piece.loss, space, ())  # as proofs are about the bounding box
        self._parts = [*map(self._part, addends)] if len(addends) > 1 else []
        self._parts = self._parts or [self._with_proof(piece.loss, self.tape, reach)]
        proofs = [part.proof for part in self._parts]
        self.has_proof = None not in proofs
        self.is_cheap = reach.is_box and all(proof and proof.is_cheap for proof in proofs)
        self.is_exact = reach.is_box and self.has_proof and all(map(_is_complete, self._parts))
        self._weights = reduction.samples.positive_weights
        self._everyone, self._best = np.arange(len(reach.samples)), reach.samples.copy()
        self._known: dict[bytes, Floats] = {}
        self._level, self.most = 0.0, np.full(len(reach.samples), np.inf)
        self._spreads, self._random = np.zeros(len(reach.samples)), np.random.default_rng(0)

    def visit(self, decisions: Points, price: float, allowed: Floats) -> None:
        self._decisions, self._price, self._allowed = decisions, price, allowed
        self._function = self.tape.at(decisions)
        self.most = np.full(len(allowed), np.inf)  # what is proved of each sample's supremum
        transport = price * self._reduction.space.cost.budget(self.reach.radius)
        self.violation = 0.0  # the mean of those that were met
        self._level = float(self._weights @ np.abs(allowed)) + transport

    @property
    def size(self) -> float:
        """That of the losses, and of their changes where they cancel."""
        return self._level + float(self._weights @ self._spreads)

    @property
    def tolerance(self) -> float:
        return _VIOLATED * self.size

    @property
    def excess(self) -> float:
        """At most how much the mean supremum exceeds what is allowed."""
        gaps = self.most - self._allowed
        return float(self._weights @ np.where(gaps > 2 * self.tolerance, gaps, 0.0))

    def at(self, rows: Integers, points: Floats) -> Finds:
        values, weights = self._function.tangents(points)
        return Finds(rows, points, weights, values - self._price * self.reach.costs(rows, points))

    def violations(self, finds: Finds) -> Floats:
        return np.asarray(finds.values - self._allowed[finds.rows])

    def slopes(self, finds: Finds) -> Floats:
        return self._function.affine(finds.weights)[:, :-1]

    def climb(self) -> Iterator[Finds]:
        """The violations that local searches find, from ever more starts."""
        everyone, reach, width = self._everyone, self.reach, len(self.reach.variables)
        starts = [self._best, reach.samples]
        if self._known and reach.has_formula:
            tangents = self._function.affine(np.array([*self._known.values()]))
            hopes = reach.samples @ tangents[:, :-1].T + tangents[:, -1]
            hopes += reach.rough_gains(tangents[:, :-1], self._price)
            starts.append(reach.best(everyone, tangents[hopes.argmax(axis=1), :-1], self._price))
        yield self._from(np.tile(everyone, len(starts)), np.vstack(starts))

        # Then go as far as can be: along the diagonal, along each axis, and in random directions.
        axes = np.vstack([np.eye(width), -np.eye(width)])
        axes = self._random.permutation(axes[np.r_[reach.up.any(axis=0), reach.down.any(axis=0)]])
        effort = (1 if reach.has_formula else 8) * (1 + self.tape.tensor.shape[0] // _LARGE_TAPE)
        room = max(_MOST_STARTS // len(everyone) // effort, 1)
        scattered = self._random.normal(size=(min(room, _RANDOM_STARTS), width))
        for signs in (np.outer([1.0, -1.0], np.ones(width)), axes[:room], scattered):
            slopes = signs * reach.norm(np.eye(width))
            rows = np.tile(everyone, len(slopes))
            yield self._from(rows, reach.best(rows, np.repeat(slopes, len(everyone), axis=0), 0.0))

    def prove(self, nodes: int, remaining: Callable[[], Settings]) -> Finds:
        """Lower `most` where it is above what is allowed, and return the violations met."""
        (rows,) = np.nonzero(self.most > self._allowed + 2 * self.tolerance)
        points, most = self._best[rows], np.zeros(len(rows))
        for part in self._parts if self.has_proof and rows.size else ():
            assert part.proof is not None
            is_whole = part.tape is self.tape
            function = self._function if is_whole else part.tape.at(self._decisions)
            own = points[:, part.places]
            floors = function.values(own) - self._price * part.reach.costs(rows, own)
            floors = np.maximum(floors, self._allowed[rows]) if is_whole else floors
            floors = np.where(np.isfinite(floors), floors, -np.inf)
            rates = self._rates(part.reach) if part.reach.is_separable else np.zeros(0)
            floors += self.tolerance / len(self._parts)
            found = part.proof.highest(
                Question(function, self._price, rows, floors, rates, nodes, remaining)
            )
            with np.errstate(invalid="ignore"):
                reached = function.values(found.points)
            reached -= self._price * part.reach.costs(rows, found.points)
            is_better = reached > floors - self.tolerance / len(self._parts)
            points[:, part.places] = np.where(is_better[:, None], found.points, own)
            most += found.most
        if self.has_proof:
            self.most[rows] = np.minimum(self.most[rows], most)
        is_inside = self.reach.holds(points)
        if not is_inside.all():
            slopes = self._function.affine(self._function.tangents(points[~is_inside])[1])
            points[~is_inside] = self.reach.best(rows[~is_inside], slopes[:, :-1], self._price)
        return self._from(rows, points)

    def _from(self, rows: Integers, starts: Floats) -> Finds:
        """Alternate between the tangent at a point and the best point of that tangent."""
        function, reach = self._function, self.reach
        _, distinct = np.unique(np.column_stack([rows, starts]), axis=0, return_index=True)
        rows, points, weights, values = self.at(rows[distinct], starts[distinct])
        moving = np.flatnonzero(np.isfinite(values))
        for _ in range(_CLIMBS):
            ends = reach.best(rows[moving], function.affine(weights[moving])[:, :-1], self._price)
            has_moved = (ends != points[moving]).any(axis=1)
            moving, ends = moving[has_moved], ends[has_moved]
            if not moving.size:
                break
            _, _, tangents, found = self.at(rows[moving], ends)
            gains = found - values[moving]
            better = moving[gains > 0]
            points[better], weights[better] = ends[gains > 0], tangents[gains > 0]
            values[better] = found[gains > 0]
            moving = moving[(gains > self.tolerance) & np.isfinite(found)]
        order = np.lexsort((-np.nan_to_num(values, nan=-np.inf), rows))
        best = Finds(rows, points, weights, values).take(
            order[np.diff(rows[order], prepend=-1) > 0]
        )
        return self._violated(best)

    def _violated(self, best: Finds) -> Finds:
        is_finite = np.isfinite(best.values)
        self._best[best.rows[is_finite]] = best.points[is_finite]
        slopes = self._function.affine(best.weights[is_finite])[:, :-1]
        self._spreads[best.rows[is_finite]] = np.abs(slopes) @ self.reach.widths
        violations = np.nan_to_num(self.violations(best), posinf=np.inf).clip(0)
        self.violation = max(self.violation, float(self._weights[best.rows] @ violations))
        if (best.values == np.inf).any():
            (infeasible,) = np.nonzero(best.values == np.inf)
            distances = self.reach.norm(best.points - self.reach.samples[best.rows])[infeasible]
            self.most[best.rows[infeasible]] = np.inf
            return best.take(infeasible[np.argsort(-distances)[:_MOST_INFEASIBLE]])
        finds = best.take(np.flatnonzero(violations > self.tolerance))
        if self.tape.is_polyhedral and not self.is_cheap:
            self._known |= {weights.tobytes(): weights for weights in finds.weights}
            self._known = dict([*self._known.items()][-_MOST_KNOWN:])
        return finds

    def _rates(self, reach: Reach) -> Floats:
        rates, level = self.piece.rates or {}, Polynomial({})
        sides = (Side(j, sign) for sign in (1, -1) for j in reach.coordinates)
        found = [self._decisions.value(rates.get(side, level))[0] for side in sides]
        return np.reshape(found, (2, -1))

    def _part(self, loss: Polynomial) -> _Part:
        used = sorted(self._reduction.space.support.coordinates_in(loss))
        reach = Reach(self._reduction, used, self.piece.rates)
        return self._with_proof(loss, Tape(loss, reach.variables, self.tape.is_convex), reach)

    def _with_proof(self, loss: Polynomial, tape: Tape, reach: Reach) -> _Part:
        places = [self.reach.coordinates.index(j) for j in reach.coordinates]
        return _Part(tape, reach, places, _proof(loss, tape, reach))


def _proof(loss: Polynomial, tape: Tape, reach: Reach) -> Proof | None:
    if not reach.has_formula:
        return None
    if not tape.nodes:
        return Listed(reach, np.ones((1, 1)), np.zeros((0, 1)))
    if not tape.is_convex:
        has_cells = tape.width == 1 and tape.has_maxima_only and reach.is_separable
        return Cells(reach) if has_cells and np.isfinite(reach.up + reach.down).all() else None
    is_single = single_form(loss - linear_part(loss), reach.space) is not None
    if is_single and reach.is_bounded:
        return Chords(reach)
    if not tape.is_polyhedral:
        return Corners(reach, _corners(reach) <= _CHEAP_CORNERS) if reach.has_corners else None
    is_provable = reach.is_separable or reach.is_bounded or reach.order > 1
    if is_provable and tape.tensor.shape[0] <= _LISTED_ROWS:
        most = min(limits.vertices, _LISTED_AT_CORNERS if reach.has_corners else limits.vertices)
        if found := tape.dual.generators(most):
            return Listed(reach, *found)
    return SlopeSearch(reach) if reach.is_separable else None


def _corners(reach: Reach) -> float:
    choices = reach.up.any(axis=0) * 1 + reach.down.any(axis=0) + (reach.order == 1)
    return math.prod(np.maximum(choices, 1).tolist()) * len(reach.samples)


def _is_complete(part: _Part) -> bool:
    return not isinstance(part.proof, Corners) or _corners(part.reach) <= MOST_CORNERS
