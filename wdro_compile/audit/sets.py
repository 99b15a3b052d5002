"""Compare a compiled support or event with the declared one, along rays from the samples.

A relation may be restated, so its two forms share their sign and not their values. The search
closes in on the compiled boundary, and asks the declared set about both sides of it.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.audit.compiled import Compiled, at_rows, in_support
from wdro_compile.audit.decisions import PRECISION
from wdro_compile.audit.floats import FloatWalk
from wdro_compile.audit.intervals import Enclosure, IntervalWalk, or_unknown
from wdro_compile.audit.losses import SampledTerm
from wdro_compile.audit.mismatch import mismatch
from wdro_compile.transport.support import Support

_RAYS = np.arange(6)
_LADDER = np.r_[0.0, np.geomspace(2.0**-10, 2.0**20, 63)]  # in units of the samples' spread
_LADDERS = np.tile(_LADDER, (len(_RAYS), 1))
_SUBDIVISION = np.linspace(0, 1, 64)
_REFINEMENTS = 2
_AGREEMENT = 1e-5  # of the spread, or of the way from the sample if that is longer
_MOST_DOUBTS = 3

_Membership = Callable[[Floats], Any]


def check_support(sampled: SampledTerm) -> None:
    support, ball = sampled.part.space.support, sampled.term.ambiguity
    lower, upper, others = _declared_bounds(ball.symbols, ball.support)
    is_box = not others and not support.region.conditions
    if is_box and (lower, upper) == (support.lower.tolist(), support.upper.tolist()):
        return

    def declared(table: Floats) -> Any:
        walk = FloatWalk(dict(zip(ball.symbols, table.T, strict=True)), len(table))
        margins = np.minimum(table - lower, upper - table).min(axis=1)
        return functools.reduce(np.minimum, map(walk.margin, others), margins)

    def compiled(table: Floats) -> Any:
        return in_support(support, table)

    for box, is_inside in _doubts(sampled, declared, compiled, None):
        walk = IntervalWalk(box, PRECISION)
        margins = [(relation, or_unknown(walk.margin, relation)) for relation in others]
        for (symbol, value), low, high in zip(box.items(), lower, upper, strict=True):
            margins += [
                (f"{symbol} >= {low:g}", value - low),
                (f"{symbol} <= {high:g}", -value - -high),
            ]
        culprit, margin = min(margins, key=lambda pair: pair[1].high if is_inside else pair[1].low)
        if margin.high < 0 if is_inside else margin.low > 0:
            where = culprit if is_inside else list(ball.support)
            raise mismatch("a support was compiled wrongly", where, _sides(box, margin, is_inside))


def check_event(sampled: SampledTerm, reduction: Reduction, fixed: Mapping[Any, float]) -> None:
    term, support = reduction.term, reduction.space.support

    def declared(table: Floats) -> Any:
        columns = zip(term.ambiguity.symbols, table.T, strict=True)
        return FloatWalk({**fixed, **dict(columns)}, len(table)).margin(term.body)

    def compiled(table: Floats) -> Any:
        values = Compiled(at_rows(support, table)).integrand(reduction)
        return np.broadcast_to(values != 0, len(table))

    for box, is_inside in _doubts(sampled, declared, compiled, support):
        given = {symbol: Enclosure.around(value, PRECISION) for symbol, value in fixed.items()}
        margin = or_unknown(IntervalWalk(given | box, PRECISION).margin, term.body)
        if margin.high < 0 if is_inside else margin.low > 0:
            because = _sides(box, margin, is_inside)
            raise mismatch("an event was compiled wrongly", term.body, because)


def _declared_bounds(
    symbols: Sequence[sp.Symbol], relations: Sequence[Any]
) -> tuple[list[float], list[float], list[Any]]:
    """What the assumptions and the comparisons of a symbol with a number allow, and the rest."""
    lower = {s: 0.0 if s.is_extended_nonnegative else -math.inf for s in symbols}
    upper = {s: 0.0 if s.is_extended_nonpositive else math.inf for s in symbols}
    others, number = [], FloatWalk({}).value
    for relation in relations:
        if isinstance(relation, sp.Le | sp.Lt | sp.Ge | sp.Gt):
            larger, smaller = relation.args[:: 1 if isinstance(relation, sp.Ge | sp.Gt) else -1]
            if larger.is_Symbol and smaller.is_Number:
                lower[larger] = max(lower[larger], number(smaller))
                continue
            if smaller.is_Symbol and larger.is_Number:
                upper[smaller] = min(upper[smaller], number(larger))
                continue
        others.append(relation)
    return list(lower.values()), list(upper.values()), others


def _doubts(
    sampled: SampledTerm, declared: _Membership, compiled: _Membership, within: Support | None
) -> list[tuple[dict[Any, Enclosure], bool]]:
    """Small boxes about points on which the sets differ, and whether the compiled one has them."""
    table, part = sampled.table, sampled.part
    width = table.shape[1]
    moves = np.abs(part.space.norm.unscaled(np.full((1, width), part.radius)))[0]
    units = table.max(axis=0) - table.min(axis=0) + moves
    starts, directions = table[_RAYS * len(table) // len(_RAYS)], _directions(width) * units

    lengths, tried = _LADDERS, []
    for refinements in range(_REFINEMENTS, -1, -1):
        # By columns, as numpy is slow along the rows of a narrow table.
        columns = (starts.T[..., None] + directions.T[..., None] * lengths).reshape(width, -1)
        is_inside = compiled(columns.T)
        tried.append((columns, is_inside, lengths.ravel()))
        if refinements:
            by_ray = is_inside.reshape(lengths.shape)
            last = (by_ray[:, 1:] != by_ray[:, :-1]).argmax(axis=1)
            near, far = lengths[_RAYS, last, None], lengths[_RAYS, last + 1, None]
            lengths = near + (far - near) * _SUBDIVISION
    columns, is_inside, ways = (np.concatenate(parts, -1) for parts in zip(*tried, strict=True))
    points = columns.T

    margins = declared(points)
    is_doubted = ~np.where(is_inside, margins >= 0, margins < 0)
    if not is_doubted.any():
        return []
    if within is not None:
        is_doubted &= in_support(within, points)
    doubts = np.flatnonzero(is_doubted)
    # The clearest cases first, and last those that floats could not evaluate.
    clarity = np.broadcast_to(np.abs(margins) / (1 + ways), len(points))[doubts]
    found = []
    for at in doubts[np.argsort(-clarity)[:_MOST_DOUBTS]].tolist():
        errors = _AGREEMENT * max(ways[at], 1.0) * units
        sides = zip(
            sampled.term.ambiguity.symbols, points[at].tolist(), errors.tolist(), strict=True
        )
        box = {symbol: Enclosure.around(value, PRECISION, error) for symbol, value, error in sides}
        found.append((box, bool(is_inside[at])))
    return found


@functools.lru_cache(8)
def _directions(width: int) -> Floats:
    """In opposite pairs, with no pattern that a model could share."""
    directions = np.sin(np.outer(_RAYS // 2 + 1, np.arange(1, width + 1) ** 2))
    return np.asarray(directions * (1 - _RAYS % 2 * 2)[:, None])


def _sides(box: Mapping[Any, Enclosure], margin: Enclosure, is_inside: bool) -> str:
    point = ", ".join([f"{symbol} = {value}" for symbol, value in box.items()][:5])
    written, compiled = ("fails", "holds") if is_inside else ("holds", "fails")
    return (
        f"at {point}{', ...' * (len(box) > 5)} it {written} by {abs(margin)} as written, "
        f"and {compiled} as compiled"
    )
