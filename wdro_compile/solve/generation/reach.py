"""Where each sample can go, and how far an affine function takes it.

That is the largest  slope·step − price·cost(step).  On a box it has a closed form if the cost adds
up over the coordinates, and takes a bisection under one p-norm. All else is a conic program.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import Monomial, Polynomial
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.slopes import acts_as_box, cost_links
from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.norm import bound_norm
from wdro_compile.backends import certified
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site, Template
from wdro_compile.conic.tile import Scope, tile
from wdro_compile.errors import SolveError
from wdro_compile.language.norms import Block, Norm, dual_exponent
from wdro_compile.pieces.convex import Side
from wdro_compile.tolerances import OPTIMALITY_GAP

_FAR = 1e3  # times the radius and the samples' extent, where a step that would never end stops
_BISECTIONS = 60
_WIDEST_RATIO = 1e-18  # of the shortest step that a bisection tries to the longest


class Ends(NamedTuple):
    """Where some steps end, and a gain that no step exceeds. It is +∞ if they were cut short."""

    points: Floats
    most: Floats


class Reach:
    """The moves of the samples that have weight, in some coordinates.

    Attributes:
        is_box: No condition of the support can stop a move that pays.
        up: How far each sample may rise in each coordinate. `down` is how far it may fall.
    """

    def __init__(
        self, reduction: Reduction, coordinates: Sequence[int], sides: Collection[Side] | None
    ) -> None:
        """
        Args:
            sides: Those on which the loss may rise, if that is known.
        """
        space, self.coordinates = reduction.space, list(coordinates)
        self.space, self.order, self.radius = space, space.order, reduction.radius
        self.variables = [space.support.variables[j] for j in coordinates]
        self.samples = reduction.samples.values[
            reduction.samples.weighted_rows[:, None], coordinates
        ]
        self.norm = _norm_on(space.norm, self.coordinates)
        self.is_box = sides is not None and acts_as_box(sides, space)
        self.is_separable = space.norm.is_absolute and not cost_links(coordinates, space)
        self.has_corners = self.is_separable and self.order in (1, math.inf)
        self._conditions = [] if self.is_box else space.support.around(coordinates)[1]
        self.lower, self.upper = self._bounding_box()
        self.up, self.down = self.upper - self.samples, self.samples - self.lower
        for sign, rooms in ((1, self.up), (-1, self.down)):
            if sides is not None and space.norm.is_absolute and self.is_box:
                rooms[:, [Side(j, sign) not in sides for j in coordinates]] = 0.0
            if self.is_box and self.has_corners and self.order == 1:
                rooms[np.isinf(rooms)] = 0.0  # the master keeps the price above these slopes
            if self.has_corners and self.order == math.inf:
                np.minimum(rooms, self.radius / self.norm.scale, out=rooms)
        self.widths = self.samples.std(axis=0) + self.radius / self.norm(np.eye(len(coordinates)))
        self.far = _FAR * (self.radius + float(self.norm(np.ptp(self.samples, axis=0)[None])[0]))

    @property
    def has_formula(self) -> bool:
        """Whether the best steps on the bounding box need no solver."""
        first, *others = self.norm.blocks
        return self.is_separable or (self.norm.is_absolute and not others and first.p < math.inf)

    @property
    def is_bounded(self) -> bool:
        return self.order == math.inf or bool(np.isfinite(self.up + self.down).all())

    def costs(self, rows: Integers, points: Floats) -> Floats:
        """What the ways from these samples to the points take from the budget."""
        if self.order == math.inf:
            return np.zeros(len(rows))
        return np.asarray(self.norm(points - self.samples[rows]) ** self.order)

    def is_far(self, rows: Integers, points: Floats) -> Flags:
        steps = points - self.samples[rows]
        is_open = np.isinf(np.where(steps > 0, self.upper, self.lower)).any(axis=1)
        return np.asarray(is_open & (self.norm(steps) > self.far / 2))

    def best(self, rows: Integers, slopes: Floats, price: float) -> Floats:
        """The best ends within the support, or the samples where a solver finds none."""
        points, is_wrong = self.samples[rows], np.ones(len(rows), bool)
        if self.has_formula:
            points = self.in_box(rows, slopes, price).points
            is_wrong = ~self.holds(points)
        if is_wrong.any():
            points[is_wrong] = self._solved(rows[is_wrong], slopes[is_wrong], price)
        return points

    def holds(self, points: Floats) -> Flags:
        """Whether points of the bounding box lie in the support."""
        if not self._conditions:
            return np.ones(len(points), bool)
        at = Points.rows(self.variables, points)
        return np.asarray(np.all([condition.holds(at) for condition in self._conditions], axis=0))

    def in_box(self, rows: Integers, slopes: Floats, price: float) -> Ends:
        """The best ends in the bounding box, which `has_formula` must allow."""
        scale, is_up = self.norm.scale, slopes > 0
        rates = np.abs(slopes) / scale
        rooms = np.where(is_up, self.up[rows], self.down[rows]) * scale * 1.0
        rooms[np.broadcast_to(rates == 0, rooms.shape)] = 0.0
        is_open = np.isinf(rooms)
        rooms[is_open] = self.far
        lengths = (
            self._each(rates, rooms, price, is_open)
            if self.is_separable
            else self._along_path(rates, rooms, price)
        )
        steps = np.sign(slopes) * lengths / scale
        points = np.clip(self.samples[rows] + steps, self.lower, self.upper)
        edges = np.where(is_up, self.upper, self.lower)
        is_on_edge = (lengths > 0) & (lengths >= np.abs(edges - self.samples[rows]) * scale)
        cost = 0.0 if self.order == math.inf else price * self.norm(steps) ** self.order
        gains = (rates * lengths).sum(axis=1) - cost
        is_cut = (is_open & (lengths >= self.far)).any(axis=1)
        return Ends(np.where(is_on_edge, edges, points), np.where(is_cut, np.inf, gains))

    def rough_gains(self, slopes: Floats, price: float) -> Floats:
        """A quick bound on the gain in the box, with a row per sample and a column per slope."""
        scale = self.norm.scale
        if self.has_corners and self.is_bounded:
            toll = price * scale * (self.order == 1)
            rises, falls = np.maximum(slopes - toll, 0.0), np.maximum(-slopes - toll, 0.0)
            return np.asarray(self.up @ rises.T + self.down @ falls.T)
        up, down = (np.minimum(rooms, 1e100) for rooms in (self.up, self.down))
        at_edges = up @ np.maximum(slopes, 0.0).T + down @ np.maximum(-slopes, 0.0).T
        steepness = self.norm.dual(slopes)
        if self.order == math.inf:
            return np.asarray(np.minimum(at_edges, self.radius * steepness))
        with np.errstate(all="ignore"):
            if self.order == 1:
                return np.asarray(at_edges * np.fmax(1 - price / steepness, 0.0))
            lengths = (steepness / (self.order * price)) ** (1 / (self.order - 1))
            return np.asarray(np.fmin(at_edges, (1 - 1 / self.order) * steepness * lengths))

    def _each(self, rates: Floats, rooms: Floats, price: float, is_open: Flags) -> Floats:
        if self.order == math.inf:
            return np.minimum(rooms, self.radius)
        if self.order == 1:
            return np.where(rates > price * (1 + OPTIMALITY_GAP * is_open), rooms, 0.0)
        with np.errstate(all="ignore"):
            return np.fmin(rooms, (rates / (self.order * price)) ** (1 / (self.order - 1)))

    def _along_path(self, rates: Floats, rooms: Floats, price: float) -> Floats:
        """The best step of each length is a multiple of the steepest one, cut off at the bounds."""
        p, order = self.norm.blocks[0].p, self.order
        with np.errstate(all="ignore"):
            top = rates.max(axis=1, keepdims=True)
            shape = np.where(rooms > 0, rates / top, 0.0) ** (dual_exponent(p) - 1)
            high = np.where(shape > 0, rooms / shape, 0.0).max(axis=1, keepdims=True)
            high = np.minimum(high, self.far / _WIDEST_RATIO)
            low = np.minimum(high, self.radius) * _WIDEST_RATIO
            for _ in range(_BISECTIONS):
                middle = np.sqrt(low * high)
                length = np.linalg.norm(np.minimum(rooms, middle * shape), p, axis=1, keepdims=True)
                if order == math.inf:
                    pays = length <= self.radius
                else:
                    pays = (
                        price * order * length ** (order - 1) * (middle / length) ** (p - 1) < top
                    )
                low, high = np.where(pays, middle, low), np.where(pays, high, middle)
        is_short = low <= 2 * self.radius * _WIDEST_RATIO
        return np.where(is_short, 0.0, np.minimum(rooms, low * (1 + 1e-15) * shape))

    def _bounding_box(self) -> tuple[Floats, Floats]:
        support = self.space.support
        lower, upper = support.lower[self.coordinates], support.upper[self.coordinates]
        for at in np.flatnonzero(np.isinf(upper - lower)) if self._conditions else ():
            lower[at], upper[at] = support.region.range(Polynomial.of(self.variables[at]), True)
        return np.minimum(lower, self.samples.min(axis=0)), np.maximum(
            upper, self.samples.max(axis=0)
        )

    def _solved(self, rows: Integers, slopes: Floats, price: float) -> Floats:
        count, width = slopes.shape
        starts = self.samples[rows]
        data = np.vstack([starts.T, slopes.T, np.full(count, price)])

        def table(sources: Any) -> Floats:
            return np.asarray(data[list(sources)])

        tiling = tile(self._template, [Scope(range(count), np.ones(count), table)])
        with suppress(SolveError):
            if (values := certified.solve(tiling.program).values) is not None:
                steps = values[: count * width].reshape(width, count).T
                return np.clip(starts + steps, self.lower, self.upper)
        return starts

    @cached_property
    def _template(self) -> Template:
        """Its data are the sample's coordinates, then the slopes, then the price."""
        site, width = Site(Builder(), scope=0), len(self.variables)
        data = [site.builder.datum(0, at) for at in range(2 * width + 1)]
        steps = [site.variable("step") for _ in range(width)]
        ends = [step + Linear.of(1.0).times(data[at]) for at, step in enumerate(steps)]
        for end, low, high in zip(ends, self.lower.tolist(), self.upper.tolist(), strict=True):
            for edge, sign in ((low, 1.0), (high, -1.0)):
                if math.isfinite(edge):
                    site.nonnegative(sign * (end - edge))
        leaves: dict[Monomial, Linear] = {
            (v,): e for v, e in zip(self.variables, ends, strict=True)
        }
        graph = Graph(site, leaves.__getitem__)
        for condition in self._conditions:
            graph.require(condition)
        matrix = np.diag(self.norm.scale) if self.norm.is_absolute else self.norm.scale
        scaled = [
            Linear.sum(float(row[j]) * steps[j] for j in np.flatnonzero(row)) for row in matrix
        ]
        sizes = [site.variable() for _ in self.norm.blocks]
        for size, block in zip(sizes, self.norm.blocks, strict=True):
            entries = [scaled[j] for j in block.coordinates]
            if len(entries) > 1 and block.p < math.inf:
                bound_norm(site, block.p, size, entries)
                continue
            for entry in entries:
                site.nonnegative(size - entry)
                site.nonnegative(size + entry)
        cost = length = Linear.sum(sizes)
        site.nonnegative((self.radius if self.order == math.inf else self.far) - length)
        if 1 < self.order < math.inf:
            AbsolutePower(self.order).graph(site, cost := site.variable(), [length])
        gain, rises = site.variable(), zip(steps, data[width:], strict=False)
        site.zero(Linear.sum(s.times(slope) for s, slope in rises) - cost.times(data[-1]) - gain)
        return site.builder.finish(gain.mean(), maximize=True)


def _norm_on(norm: Norm, coordinates: list[int]) -> Norm:
    """The norm of moves in these coordinates alone."""
    if not norm.is_absolute:
        return norm.on(coordinates)
    members: dict[int, list[int]] = {}
    for place, j in enumerate(coordinates):
        members.setdefault(norm.block_of[j], []).append(place)
    blocks = (Block(tuple(places), norm.blocks[at].p) for at, places in members.items())
    return Norm(tuple(blocks), norm.scale[coordinates])
