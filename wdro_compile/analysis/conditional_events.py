"""The pieces of an event that holds fixed or discrete coordinates.

An event holds no decisions. So each sample's distance to each of its parts is a number: the least,
over the discrete values, of their cost plus the continuous distance that is then left.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.analysis.coefficients import as_data
from wdro_compile.analysis.conditioning import check_combinations
from wdro_compile.analysis.events import Event, event_pieces, intersections
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.atoms.registry import gathered
from wdro_compile.data.chunks import Chunk
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.conditional import at_value, steepest_moves
from wdro_compile.pieces.exit import ExitPiece
from wdro_compile.pieces.piece import Piece
from wdro_compile.tolerances import RADIUS_TIE
from wdro_compile.transport.discrete import Discrete, combinations
from wdro_compile.transport.distance import Distance
from wdro_compile.transport.space import Space

_OVERSHOOT = 1 + 1e-10  # so that an atom is inside, however its step is rounded


def conditional_event_pieces(
    event: Event, outside: float, space: Space, open_sides: Sequence[Condition], radius: float
) -> tuple[Piece, ...]:
    parts = dict.fromkeys(intersections(event, Splitter(space.region)))
    ways = (MixedDistance(part, space, (*open_sides,), radius) for part in parts)
    inside = Polynomial.of(outside + 1)
    return ConcavePiece(Polynomial.of(outside)), *(ExitPiece(inside, way) for way in ways)


class _Moves(NamedTuple):
    """Continuous steps into a part for some samples, and whether each ends inside it."""

    rows: Integers
    steps: Floats
    is_inside: Flags | bool
    is_blocked: bool = False


class _Shortest(NamedTuple):
    steps: Floats
    lengths: Floats
    is_blocked: bool


@dataclass(frozen=True, eq=False)
class MixedDistance(Distance):
    """It is infinite from a sample whose fixed coordinates keep it out."""

    open_sides: tuple[Condition, ...]
    radius: float
    _last: dict[bytes, _Shortest] = field(default_factory=dict, init=False, repr=False)

    def steps(self, samples: Floats) -> Floats:
        return self._shortest(samples).steps

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.asarray(self.space.cost.of(self._shortest(np.transpose(arguments)).lengths))

    def is_blocked(self, chunk: Chunk) -> bool:
        return self._shortest(chunk.weighted().values).is_blocked

    def _shortest(self, samples: Floats) -> _Shortest:
        if (known := self._last.get(key := samples.tobytes())) is not None:
            return known
        space, discrete = self.space, self.space.discrete
        sets = discrete.sets_of(j for c in self.conditions for j in self._used(c))
        check_combinations(sets, space)
        linked = discrete.in_continuous_blocks(space.norm)
        is_continuous = [j not in discrete.coordinates for j in range(samples.shape[1])]
        best, shortest = np.zeros(samples.shape), np.full(len(samples), math.inf)
        is_blocked, has_ties = False, not space.cost.has_price
        for values in combinations(sets):
            changed = samples.copy()
            changed[:, list(values)] = list(values.values())
            pinned = {j: value for j, value in values.items() if j in linked}
            for moves in self._moves(changed, samples, pinned):
                steps = (changed - samples)[moves.rows] + moves.steps * is_continuous
                # Only an open part loses a tie with the radius, and only at its boundary.
                lengths = space.metric(steps) * (1 - 2 * RADIUS_TIE * has_ties * moves.is_inside)
                is_shorter = lengths < shortest[moves.rows]
                steps *= np.where(is_continuous, _OVERSHOOT, 1.0)
                rows = moves.rows[is_shorter]
                best[rows], shortest[rows] = steps[is_shorter], lengths[is_shorter]
                is_blocked |= moves.is_blocked
        self._last.clear()
        self._last[key] = _Shortest(best, shortest, is_blocked)
        return self._last[key]

    def _used(self, condition: Condition) -> set[int]:
        return set(self.space.support.coordinates_in(condition.slack))

    def _moves(self, table: Floats, samples: Floats, pinned: dict[int, float]) -> Iterator[_Moves]:
        """From rows that have their new discrete values. The norm covers the `pinned` ones."""
        space, variables = self.space, self.space.support.variables
        points, restricted = Points.rows(variables, table), space.discrete.coordinates
        is_inside, is_possible = np.ones((2, len(table)), bool)
        left = []
        for condition in self.conditions:
            is_inside &= (holds := condition.holds(points))
            if self._used(condition) <= restricted:
                is_possible &= holds
            else:
                left.append(condition)
        yield _Moves(np.flatnonzero(is_inside), np.zeros(table.shape[1]), True)
        rows = np.flatnonzero(is_possible & ~is_inside)
        data = sorted({j for condition in left for j in self._used(condition) & restricted})
        if not rows.size:
            return
        if len(left) == 1 and space.support.is_whole_space and not pinned:
            slack = left[0].slack.substituted(as_data(variables[j] for j in data))
            if slack.is_affine(UNCERTAIN):
                yield from self._across_plane(left[0], space.slope(slack), table[rows], rows)
                return
        starts = table.copy()
        starts[:, list(pinned)] = samples[:, list(pinned)]
        pins = [at_value(variables[j], value) for j, value in pinned.items()]
        distinct, groups = np.unique(table[rows][:, data], axis=0, return_inverse=True)
        for number, row in enumerate(distinct.tolist()):
            numbers = {variables[j]: Polynomial.of(v) for j, v in zip(data, row, strict=True)}
            slacks = (gathered(c.slack.substituted(numbers), space.region) for c in left)
            own = [replace(c, slack=slack) for c, slack in zip(left, slacks, strict=True)]
            members = rows[groups.ravel() == number]
            yield from self._into(Event((*own, *pins)), starts[members], members)

    def _across_plane(
        self, condition: Condition, slope: dict[int, Polynomial], table: Floats, rows: Integers
    ) -> Iterator[_Moves]:
        points = Points.rows(self.space.support.variables, table)
        directions, rates = steepest_moves(self.space, slope, points)
        misses, can_move = -points.value(condition.slack), rates > 0
        steps = (misses[can_move] / rates[can_move])[:, None] * directions[can_move]
        yield _Moves(rows[can_move], steps, not condition.is_strict)

    def _into(self, event: Event, starts: Floats, rows: Integers) -> Iterator[_Moves]:
        plain = replace(self.space, order=math.inf, discrete=Discrete())
        for piece in event_pieces(event, 0.0, plain, self.open_sides, self.radius)[1:]:
            if not isinstance(piece, ExitPiece):
                yield _Moves(rows, np.zeros(starts.shape), True)
                continue
            way = piece.exit
            steps, is_closed = way.steps(starts), not any(c.is_strict for c in way.conditions)
            wins_tie = way.value([*starts.T]) < plain.norm(steps)
            is_blocked = way.is_blocked(Chunk(0, starts, np.ones(len(starts))))
            yield _Moves(rows, steps, is_closed | wins_tie, is_blocked)
