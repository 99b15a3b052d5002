"""The half-spaces that make up a chance constraint's unsafe event, with their big-M values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.atom import CONCAVE
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.big_m import safety_spread, typical_safety
from wdro_compile.analysis.events import intersections, read_event
from wdro_compile.analysis.lipschitz import affine_steepness
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.refusals import not_representable
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Floats
from wdro_compile.errors import spoken
from wdro_compile.language.terms import Term
from wdro_compile.tolerances import CANCELLATION, COUNTING, STRICT_MARGIN, tolerance
from wdro_compile.transport.space import Space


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


def unsafe_conditions(term: Term, reader: Reader, space: Space) -> list[Condition]:
    """The half-spaces whose union is the unsafe event. Any other event is refused."""
    event = read_event(term.body, reader, is_negated=term.sense < 0)
    union = dict.fromkeys(intersections(event, Splitter(space.region)))
    found = []
    for part in union:
        (condition, *others) = part or (Condition(Polynomial.of(1.0)),)
        if others or condition.is_equality or not condition.slack.is_affine(UNCERTAIN):
            raise not_representable(
                term,
                "the unsafe outcomes are not a union of half-spaces",
                "enclose them in half-spaces, which is safe: of unsafe relations joined by &, "
                "keep one. Then bound their probability, or the ball.max_cvar of their excess",
            )
        if wrong := flaw(-condition.slack, CONCAVE, DECISION, space.region):
            raise not_representable(
                term,
                f"the safe decisions for an outcome are not convex: {spoken(wrong.because)}",
                wrong.remedy
                or "check the relation's direction, or make it affine in the decisions, "
                "as a bound on ball.max_cvar would not be convex either",
            )
        found.append(condition)
    return found


def with_fixed_slope(
    unsafe: Condition, space: Space, points: Points, weights: Floats, spare: float, radius: float
) -> HalfSpace:
    """The tightened form of Ho-Nguyen, Kılınç-Karzan, Küçükyavuz and Lee, for any weights."""
    steepness = affine_steepness(space.slope(unsafe.slack), space).rate.constant
    safety = unsafe.slack * (-1 / (steepness or 1.0))
    fixed = safety.grouped(UNCERTAIN).get((), Polynomial({}))
    levels = points.value(safety - fixed)
    order = np.argsort(levels)
    allowed = spare + COUNTING / 2 * weights.min()
    rank = np.searchsorted(np.cumsum(weights[order]), allowed, side="right")
    quantile = float(levels[order[min(int(rank), len(order) - 1)]])
    if not unsafe.is_strict and not (radius and steepness):
        margin = _strict_margin(fixed, levels - quantile, abs(quantile) + abs(fixed.constant))
        safety, fixed = safety - margin, fixed - margin
    deficits = np.maximum(quantile - levels, 0.0)
    return HalfSpace(safety, not unsafe.is_strict, deficits, fixed + quantile)


def _strict_margin(fixed: Polynomial, offsets: Floats, size: float) -> float:
    """Small beside the samples' spread and beside a step of an integer, but more than rounding."""
    spread = float(np.median(np.abs(offsets)) or np.abs(offsets).max()) or size or 1.0
    integers = [v for v in fixed.variables() if v.symbol.is_integer]
    steps = [1e-4 * abs(fixed.terms.get((decision,), math.inf)) for decision in integers]
    return max(min([STRICT_MARGIN * spread, *steps]), CANCELLATION * size)


def with_varying_slope(
    unsafe: Condition, lowest: Floats, points: Points, feasible: Region, radius: float
) -> HalfSpace:
    margin = 0.0
    if not radius and not unsafe.is_strict:
        typical = typical_safety(unsafe.slack, points, feasible)
        margin = float(
            tolerance(STRICT_MARGIN, typical, safety_spread(unsafe.slack, points, feasible))
        )
    elif not radius and not any(x.symbol.is_integer for x in unsafe.slack.variables(DECISION)):
        # The optimum puts samples on the boundary, and a solver's rounding must not push them over.
        # Integers, and sides that vanish at a sample, may meet it exactly.
        side = unsafe.slack.grouped(DECISION).get((), Polynomial({}))
        margin = CANCELLATION * float(np.abs(points.value(side)).min())
        lowest = np.where(lowest < 0, lowest, margin)  # solvers would drop so small a big-M
    return HalfSpace(-unsafe.slack - margin, not unsafe.is_strict, np.maximum(margin - lowest, 0.0))
