"""Chance constraints: a bound on the worst probability of an event that depends on decisions.

The unsafe event must be a union of half-spaces with fixed slopes in ξ, or one half-space whose
slope is affine in the decisions. Then the constraint is mixed-integer representable.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.atom import CONCAVE
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Polynomial,
    WorstCase,
)
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.big_m import safety_range, typical_safety
from wdro_compile.analysis.events import intersections, read_event
from wdro_compile.analysis.lipschitz import affine_steepness
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.space import Space
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Floats
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import Probability, Term

_COUNTING = 1e-9  # so that α = 1 − 0.9 allows one sample in ten
_STRICT_MARGIN = 2e-7  # relative to a half-space's numbers; it stands for ">" where nothing moves


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """One way to be unsafe: `safety` < 0, or ≤ 0 if `is_closed`.

    Attributes:
        safety: Affine in ξ. With a fixed slope it is scaled to be the distance to the half-space.
        deficits: For each sample, how far below zero its safety may have to go: its big-M.
        at_quantile: With a fixed slope, the safety of the least safe sample that is not among the
            α that may be given up.
    """

    safety: Polynomial
    is_closed: bool
    deficits: Floats
    at_quantile: Polynomial | None = None


@dataclass(frozen=True, eq=False)
class Chance:
    """The constraint that the union of `half_spaces` has a probability of at most `alpha`.

    Attributes:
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
    if not -_COUNTING <= alpha <= 1 + _COUNTING:
        raise ModelError(
            "a probability is compared with a number outside [0, 1].",
            where=term,
            remedy="write 5% as 0.05",
        )
    if radius and space.order != 1:
        raise not_representable(term, f"the exact form holds for order 1, not {space.order:g}")
    unsafe, alpha = _half_spaces(term, reader, space), max(alpha, 0.0)
    weights = samples.weights[samples.weights > 0]
    # With a positive radius some more mass can always be made unsafe, so α itself is too much.
    leeway = -_COUNTING if radius and alpha > 0 else _COUNTING
    spare = alpha + leeway * float(weights.min())
    if np.ptp(weights) == 0:
        spare = max(math.floor(alpha * len(weights) + leeway), 0) / len(weights)
    if alpha >= 1 - _COUNTING or not unsafe:
        return Chance(term, space, samples, radius, alpha, spare, ())
    points = Points.rows(space.support.variables, samples.values[samples.weights > 0])
    slopes = [space.slope(condition.slack) for condition in unsafe]
    if all(entry.is_constant for slope in slopes for entry in slope.values()):
        halves = [_with_fixed_slope(c, space, points, weights, spare, radius) for c in unsafe]
        reaches = [
            (max(float(half.deficits.max()) for half in halves), 1 / alpha if alpha else 0.0)
        ]
        if np.ptp(weights) == 0 and alpha > spare:
            reaches.append((0.0, 1 / (alpha - spare)))
        reach, per_radius = min(reaches, key=lambda pair: pair[0] + radius * pair[1])
    elif len(unsafe) > 1 and radius:
        raise not_representable(
            term, "it joins several relations, and decisions multiply uncertain symbols in them"
        )
    elif not all(condition.slack.is_affine(DECISION) for condition in unsafe):
        raise not_representable(
            term, "a relation with uncertain coefficients must be affine in the decisions"
        )
    else:
        halves, reach, per_radius = [], 0.0, 0.0
        for condition in unsafe:
            lowest, highest = safety_range(-condition.slack, points, weights, spare, feasible, term)
            halves.append(_with_varying_slope(condition, lowest, points, feasible, radius))
            reach = max(reach, float(highest.max()))
    return Chance(term, space, samples, radius, alpha, spare, tuple(halves), reach, per_radius)


def not_representable(where: object, because: str) -> ModelError:
    return ModelError(
        "this probability depends on decisions in a way that has no exact finite program.",
        where=where,
        because=because,
        remedy="bound ball.max_cvar(wd.Max(excesses), alpha) by 0, which is convex and safe, or "
        "fix the decisions with wd.evaluate(term, at=...)",
    )


def _half_spaces(term: Term, reader: Reader, space: Space) -> list[Condition]:
    event = read_event(term.body, reader, is_negated=term.sense < 0)
    union = dict.fromkeys(intersections(event, Splitter(space.region)))
    found = []
    for part in union:
        (condition, *others) = part or (Condition(Polynomial.of(1.0)),)
        if others or condition.is_equality or not condition.slack.is_affine(UNCERTAIN):
            raise not_representable(term, "the unsafe outcomes are not a union of half-spaces")
        if wrong := flaw(-condition.slack, CONCAVE, DECISION, space.region):
            raise not_representable(
                term, f"the safe decisions for an outcome are not convex: {wrong.because}"
            )
        found.append(condition)
    return found


def _with_fixed_slope(
    unsafe: Condition, space: Space, points: Points, weights: Floats, spare: float, radius: float
) -> HalfSpace:
    """The tightened form of Ho-Nguyen, Kılınç-Karzan, Küçükyavuz and Lee, for any weights."""
    steepness = affine_steepness(space.slope(unsafe.slack), space).rate.constant
    safety = unsafe.slack * (-1 / (steepness or 1.0))
    fixed = safety.grouped(UNCERTAIN).get((), Polynomial({}))
    levels = points.value(safety - fixed)
    order = np.argsort(levels)
    rank = np.searchsorted(
        np.cumsum(weights[order]), spare + _COUNTING / 2 * weights.min(), side="right"
    )
    quantile = float(levels[order[min(int(rank), len(order) - 1)]])
    if not unsafe.is_strict and not (radius and steepness):
        margin = _strict_margin(fixed, levels - quantile, abs(quantile) + abs(fixed.constant))
        safety, fixed = safety - margin, fixed - margin
    return HalfSpace(
        safety, not unsafe.is_strict, np.maximum(quantile - levels, 0.0), fixed + quantile
    )


def _strict_margin(fixed: Polynomial, offsets: Floats, size: float) -> float:
    """Small beside the samples' spread and beside a step of an integer, but more than rounding."""
    spread = float(np.median(np.abs(offsets))) or size or 1.0
    integers = [v for v in fixed.variables() if v.symbol.is_integer]
    steps = [1e-4 * abs(fixed.terms.get((decision,), math.inf)) for decision in integers]
    return max(min([_STRICT_MARGIN * spread, *steps]), 1e-13 * size)


def _with_varying_slope(
    unsafe: Condition, lowest: Floats, points: Points, feasible: Region, radius: float
) -> HalfSpace:
    margin = 0.0
    if not radius and not unsafe.is_strict:
        margin = _STRICT_MARGIN * typical_safety(unsafe.slack, points, feasible)
    return HalfSpace(-unsafe.slack - margin, not unsafe.is_strict, np.maximum(margin - lowest, 0.0))
