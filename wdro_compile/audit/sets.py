"""Compare a compiled support or event with the declared one, along rays from the samples.

A relation may be restated, so its two forms share their sign and not their values. The search
closes in on the compiled boundary, and asks the declared set about both sides of it. Where
they do share their values, they share their boundaries too, and no search is needed.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Flags, Floats
from wdro_compile.audit.compiled import Compiled, at_rows, in_box, in_support
from wdro_compile.audit.decisions import PRECISION
from wdro_compile.audit.floats import FloatWalk, as_float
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
_WAYS = {sp.Ge: 1, sp.Gt: 1, sp.Le: -1, sp.Lt: -1}  # which put the larger side first
_SAME_VALUE = 1e-9
_MOST_DOUBTS = 3


class _Forms(NamedTuple):
    """One set, as declared and as compiled.

    Attributes:
        margins: The declared side at a table of points: negative outside.
        holds: The compiled side there.
        relations: Those that make the declared boundary, as `conditions` make the compiled one.
    """

    margins: Callable[[Floats, FloatWalk], Any]
    holds: Callable[[Floats, Compiled], Any]
    fixed: Mapping[Any, float]
    relations: Sequence[Any] | None
    conditions: Sequence[Condition]

    def share_boundaries(self, walk: FloatWalk, values: Compiled) -> bool:
        if self.relations is None or len(self.relations) != len(self.conditions):
            return False
        for relation, condition in zip(self.relations, self.conditions, strict=True):
            written, compiled = abs(walk.slack(relation)), abs(values.value(condition.slack))
            if not np.less_equal(abs(written - compiled), _SAME_VALUE * written).all():
                return False
        return True


def check_support(sampled: SampledTerm) -> None:
    support, ball = sampled.part.space.support, sampled.term.ambiguity
    lower, upper, others = _declared_bounds(ball.symbols, ball.support)
    for j in sampled.part.space.discrete.coordinates:
        lower[j], upper[j] = -math.inf, math.inf
    conditions = support.region.conditions
    has_same_box = (lower, upper) == (support.lower.tolist(), support.upper.tolist())
    if has_same_box and not others and not conditions:
        return
    is_free = has_same_box and min(upper) == math.inf == -max(lower)

    def declared(table: Floats, walk: FloatWalk) -> Any:
        margins = [*map(walk.margin, others)]
        if not is_free:
            margins.append(np.minimum(table - lower, upper - table).min(axis=1))
        return functools.reduce(np.minimum, margins or [math.inf])

    def compiled(table: Floats, values: Compiled) -> Any:
        return values.holds(conditions) & (is_free or in_box(support, table))

    forms = _Forms(declared, compiled, {}, others if has_same_box else None, conditions)
    for box, is_inside in _doubts(sampled, forms, None):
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

    forms = _Forms(
        lambda _, walk: walk.margin(term.body),
        lambda _, values: values.integrand(reduction) != 0,
        fixed,
        _relations(term.body),
        [c for summand in reduction.summands for p in summand.pieces for c in p.conditions],
    )
    for box, is_inside in _doubts(sampled, forms, support):
        given = {symbol: Enclosure.around(value, PRECISION) for symbol, value in fixed.items()}
        margin = or_unknown(IntervalWalk(given | box, PRECISION).margin, term.body)
        if margin.high < 0 if is_inside else margin.low > 0:
            because = _sides(box, margin, is_inside)
            raise mismatch("an event was compiled wrongly", term.body, because)


def _relations(event: Any) -> list[Any]:
    if isinstance(event, sp.And | sp.Or | sp.Not):
        return [relation for part in event.args for relation in _relations(part)]
    return [event]


def _declared_bounds(
    symbols: Sequence[sp.Symbol], relations: Sequence[Any]
) -> tuple[list[float], list[float], list[Any]]:
    """What the assumptions and the comparisons of a symbol with a number allow, and the rest."""
    lower = {s: 0.0 if s.is_extended_nonnegative else -math.inf for s in symbols}
    upper = {s: 0.0 if s.is_extended_nonpositive else math.inf for s in symbols}
    others = []
    for relation in relations:
        if (way := _WAYS.get(type(relation))) is not None:
            larger, smaller = relation.args[::way]
            if larger.is_Symbol and smaller.is_Number:
                lower[larger] = max(lower[larger], as_float(smaller))
                continue
            if smaller.is_Symbol and larger.is_Number:
                upper[smaller] = min(upper[smaller], as_float(larger))
                continue
        others.append(relation)
    return list(lower.values()), list(upper.values()), others


def _doubts(
    sampled: SampledTerm, forms: _Forms, within: Support | None
) -> list[tuple[dict[Any, Enclosure], bool]]:
    """Small boxes about points on which the sets differ, and whether the compiled one has them."""
    table, part = sampled.table, sampled.part
    width = table.shape[1]
    moves = np.abs(part.space.norm.unscaled(np.full((1, width), part.radius)))[0]
    units = table.max(axis=0) - table.min(axis=0) + moves
    starts, directions = table[_RAYS * len(table) // len(_RAYS)], _directions(width) * units

    def along(lengths: Floats) -> Any:
        # By columns, as numpy is slow along the rows of a narrow table.
        return (starts.T[..., None] + directions.T[..., None] * lengths).reshape(width, -1).T

    def declared(points: Floats) -> FloatWalk:
        columns = zip(sampled.term.ambiguity.symbols, points.T, strict=True)
        return FloatWalk({**forms.fixed, **dict(columns)}, len(points))

    def compiled(points: Floats) -> tuple[Flags, Compiled]:
        values = Compiled(at_rows(part.space.support, points))
        return np.zeros(len(points), bool) | forms.holds(points, values), values

    lengths, ways, points = _LADDERS, _LADDERS.ravel(), along(_LADDERS)
    walk, (is_inside, values) = declared(points), compiled(points)
    if not forms.share_boundaries(walk, values):
        tried = [(points.T, is_inside, ways)]
        for _ in range(_REFINEMENTS):
            by_ray = tried[-1][1].reshape(lengths.shape)
            last = (by_ray[:, 1:] != by_ray[:, :-1]).argmax(axis=1)
            near, far = lengths[_RAYS, last, None], lengths[_RAYS, last + 1, None]
            lengths = near + (far - near) * _SUBDIVISION
            points = along(lengths)
            tried.append((points.T, compiled(points)[0], lengths.ravel()))
        columns, is_inside, ways = (np.concatenate(parts, -1) for parts in zip(*tried, strict=True))
        points, walk = columns.T, declared(columns.T)

    margins = forms.margins(points, walk)
    is_doubted = ~np.where(is_inside, margins >= 0, margins < 0)
    if not np.count_nonzero(is_doubted):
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
