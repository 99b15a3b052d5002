"""The shortest way into a convex set, which decides its largest probability at order ∞.

There a probability counts the samples within the radius of the set. The dual of that question has
no optimum where a sample just touches the set, while a projection is well posed.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import Monomial, Polynomial
from wdro_compile.arrays import Flags, Floats
from wdro_compile.atoms.norm import PNorm
from wdro_compile.backends import certified
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import Scope, tile
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import RADIUS_TIE, ROUNDING
from wdro_compile.transport.distance import Distance

_BATCH = 2000  # samples in one program
_NEAR = 0.03  # of the mean distance, to which a solver's error is relative
_STRETCHES = 1 + np.r_[0.0, np.geomspace(1e-12, 1e-4, 9)]
_HALVINGS = 52
_ERROR = 1e-4  # of the distance plus the radius; a larger one is no solver's tolerance

# These are fractions of the distance.
_PAST_A_TIE = 2 * RADIUS_TIE
_DEEPEST = 1e-2
_REWARD = 1e-4  # for depth; on a cone it buys about as much depth where none is free
_CURVED_DEPTH, _LINEAR_DEPTH = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class Projection(Distance):
    """The distance, within the support, to a convex part of an event that meets the support.

    Attributes:
        radius: Only a measure of which errors matter. The distances hold for any radius.
    """

    radius: float
    _last: dict[bytes, tuple[Floats, Flags]] = field(default_factory=dict, init=False, repr=False)

    is_to_convex_set = True

    def steps(self, samples: Floats) -> Floats:
        return self._nearest(samples)[0]

    def value(self, arguments: Sequence[Floats]) -> Floats:
        """A sample that has a nearest point in a partly open set wins a tie."""
        steps, wins_tie = self._nearest(np.transpose(arguments))
        return self.space.norm(steps) * (1 - _PAST_A_TIE * wins_tie)

    @cached_property
    def _restraints(self) -> list[Condition]:
        """The conditions, and those of the support other than its bounds."""
        return [*self.conditions, *self.space.support.region.conditions]

    @cached_property
    def _box(self) -> Floats:
        closure = self.space.support.region.restricted(self.conditions)
        return np.array([closure.limits(variable) for variable in self.space.support.variables]).T

    def _points(self, table: Floats) -> Points:
        return Points.rows(self.space.support.variables, table)

    def _holds(self, conditions: Sequence[Condition], table: Floats) -> Flags:
        points = self._points(table)
        with np.errstate(all="ignore"):
            return np.asarray(np.all([c.holds(points) for c in conditions], axis=0))

    def _nearest(self, samples: Floats) -> tuple[Floats, Flags]:
        """The steps, and which of them end inside a set that is neither open nor closed."""
        key = samples.tobytes()
        if (known := self._last.get(key)) is not None:  # as at each radius of a sweep
            return known
        steps, is_inside = np.zeros(samples.shape), np.zeros(len(samples), bool)
        closure = [replace(condition, is_strict=False) for condition in self.conditions]
        outside = np.flatnonzero(~self._holds(closure, samples))
        if len(self.conditions) == 1 and self.conditions[0].slack.is_affine():
            straight = self._across_plane(self.conditions[0], samples[outside])
            ends, support = samples[outside] + straight, self.space.support
            is_free = ((ends >= support.lower) & (ends <= support.upper)).all(axis=1)
            is_free &= self._holds(support.region.conditions, ends)
            steps[outside[is_free]] = straight[is_free]
            outside = outside[~is_free]
        for start in range(0, len(outside), _BATCH):
            rows = outside[start : start + _BATCH]
            steps[rows] = self._polished(samples[rows], self._shortest(samples[rows]))
            # No point of an open set is nearest, as one can always step back a little.
            if len({condition.is_strict for condition in self.conditions}) > 1:
                deeper, is_inside[rows] = self._solved(samples[rows], steps[rows])
                steps[rows] = np.where(is_inside[rows, None], deeper, steps[rows])
        self._last.clear()
        self._last[key] = steps, is_inside
        return steps, is_inside

    def _across_plane(self, condition: Condition, samples: Floats) -> Floats:
        """The shortest steps to where an affine condition holds, without regard to the support."""
        slack, points = condition.slack, self._points(samples)
        slope = np.array([slack.terms.get((v,), 0.0) for v in self.space.support.variables])
        direction, misses = self.space.norm.steepest(slope), -points.value(slack)
        # A point within rounding of the plane is on it.
        margins = np.sign(misses) * points.rounding(slack, ROUNDING)
        misses += margins if condition.is_strict else -margins
        return np.outer(misses / (slope @ direction), direction)

    def _shortest(self, samples: Floats) -> Floats:
        """The solver's steps, with the short ones solved again among themselves."""
        steps, _ = self._solved(samples)
        lengths = self.space.norm(steps)
        is_near = lengths < _NEAR * lengths.mean()
        if is_near.any() and lengths.mean() > _ERROR * self.radius:
            steps[is_near] = self._shortest(samples[is_near])
        return steps

    def _solved(self, samples: Floats, shortest: Floats | None = None) -> tuple[Floats, Flags]:
        """Project all samples in one program, whose columns are the steps.

        Given the `shortest` steps, it looks for equally short ones that end within the strict
        conditions, and tells where it has found one.
        """
        support, site = self.space.support, Site(Builder(), scope=0)
        data: dict[Hashable, Floats] = {}

        def datum(values: Floats) -> int:
            data[len(data)] = values
            return site.builder.datum(0, len(data) - 1)

        steps = [site.variable() for _ in support.variables]
        ends: dict[Monomial, Linear] = {
            (variable,): step + Linear.of(1.0).times(datum(column))
            for variable, step, column in zip(support.variables, steps, samples.T, strict=True)
        }
        for end, low, high in zip(ends.values(), support.lower, support.upper, strict=True):
            for edge, sign in ((low, 1.0), (high, -1.0)):
                if np.isfinite(edge):
                    site.nonnegative(sign * (end - float(edge)))
        graph, cost, weights = Graph(site, ends.__getitem__), self._norm(site, steps), None
        for condition in self._restraints:
            graph.require(condition)
        if shortest is not None:
            lengths = np.maximum(self.space.norm(shortest), _ERROR * self.radius)
            depth = site.variable(lower=0.0)
            site.nonnegative(Linear.of(_DEEPEST).times(datum(lengths)) - depth)
            for slack in (condition.slack for condition in self.conditions if condition.is_strict):
                rates = self._rates(slack, samples + shortest, _DEEPEST * lengths)
                site.nonnegative(graph.form(slack) - depth.times(datum(rates)))
            cost, weights = cost - _REWARD * depth, 1 / lengths

        scope = Scope(
            range(len(samples)),
            np.ones(len(samples)) if weights is None else weights,
            lambda sources: np.array([data[source] for source in sources]),
        )
        tiling = tile(site.builder.finish(cost.mean()), [scope])
        values = certified.solve(tiling.program).values
        if values is None:
            raise self._inaccurate()
        found = np.column_stack([values[tiling.columns(step.column)] for step in steps])
        if shortest is None:
            return found, np.zeros(len(samples), bool)
        least = _CURVED_DEPTH if tiling.program.cones else _LINEAR_DEPTH
        return found, values[tiling.columns(depth.column)] > least * lengths

    def _norm(self, site: Site, steps: Sequence[Linear]) -> Linear:
        """A form that is at least the norm of the steps."""
        norm, sizes = self.space.norm, []
        matrix = np.diag(norm.scale) if norm.is_absolute else norm.scale
        for block in norm.blocks:
            rows = matrix[list(block.coordinates)]
            entries = [
                Linear.sum(steps[j] * float(r[j]) for j in np.flatnonzero(r).tolist()) for r in rows
            ]
            sizes.append(size := site.variable())
            if len(entries) > 1 and block.p < np.inf:
                PNorm(block.p).graph(site, size, entries)
                continue
            for entry in entries:
                site.nonnegative(size - entry)
                site.nonnegative(size + entry)
        return Linear.sum(sizes)

    def _rates(self, slack: Polynomial, ends: Floats, lengths: Floats) -> Floats:
        """About how fast the slack changes, over moves of these lengths along the axes."""
        axes, rates = np.eye(ends.shape[1]), np.zeros(len(ends))
        axes = (axes / self.space.norm(axes)[:, None])[[*self.space.support.coordinates_in(slack)]]
        here = self._points(ends).value(slack)
        for axis in (*axes, *-axes):
            with np.errstate(invalid="ignore"):
                change = self._points(ends + lengths[:, None] * axis).value(slack) - here
            rates = np.maximum(rates, np.nan_to_num(np.abs(change), posinf=0.0))
        return rates / lengths

    def _polished(self, samples: Floats, steps: Floats) -> Floats:
        """Stretch each step to where it enters the set, which removes the solver's tolerance."""

        def ends(stretches: Floats) -> Floats:
            return np.asarray(np.clip(samples + stretches[:, None] * steps, *self._box))

        low, high = np.zeros(len(samples)), np.full(len(samples), np.nan)
        for stretch in _STRETCHES[::-1]:
            high[self._holds(self._restraints, ends(low + stretch))] = stretch
        enters = ~np.isnan(high)  # a step may pass a corner by
        high[~enters] = low[~enters] = 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_inside = self._holds(self._restraints, ends(middle))
            low, high = np.where(is_inside, low, middle), np.where(is_inside, middle, high)
        polished = np.where(enters[:, None], ends(high) - samples, steps)

        lengths = self.space.norm(steps)
        allowed = _ERROR * (lengths + self.radius)
        points = self._points(samples + polished)
        is_wrong = lengths - self.space.norm(polished) > allowed
        for slack in (c.slack for c in self.conditions if not enters.all()):
            miss = -points.value(slack) - points.rounding(slack, 1e-15)
            rates = self._rates(slack, samples + polished, allowed)
            is_wrong |= np.isfinite(miss) & (miss > allowed * rates)
        if is_wrong.any():
            raise self._inaccurate()
        return polished

    def _inaccurate(self) -> SolveError:
        return SolveError(
            "the distance from a sample to an event could not be found accurately.",
            where=max(self.conditions, key=lambda c: c.is_strict).source,
            because="the event only touches the support, or its functions hardly change over "
            "that distance",
            remedy="widen the event a little, or solve its relation for the uncertain symbols",
        )
