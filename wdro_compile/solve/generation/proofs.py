"""Exact separation: bound each sample's supremum of  loss − price·cost  over the bounding box.

Each proof rests on one structure of the loss. `slope_search.py` has the one that needs none.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.solution import Settings
from wdro_compile.solve.generation.reach import Ends, Reach
from wdro_compile.solve.generation.tape import Function
from wdro_compile.tolerances import DECISION_ACCURACY

_SLICE = 2_000_000  # numbers that are held at once
_MOST_SPLITS = 60
MOST_CORNERS = 20_000_000  # times the samples, that are ever tried one by one


class Question(NamedTuple):
    """
    Attributes:
        rows: The samples that are asked about.
        floors: For each of them, a value below which the supremum is of no interest.
        rates: The steepest rise per unit of each coordinate, and then its steepest fall.
        nodes: How many a search may visit for each sample.
    """

    function: Function
    price: float
    rows: Integers
    floors: Floats
    rates: Floats
    nodes: int
    remaining: Callable[[], Settings]


class Proof(Protocol):
    @property
    def is_cheap(self) -> bool:
        """Whether it costs no more than a local search."""

    def highest(self, asked: Question) -> Ends:
        """For each sample the best point that it met, and a value that no point exceeds."""


@dataclass(frozen=True, eq=False)
class Listed:
    """All tangents of a polyhedral loss are known, so try those that a rough bound lets through."""

    reach: Reach
    vertices: Floats
    rays: Floats

    @property
    def is_cheap(self) -> bool:
        return self.reach.is_separable

    def highest(self, asked: Question) -> Ends:
        function, rows = asked.function, asked.rows
        points, most = self._largest(function.affine(self.vertices), rows, asked.price)
        # The loss itself has less rounding than its vertices.
        reached = function.values(points) - asked.price * self.reach.costs(rows, points)
        found = Ends(points, np.where(np.isinf(most), most, reached))
        if not len(self.rays):
            return found
        # A ray is a condition for a second stage to be feasible, which no price can buy off.
        sizes = np.abs(self.rays @ function.table[:, :-1]) @ self.reach.widths
        sizes += np.abs(self.rays) @ np.abs(function.table @ np.r_[points.mean(axis=0), 1.0])
        limits = function.affine(self.rays)
        limits[:, -1] -= DECISION_ACCURACY * sizes
        breach = self._largest(limits, rows, 0.0)
        is_infeasible = breach.most > 0
        points = np.where(is_infeasible[:, None], breach.points, found.points)
        return Ends(points, np.where(is_infeasible, np.inf, found.most))

    def _largest(self, tangents: Floats, rows: Integers, price: float) -> Ends:
        reach, slopes = self.reach, tangents[:, :-1]
        at_samples = reach.samples[rows] @ slopes.T + tangents[:, -1]
        ceilings = at_samples + reach.rough_gains(slopes, price)[rows]
        points, most = reach.samples[rows], at_samples.max(axis=1)
        order, first = np.argsort(-ceilings, axis=1), 0
        while first < len(tangents):
            count = max(min(3 * first, _SLICE // points.size), 1)
            tried = order[:, first : first + count]
            own, rank = np.nonzero(np.take_along_axis(ceilings, tried, axis=1) > most[:, None])
            if not own.size:
                break
            ends = reach.in_box(rows[own], slopes[tried[own, rank]], price)
            _raise(points, most, own, ends.points, at_samples[own, tried[own, rank]] + ends.most)
            first += count
        return Ends(points, most)


@dataclass(frozen=True, eq=False)
class Chords:
    """The loss is affine but for a convex function of one linear form, which lies below its chords.

    A chord's best step either ends outside its interval, where the loss is no lower, or splits it.
    """

    reach: Reach
    is_cheap = True

    def highest(self, asked: Question) -> Ends:
        function, rows, reach = asked.function, asked.rows, self.reach
        inner, outer = function.plain[1:, :-1], function.table[[0], :-1].toarray()[0]
        form = inner[[int(abs(inner).sum(axis=1).argmax())]].toarray()[0]
        points = reach.samples[rows]
        starts, best = points.copy(), function.values(points)

        def visit(own: Integers, ends: Floats) -> Floats:
            """The form and the curved part there, both measured from the sample."""
            values, steps = function.values(ends), ends - starts[own]
            _raise(points, best, own, ends, values - asked.price * reach.costs(rows[own], ends))
            return np.column_stack([steps @ form, values - steps @ outer])

        own, most = np.arange(len(rows)), best.copy()
        extremes = (np.broadcast_to(sign * form, starts.shape) for sign in (-1.0, 1.0))
        left, right = (visit(own, reach.in_box(rows, slopes, 0.0).points) for slopes in extremes)
        for split in range(_MOST_SPLITS + 1):
            is_finite = np.isfinite(best[own])
            own, left, right = own[is_finite], left[is_finite], right[is_finite]
            width, rise = (right - left).T
            chord = np.divide(rise, width, out=np.zeros(len(own)), where=width > 0)
            ends = reach.in_box(rows[own], np.outer(chord, form) + outer, asked.price)
            ceilings, middle = left[:, 1] - chord * left[:, 0] + ends.most, visit(own, ends.points)
            is_open = (left[:, 0] < middle[:, 0]) & (middle[:, 0] < right[:, 0])
            is_open &= (ceilings > np.maximum(best, asked.floors)[own]) & (split < _MOST_SPLITS)
            np.maximum.at(most, own[~is_open], ceilings[~is_open])
            if not is_open.any():
                break
            own, middle = np.tile(own[is_open], 2), middle[is_open]
            left, right = np.vstack([left[is_open], middle]), np.vstack([middle, right[is_open]])
        return Ends(points, np.maximum(most, best))


@dataclass(frozen=True, eq=False)
class Corners:
    """Try every corner whose moves can pay. If they are too many, add up the steepest gains."""

    reach: Reach
    is_cheap: bool

    def highest(self, asked: Question) -> Ends:
        reach, rows, price = self.reach, asked.rows, asked.price
        is_priced = reach.order == 1
        margins = asked.rates - price * reach.norm.scale * is_priced
        rooms = np.stack([reach.up[rows], reach.down[rows]])
        pays = (margins > 0) & (rooms > 0).any(axis=1)
        points, best = reach.samples[rows], asked.function.values(reach.samples[rows])
        if np.isinf(rooms.max(axis=1)[pays]).any():
            return Ends(points, np.full(len(rows), np.inf))
        choices = [[0.0] * is_priced + [*np.array([1.0, -1.0])[own]] or [0.0] for own in pays.T]
        if math.prod(map(len, choices)) * len(rows) > MOST_CORNERS:
            with np.errstate(invalid="ignore"):
                gains = np.where(pays[:, None] & (rooms > 0), rooms * margins[:, None], 0.0)
            return Ends(points, best + gains.max(axis=0).sum(axis=1))
        patterns = itertools.product(*choices)
        while signs := [*itertools.islice(patterns, max(_SLICE // 4 // points.size, 1))]:
            own = np.repeat(np.arange(len(rows)), len(signs))
            ends = reach.in_box(rows[own], np.tile(signs, (len(rows), 1)), 0.0).points
            values = asked.function.values(ends) - price * reach.costs(rows[own], ends)
            _raise(points, best, own, ends, values)
        return Ends(points, best)


@dataclass(frozen=True, eq=False)
class Cells:
    """A loss of one coordinate is affine between its kinks, convex or not. So try each cell."""

    reach: Reach
    is_cheap = True

    def highest(self, asked: Question) -> Ends:
        function, rows, reach = asked.function, asked.rows, self.reach
        points = reach.samples[rows]
        lows, highs = points - reach.down[rows], points + reach.up[rows]
        grid, best = function.kinks(lows.min(), highs.max()), function.values(points)
        slopes = np.diff(function.values(grid[:, None])) / np.diff(grid)
        for slope, (left, right) in zip(slopes, itertools.pairwise(grid), strict=True):
            ends = reach.in_box(rows, np.full(points.shape, slope), asked.price).points
            ends = ends.clip(left, right).clip(lows, highs).clip(reach.lower, reach.upper)
            values = function.values(ends) - asked.price * reach.costs(rows, ends)
            _raise(points, best, np.arange(len(rows)), ends, values)
        return Ends(points, best)


def _raise(points: Floats, values: Floats, own: Integers, ends: Floats, found: Floats) -> None:
    """Put in, for each owner, the best of its ends if that beats its value."""
    order = np.argsort(found)
    order = order[found[order] > values[own[order]]]
    points[own[order]], values[own[order]] = ends[order], found[order]  # the last one stays
