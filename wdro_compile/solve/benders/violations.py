"""Find the samples, and their pieces, that an aggregated cut misjudges or nearly does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.solve.oracles.affine import AffineOracle, Response, leaders, smallest
from wdro_compile.solve.oracles.forms import Batch, evaluated
from wdro_compile.solve.oracles.oracle import total
from wdro_compile.tolerances import CANCELLATION

_BOUNDS_AT_ONCE = 64
_PIECES_AT_ONCE = 3  # per sample


class Pairs(NamedTuple):
    """Samples, each with a piece that needs a row, the more urgently the higher its `priority`.

    `moves` marks those whose step gains, so that the row needs multipliers of its own.
    `bases`, `ends` and `costs` are the piece, the moved data and the transport cost in the cut.
    """

    numbers: Integers
    pieces: Integers
    priority: Floats
    moves: Flags
    weights: Floats
    data: Floats
    bases: Integers
    ends: Floats
    costs: Floats

    def take(self, chosen: Integers) -> Pairs:
        return Pairs._make(part[chosen] for part in self)


class Held(NamedTuple):
    """The samples and the pieces that have rows, which have multipliers, and the columns e."""

    numbers: Integers
    pieces: Integers
    moves: Flags
    values: Floats


class Finding(NamedTuple):
    """What some samples say of a point.

    Attributes:
        cut: The cut there.
        excess: A bound on the weighted loss that the aggregation leaves out.
        size: How many samples surely need a row.
        pairs: The most urgent.
    """

    cut: Floats
    excess: float
    size: int
    pairs: Pairs

    @staticmethod
    def joined(findings: Sequence[Finding], point: Floats, most: int) -> Finding:
        cuts, excess, counts, pairs = zip(*findings, strict=True)
        everything = Pairs._make(map(np.concatenate, zip(*pairs, strict=True)))
        urgent = everything.take(smallest(-everything.priority, most))
        return Finding(total(cuts, point), sum(excess), sum(counts), urgent)


def nearly_violated(oracle: AffineOracle, point: Floats, most: int, batch: Batch) -> Finding:
    """At the cut's own point: the samples whose step needs multipliers, and `most` near a kink."""
    response, each = oracle.respond(point, batch.data), np.arange(len(batch.data))
    pieces, moved, cut = response.pieces, response.moved, oracle.cut_from(response, point, batch)
    losses, is_known = response.lower[pieces, each], response.upper < np.inf
    is_open = response.upper[pieces[moved], moved] > losses[moved] + _rounding(oracle, point, batch)
    stepping = moved[is_open | oracle.is_exact]
    nearness = np.where(is_known, response.upper, response.lower) - losses
    nearness /= oracle.kink_scales(point, batch.data)[:, pieces]
    nearness[pieces, each], nearness[pieces[stepping], stepping] = -np.inf, np.inf
    moves = _moves(oracle, point, response, batch)
    pairs = _pairs(nearness, -np.inf, most + len(stepping), moves, response, batch)
    return Finding(cut, 0.0, len(stepping), pairs)


def violated(
    oracle: AffineOracle,
    anchor: Floats,
    point: Floats,
    held: Held,
    pools: Mapping[int, Floats],
    most: int,
    batch: Batch,
) -> Finding:
    """At a master's solution.

    Args:
        anchor: The point of the aggregation's cut.
        pools: For each piece with multipliers of its own, upper bounds that are affine in the data.
    """
    data, coefficients = batch.data, oracle.forms.at(point)
    now, then = oracle.respond(point, data), oracle.respond(anchor, data)
    cut, upper = oracle.cut_from(now, point, batch), now.upper
    moves = _moves(oracle, point, now, batch)
    resting = evaluated(coefficients, data) if oracle.multipliers else upper
    counted = resting[then.pieces, np.arange(len(data))]
    slopes = coefficients[then.pieces[then.moved], : then.steps.shape[1]]
    price = 0.0 if oracle.price is None else point[oracle.price]
    counted[then.moved] += (slopes * then.steps).sum(axis=1) - price * then.costs
    for piece, pool in pools.items():
        (doubtful,) = np.nonzero(upper[piece] > counted)
        for at in range(0, len(pool), _BOUNDS_AT_ONCE):
            least = evaluated(pool[at : at + _BOUNDS_AT_ONCE], data[doubtful]).min(axis=0)
            upper[piece, doubtful] = np.minimum(upper[piece, doubtful], least)
    (here,) = np.nonzero((held.numbers >= batch.start) & (held.numbers < batch.start + len(data)))
    rows = held.numbers[here] - batch.start
    is_met = held.moves[here] | ~moves[held.pieces[here], rows]
    upper[held.pieces[here][is_met], rows[is_met]] = -np.inf
    counted[rows] += held.values[here]
    upper -= counted
    excess, rounding = upper.max(axis=0), _rounding(oracle, point, batch)
    (wrong,) = np.nonzero(excess > rounding)
    pairs = _pairs(upper, rounding, most, moves, then, batch)
    return Finding(cut, float(batch.weights[wrong] @ excess[wrong]), len(wrong), pairs)


def _moves(oracle: AffineOracle, point: Floats, response: Response, batch: Batch) -> Flags:
    """For each piece and sample, whether a step may be better than staying."""
    if not oracle.multipliers:
        return np.broadcast_to(False, response.upper.shape)
    gains = response.upper - evaluated(oracle.forms.at(point), batch.data)
    must_move = [k for k in oracle.multipliers if not oracle.can_rest(k)]
    gains[must_move] = np.inf
    return gains > _rounding(oracle, point, batch)


def _rounding(oracle: AffineOracle, point: Floats, batch: Batch) -> float:
    sizes = np.abs(batch.data[:: len(batch.data) // 64 + 1]).max(axis=0, initial=0.0)
    return float(CANCELLATION * (np.abs(oracle.forms.at(point)) @ np.append(sizes, 1.0)).max())


def _pairs(
    priorities: Floats, least: float, most: int, moves: Flags, base: Response, batch: Batch
) -> Pairs:
    """The most urgent pairs above `least`. A sample gets a second only if all have a first."""
    chosen = []
    for _ in range(_PIECES_AT_ONCE):
        highest = priorities.max(axis=0)
        (eligible,) = np.nonzero(highest > least)
        rows = eligible[smallest(-highest[eligible], most)]
        chosen.append((rows, leaders(priorities[:, rows]), highest[rows]))
        priorities[chosen[-1][1], rows], most = -np.inf, most - len(rows)
        if not most or not len(rows):
            break
    rows, pieces, urgency = map(np.concatenate, zip(*chosen, strict=True))
    own = batch.weights[rows], batch.data[rows], base.pieces[rows], *base.ends(batch.data, rows)
    return Pairs(batch.start + rows, pieces, urgency, moves[pieces, rows], *own)
