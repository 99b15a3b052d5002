"""A piece that is concave in ξ, by the duality of Theorem 4.2."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.interior import inner_point
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Monomial,
    Polynomial,
    Variable,
    roles_of,
)
from wdro_compile.algebra.region import Region
from wdro_compile.algebra.saddle import Saddle
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.pieces.majorant import majorant
from wdro_compile.pieces.piece import Context, Description, Piece, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.tolerances import SOLVER_ACCURACY
from wdro_compile.transport.cost import SlopeRow
from wdro_compile.transport.space import Space

_NUDGES = 10.0 ** np.arange(-15, -3)
_STRETCHES = [1 + sign * nudge for nudge in _NUDGES[3:] for sign in (-1, 1)] + [0.99, 0.9, 0.5, 0.0]
_CLEAR = 4e-15  # of a condition's terms
_NEAR = 1e-9  # of a point's size; a small share of that still clears a boundary
_LIGHT = 1e-3  # of a sample's mass; dividing by less magnifies the solver's error


@dataclass(frozen=True, eq=False)
class ConcavePiece(Piece):
    """It is −∞ outside `domain`."""

    domain: tuple[Condition, ...] = ()

    has_conjugate = True

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.domain

    @property
    def is_affine(self) -> bool:
        return not self.domain and self.loss.is_affine(UNCERTAIN)

    def supremum(self, site: Site, context: Context) -> Supremum:
        space, options, is_affine = context.space, context.options, self.is_affine
        movable = () if is_affine and not options.support else self._movable(context)
        reached, conditions = space.support.around(movable)
        bounds = bounds_of(space, reached)
        if is_affine and not (options.idle_bounds or conditions) and space.norm.is_absolute:
            bounds = _opposing(bounds, self.loss)
        is_shared = options.compact and is_affine and not conditions and _can_share(space, bounds)
        site, limits = site.once() if is_shared else site, (*bounds, *conditions)

        above = majorant(site, weights_of(site, context, self.loss), self.domain, limits)
        datum, scope = site.builder.datum, context.at_sample.site.scope
        parts = [above.intercept, *(z.times(datum(scope, (v,))) for v, z in above.slope.items())]
        rows: list[SlopeRow] = []
        if slope := {space.support.coordinates[v]: z for v, z in above.slope.items()}:
            gain, rows = space.cost.conjugate(site, slope, context.price, context.budget)
            parts.append(gain)
        shape = self.loss.is_affine(UNCERTAIN), not self.loss.roles & UNCERTAIN
        skips = len(reached) < len(context.coordinates)
        return Supremum(Linear.sum(parts), is_shared, (*rows,), *shape, limits, self.domain, skips)

    def _movable(self, context: Context) -> tuple[int, ...]:
        """The coordinates that a worst case may want to move."""
        parts = [self.loss, *(condition.slack for condition in self.domain)]
        used = tuple(j for part in parts for j in context.space.support.coordinates_in(part))
        is_enough = context.options.compact and (context.space.norm.is_absolute or not used)
        return used if is_enough else context.coordinates

    def final_steps(self, placement: Placement) -> Floats | None:
        """Stretch the steps that end just outside the support, or where the loss has no value."""
        if self.domain:
            return into_event(placement, placement.steps, self.domain)
        support, moves = placement.space.support, placement.moves
        conditions = support.around(placement.coordinates)[1]
        if self.loss.is_affine() and not conditions:
            return None
        given, steps = placement.steps, placement.steps
        lower, upper = support.lower[placement.coordinates], support.upper[placement.coordinates]
        is_heavy = (moves.masses >= _LIGHT * placement.samples.weights[moves.origins])[
            placement.rows
        ]
        waiting = np.arange(len(steps))
        for stretch in [1.0, *_STRETCHES]:
            steps[waiting] = stretch * given[waiting]
            ends = placement.points(
                np.clip(placement.starts[waiting] + steps[waiting], lower, upper)
            )
            holds = np.all([c.holds(ends, SOLVER_ACCURACY) for c in conditions], axis=0)
            waiting = waiting[~(np.isfinite(ends.value(self.loss)) & (holds | is_heavy[waiting]))]
            if not waiting.size:
                break
        return steps

    def narrowed(self, narrow: Callable[[Condition], Condition]) -> Piece:
        return replace(self, domain=tuple(map(narrow, self.domain)))

    def description(self) -> Description:
        kind = "affine" if self.is_affine else "concave"
        return Description("constant on a convex set" if self.domain else kind)


def require(
    site: Site,
    context: Context,
    excess: Polynomial,
    most: Linear | float = 0.0,
    domain: tuple[Condition, ...] = (),
) -> None:
    """Keep a concave function from exceeding `most` anywhere in `domain` that mass can go."""
    space = context.space
    if not space.cost.has_price:
        exact = replace(context, options=replace(context.options, support=True))
        site.nonnegative(
            most - ConcavePiece(excess, domain).supremum(site, exact).form, "requirement", ()
        )
        return
    # Any point of the support can get a little mass, so this holds once and not per sample.
    site = site.once()
    parts = [excess, *(condition.slack for condition in domain)]
    used = (j for part in parts for j in space.support.coordinates_in(part))
    reached, conditions = space.support.around(used)
    limits = [*bounds_of(space, reached), *conditions]
    above = majorant(site, weights_of(site, context, excess), domain, limits)
    for slope in above.slope.values():
        site.zero(slope, "conjugate")
    site.nonnegative(most - above.intercept, "requirement", ())


def weights_of(site: Site, context: Context, loss: Polynomial) -> dict[Monomial, Linear]:
    """What multiplies each function of ξ, with a tangent in the place of each saddle function."""
    form, times = context.at_sample.decisions.form, context.at_sample.times
    parts: dict[Monomial, list[Linear]] = {}
    for active, scale in loss.grouped(UNCERTAIN).items():
        saddle = active[0] if roles_of(active) & ~UNCERTAIN else None
        if not (isinstance(saddle, Application) and isinstance(saddle.atom, Saddle)):
            parts.setdefault(active, []).append(form(scale))
            continue
        assert not scale.roles & DECISION  # or it would not be convex in the decisions
        arguments = saddle.atom.effective(saddle.arguments, context.space.region)
        uncertain, decided = saddle.atom.by_role(arguments)
        intercept, slopes = saddle.atom.tangent(site.about(saddle), [*map(form, decided)])
        parts.setdefault((), []).append(times(intercept, scale))
        for argument, slope in zip(uncertain, slopes, strict=True):
            for monomial, factor in (scale * argument).grouped(UNCERTAIN).items():
                parts.setdefault(monomial, []).append(times(slope, factor))
    return {monomial: Linear.sum(forms) for monomial, forms in parts.items()}


def bounds_of(space: Space, coordinates: Iterable[int]) -> list[Condition]:
    return [
        Condition(Polynomial({(variable,): sign}) - sign * edge, source=variable)
        for variable in (space.support.variables[j] for j in coordinates)
        for edge, sign in zip(space.support.region.limits(variable), (1.0, -1.0), strict=True)
        if math.isfinite(edge)
    ]


def _opposing(bounds: list[Condition], loss: Polynomial) -> list[Condition]:
    """Those that can stop a worst case. It moves each coordinate the way that its slope points."""
    slopes, anywhere = loss.grouped(UNCERTAIN), Region()

    def is_idle(bound: Condition) -> bool:
        slope = slopes.get((bound.source,))
        return slope is not None and anywhere.range(slope).sign == bound.slack.terms[bound.source,]

    return [bound for bound in bounds if not is_idle(bound)]


def _can_share(space: Space, bounds: list[Condition]) -> bool:
    """Whether the same multipliers of an affine piece on a box are optimal for every sample.

    Without bounds, the piece fixes the slope. Under a weighted 1-norm and order 1, a bound's
    multiplier is the amount by which the slope exceeds the price.
    """
    norm, places = space.norm, (space.support.coordinates[bound.source] for bound in bounds)
    is_separable = all(len(norm.blocks[norm.block_of[j]].coordinates) == 1 for j in places)
    return not bounds or (space.cost.is_linear and norm.is_absolute and is_separable)


def into_event(placement: Placement, steps: Floats, domain: tuple[Condition, ...]) -> Floats:
    """Nudge the atoms that rounding, or an open boundary, leaves just outside a convex event."""
    support, starts = placement.space.support, placement.starts
    closure = support.region.restricted(domain)
    lower, upper = np.array([closure.limits(variable) for variable in support.variables]).T
    ends = np.clip(starts + steps, lower, upper)
    steps = _reaching(starts, ends)

    # An atom on a slanted boundary must be clear of it, however the user's arithmetic rounds.
    deepest = [c if c.is_equality else replace(c, is_strict=True) for c in domain]
    pairs = zip(domain, deepest, strict=True)
    wanted = [c if len(c.slack.varying.terms) == 1 else strict for c, strict in pairs]
    margins = [(c, SOLVER_ACCURACY if c.is_equality else _CLEAR * c.is_strict) for c in wanted]
    nearby = support.region.restricted(_box_around(support.variables, starts, ends))
    inner = inner_point(nearby, deepest) or inner_point(support.region, domain) or {}
    target = np.array([inner.get((variable,), np.nan) for variable in support.variables])
    inward, waiting = np.nan_to_num(target - ends), np.arange(len(steps))
    for nudge in [0.0, *_NUDGES]:
        trial = _reaching(starts[waiting], ends[waiting] + nudge * inward[waiting])
        points = placement.points(starts[waiting] + trial)
        is_resting = ~trial.any(axis=1) & np.all([c.holds(points) for c in domain], axis=0)
        is_inside = np.all([c.holds(points, margin) for c, margin in margins], axis=0) | is_resting
        steps[waiting[is_inside]] = trial[is_inside]
        waiting = waiting[~is_inside]
    return steps


def _box_around(variables: Iterable[Variable], starts: Floats, ends: Floats) -> list[Condition]:
    """Where to look for an inner point. A nudge toward a distant one would be a long step."""
    low, high = ends.min(axis=0), ends.max(axis=0)
    reach = max(np.abs(ends - starts).max(), (high - low).max(), _NEAR * np.abs(ends).max()) or 1.0
    return [
        Condition(Polynomial({(variable,): sign}) - (sign * float(edge) - float(reach)))
        for variable, *edges in zip(variables, low, high, strict=True)
        for edge, sign in zip(edges, (1.0, -1.0), strict=True)
    ]


def _reaching(starts: Floats, ends: Floats) -> Floats:
    """Steps that, added back in floating point, do not fall short of the ends."""
    steps = ends - starts
    is_short = np.sign(steps) * (ends - (starts + steps)) > 0
    return np.where(is_short, np.nextafter(steps, np.copysign(np.inf, steps)), steps)
