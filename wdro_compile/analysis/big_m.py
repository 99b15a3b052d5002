"""Bound, for each sample, a chance constraint's relation over the decisions that are allowed."""

import math

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import DECISION, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import Term
from wdro_compile.tolerances import tolerance

_ROUNDS = 3
_LOOSEST = 1e7  # times the relation's own size; MILP solvers cut off optima beyond this


def safety_range(
    safety: Polynomial, points: Points, weights: Floats, spare: float, feasible: Region, term: Term
) -> tuple[Floats, Floats]:
    """The least and the largest safety of each sample, where at most `spare` weight is unsafe."""
    groups = safety.grouped(DECISION)
    coefficients = np.array([points.value(cofactor) for cofactor in groups.values()])
    spans = np.array([feasible.range(product(active), tight=True) for active in groups])
    if (spans[:, 0] > spans[:, 1]).any():
        return np.zeros(points.count), np.zeros(points.count)  # the model is infeasible anyway
    for active, (low, high) in zip(groups, spans, strict=True):
        if math.isinf(high - low):
            sides = ["a lower"] * math.isinf(low) + ["an upper"] * math.isinf(high)
            raise _needs_bound(f"the decision {active[0]} needs {' and '.join(sides)} bound.", term)
    for _ in range(_ROUNDS):
        spans = _narrowed(spans, coefficients, weights, spare)
    ends = spans[:, :, None] * coefficients[:, None]
    sizes = np.abs(ends).max(axis=(1, 2))
    if () in groups and sizes.max() > _LOOSEST * typical_safety(safety, points, feasible):
        loosest = list(groups)[int(sizes.argmax())][0]
        raise _needs_bound(f"the decision {loosest} needs a tighter bound.", term)
    return ends.min(axis=1).sum(axis=0), ends.max(axis=1).sum(axis=0)


def typical_safety(safety: Polynomial, points: Points, feasible: Region) -> float:
    """The size of a relation's constant side, or else of its terms at decisions of modest size."""
    groups = safety.grouped(DECISION)
    sizes = {
        active: float(np.abs(points.value(cofactor)).mean()) for active, cofactor in groups.items()
    }
    largest = {active: feasible.range(product(active)).magnitude.high for active in groups}
    modest = (size * min(largest[active], 1.0) for active, size in sizes.items())
    return sizes.get(()) or sum(modest) or 1.0


def safety_spread(safety: Polynomial, points: Points, feasible: Region) -> float:
    """How much the relation differs among the samples, at decisions of modest size."""
    return sum(
        float(np.ptp(points.value(cofactor)))
        * min(feasible.range(product(active)).magnitude.high, 1.0)
        for active, cofactor in safety.grouped(DECISION).items()
    )


def _narrowed(spans: Floats, coefficients: Floats, weights: Floats, spare: float) -> Floats:
    """Keeping a sample safe bounds each decision. All but `spare` of those bounds must hold."""
    best = (spans[:, :, None] * coefficients[:, None]).max(axis=1)
    narrowed = spans.copy()
    for at, own in enumerate(coefficients):
        others = best[:at].sum(axis=0) + best[at + 1 :].sum(axis=0)
        edges = np.divide(-others, own, out=np.zeros(len(own)), where=own != 0)
        for side, sign in enumerate((-1.0, 1.0)):
            limits = np.where(sign * own < 0, sign * edges, np.inf)
            order = np.argsort(limits)
            rank = np.searchsorted(np.cumsum(weights[order]), spare * (1 + 1e-12), side="right")
            limit = np.r_[limits[order], np.inf][rank]
            margin = float(tolerance(1e-4, abs(limit), np.ptp(edges)))
            narrowed[at, side] = sign * min(sign * spans[at, side], limit + margin)
    return np.clip(narrowed, spans[:, :1], spans[:, 1:])


def _needs_bound(what: str, term: Term) -> ModelError:
    return ModelError(
        what,
        where=term,
        because="a chance constraint with uncertain coefficients derives its big-M from the bounds",
        remedy="add constraints that bound it, as tightly as you can",
    )
