"""Bound, for each sample, a chance constraint's relation over the decisions that are allowed."""

import math
from collections.abc import Sequence

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import DECISION, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import Term
from wdro_compile.tolerances import CANCELLATION, COUNTING, tolerance

_ROUNDS = 3
_MOST_WORK = 10_000_000  # coefficients, over all pairs of samples that are compared
_SHY = 1 - 1e-4  # keeps a big-M clear of the solver's tolerance
_LOOSEST = 1e7  # times the relation's own size; MILP solvers cut off optima beyond this


def safety_ranges(
    safeties: Sequence[Polynomial],
    points: Points,
    weights: Floats,
    spare: float,
    feasible: Region,
    term: Term,
) -> tuple[Floats, Floats]:
    """By relation and sample, the least and the largest safety, if at most `spare` weight fails."""
    groups, nothing = [safety.grouped(DECISION) for safety in safeties], Polynomial({})
    actives = [*dict.fromkeys(active for own in groups for active in own)]
    tables = np.array([[points.value(own.get(a, nothing)) for a in actives] for own in groups])
    spans = np.array([feasible.range(product(active), tight=True) for active in actives])
    if (spans[:, 0] > spans[:, 1]).any():
        return 0 * tables[:, 0], 0 * tables[:, 0]  # the model is infeasible anyway
    for active, (low, high) in zip(actives, spans, strict=True):
        if math.isinf(high - low):
            sides = ["a lower"] * math.isinf(low) + ["an upper"] * math.isinf(high)
            raise _needs_bound(f"the decision {active[0]} needs {' and '.join(sides)} bound.", term)
    for _ in range(_ROUNDS):
        for coefficients in tables:
            (used,) = np.nonzero(coefficients.any(axis=1))
            spans[used] = _narrowed(spans[used], coefficients[used], weights, spare)
    ends = spans[:, :, None] * tables[:, :, None]
    for safety, own, sizes in zip(safeties, groups, np.abs(ends).max(axis=(2, 3)), strict=True):
        if () in own and sizes.max() > _LOOSEST * typical_safety(safety, points, feasible):
            loosest = actives[int(sizes.argmax())][0]
            raise _needs_bound(f"the decision {loosest} needs a tighter bound.", term)
    lowest, highest = ends.min(axis=2).sum(axis=1), ends.max(axis=2).sum(axis=1)
    return _beside_safe_samples(lowest, tables.transpose(0, 2, 1), spans, weights, spare), highest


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


def _beside_safe_samples(
    lowest: Floats, rows: Floats, spans: Floats, weights: Floats, spare: float
) -> Floats:
    """Higher lower bounds. Keeping one sample safe limits how unsafe another can be, and all but
    `spare` of those limits must hold (Song, Luedtke and Küçükyavuz)."""
    relations, samples = np.nonzero(lowest < 0)
    worst = lowest.argmin(axis=0)
    kept = np.argsort(lowest.min(axis=0))[: _MOST_WORK // max(len(samples) * len(spans), 1)]
    if weights[kept].sum() <= spare or not samples.size:
        return lowest
    unsafe = rows[relations, samples]
    rises = np.transpose([_rise(unsafe, rows[worst[j], j], spans) for j in kept])
    # An unsafe sample has used up its own weight.
    rises[samples[:, None] == kept] = np.inf
    order = np.argsort(-rises, axis=1)
    is_beyond = np.cumsum(weights[kept][order], axis=1) > spare + COUNTING * weights.min()
    rise = np.where(is_beyond, np.take_along_axis(rises, order, axis=1), 0.0).max(axis=1)
    raised = lowest.copy()
    raised[relations, samples] = np.minimum(lowest[relations, samples] + _SHY * rise, 0.0)
    return raised


def _rise(rows: Floats, safe: Floats, spans: Floats) -> Floats:
    """What  safe·x ≥ 0  adds to the least value of each  row·x  on a box: a continuous knapsack."""
    low, high = spans.T
    missing = -np.where(rows < 0, high, low) @ safe
    steps = np.where(rows < 0, low - high, high - low)
    gains = np.maximum(steps * safe, 0.0)
    rates = np.divide(steps * rows, gains, out=np.zeros_like(gains), where=gains > 0)
    order = np.argsort(rates, axis=1)
    gains, rates = (np.take_along_axis(table, order, axis=1) for table in (gains, rates))
    missing -= CANCELLATION * (np.abs(spans).max(axis=1) @ np.abs(safe))
    taken = np.clip(missing[:, None] - (np.cumsum(gains, axis=1) - gains), 0.0, gains)
    return np.asarray((taken * rates).sum(axis=1))


def _needs_bound(what: str, term: Term) -> ModelError:
    return ModelError(
        what,
        where=term,
        because="a chance constraint with uncertain coefficients derives its big-M from the bounds",
        remedy="add constraints that bound it, as tightly as you can",
    )
