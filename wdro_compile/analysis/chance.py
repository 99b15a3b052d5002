"""Chance constraints: a bound on the worst probability of an event that depends on decisions.

The unsafe event must be a union of half-spaces whose slopes in ξ are fixed, or else affine in the
decisions with one dual norm (Xie). Then the constraint is mixed-integer representable.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import DECISION, MIXED, WorstCase, roles_of
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.big_m import safety_ranges
from wdro_compile.analysis.common_norm import norm_ratios
from wdro_compile.analysis.half_spaces import (
    HalfSpace,
    unsafe_conditions,
    with_fixed_slope,
    with_varying_slope,
)
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.refusals import BOUND_THE_CVAR, not_representable
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import Probability, Term
from wdro_compile.tolerances import COUNTING
from wdro_compile.transport.discrete import Discrete
from wdro_compile.transport.space import Space


@dataclass(frozen=True, eq=False)
class Chance:
    """The constraint that the union of `half_spaces` has a probability of at most `alpha`.

    Attributes:
        half_spaces: Any whose slope depends on decisions come first.
        spare: The weight of the samples that may be unsafe.
        reach: With `reach_per_radius`, a bound on the safety that needs counting: the other big-M.
    """

    term: Term
    space: Space
    samples: Samples
    radius: float
    alpha: float
    spare: float
    half_spaces: tuple[HalfSpace, ...]
    reach: float = 0.0
    reach_per_radius: float = 0.0

    @property
    def has_fixed_slopes(self) -> bool:
        return all(half.at_quantile is not None for half in self.half_spaces)

    @property
    def caveats(self) -> list[str]:
        if not self.radius or self.space.support.is_whole_space or not self.half_spaces:
            return []
        return [f"the chance constraint on `{self.term.body}` ignores the support"]


def allowed_probability(constraint: Condition) -> tuple[Term, float] | None:
    """The probability term that a constraint bounds by a number, and that bound on being unsafe."""
    coefficient, factor = constraint.slack.varying.single() or (0.0, None)
    if not isinstance(factor, WorstCase) or not isinstance(factor.term, Probability):
        return None
    level = -constraint.slack.constant / coefficient
    return factor.term, level if factor.term.sense > 0 else 1 - level


def chance(
    feasible: Region,
    term: Term,
    alpha: float,
    reader: Reader,
    space: Space,
    samples: Samples,
    radius: float,
) -> Chance:
    """Analyse a chance constraint. `feasible` holds the decisions, and gives the big-M values."""
    if not -COUNTING <= alpha <= 1 + COUNTING:
        raise ModelError(
            "a probability is compared with a number outside [0, 1].",
            where=term,
            remedy="write 5% as 0.05",
        )
    if radius and space.order != 1:
        raise not_representable(
            term, f"the exact form holds for order 1, not {space.order:g}", BOUND_THE_CVAR
        )
    unsafe, alpha = unsafe_conditions(term, reader, space), max(alpha, 0.0)
    weights = samples.positive_weights
    # With a positive radius some more mass can always be made unsafe, so α itself is too much.
    leeway = -COUNTING if radius and alpha > 0 else COUNTING
    spare = alpha + leeway * float(weights.min())
    if np.ptp(weights) == 0:
        spare = max(math.floor(alpha * len(weights) + leeway), 0) / len(weights)
    if alpha >= 1 - COUNTING or not unsafe:
        return Chance(term, space, samples, radius, alpha, spare, ())
    points = Points.rows(space.support.variables, samples.values[samples.weighted_rows])
    space = space if radius else replace(space, discrete=Discrete())
    slopes = [space.slope(condition.slack) for condition in unsafe]
    for condition, slope in zip(unsafe, slopes, strict=True):
        used = space.support.coordinates_in(condition.slack)
        if space.discrete.sets_of(used) or (used and not slope):
            because = f"`{condition.source}` holds a discrete symbol, or fixed ones only"
            raise not_representable(term, because, BOUND_THE_CVAR)
    if not any(roles_of(m) == MIXED for condition in unsafe for m in condition.slack.terms):
        halves = [with_fixed_slope(c, space, points, weights, spare, radius) for c in unsafe]
        deepest = max(float(half.deficits.max()) for half in halves)
        reaches = [(deepest, 1 / alpha if alpha else 0.0)]
        if np.ptp(weights) == 0 and alpha > spare:
            reaches.append((0.0, 1 / (alpha - spare)))
        reach, per_radius = min(reaches, key=lambda pair: pair[0] + radius * pair[1])
    else:
        # At radius zero, and without uncertain symbols, a relation has no distance to measure.
        is_varying = [
            bool(slope) if radius else not all(entry.is_constant for entry in slope.values())
            for slope in slopes
        ]
        varying = [*compress(unsafe, is_varying)]
        if not all(condition.slack.is_affine(DECISION) for condition in varying):
            raise not_representable(
                term,
                "a relation with uncertain coefficients must be affine in the decisions",
                BOUND_THE_CVAR,
            )
        if radius and len(varying) > 1:
            varying = _equally_steep(varying, space, feasible, term)
        safeties = [-condition.slack for condition in varying]
        lowest, highest = safety_ranges(safeties, points, weights, spare, feasible, term)
        halves = [
            with_varying_slope(condition, least, points, feasible, radius)
            for condition, least in zip(varying, lowest, strict=True)
        ]
        others = (c for c, varies in zip(unsafe, is_varying, strict=True) if not varies)
        halves += (with_fixed_slope(c, space, points, weights, spare, radius) for c in others)
        reach, per_radius = max(float(highest.min(axis=0).max()), 0.0), 0.0
    return Chance(term, space, samples, radius, alpha, spare, tuple(halves), reach, per_radius)


def _equally_steep(
    unsafe: list[Condition], space: Space, feasible: Region, term: Term
) -> list[Condition]:
    """The relations, scaled so that their slopes have the dual norm of the first one's."""
    slopes, scaled = [space.slope(condition.slack) for condition in unsafe], []
    for condition, ratio in zip(unsafe, norm_ratios(slopes, space.norm, feasible), strict=True):
        if ratio is None:
            raise not_representable(
                term,
                f"the coefficients of the uncertain symbols in `{unsafe[0].source}` and in "
                f"`{condition.source}` have dual norms that are no fixed multiples of each other",
                "give each relation a chance constraint of its own, with levels that add up to "
                f"alpha, which is safe; or {BOUND_THE_CVAR}",
            )
        scaled.append(replace(condition, slack=condition.slack * (1 / ratio)))
    return scaled
