"""A continuous `Piecewise` of affine pieces, read as a maximum of minima.

If f equals fᵢ on the convex cell i, then f = maxᵢ min {fⱼ : fⱼ ≥ fᵢ on cell i}. A convex f comes
out as a plain maximum, and a concave one as a plain minimum. Quadratic pieces have their bends
taken out first. Any other `Piecewise` can only be evaluated at samples.
"""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.centre import Centre
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.branches import by_branch
from wdro_compile.atoms.cells import Cell, NotPolyhedral, cells, direction, extent, is_empty
from wdro_compile.atoms.composition import Inner, inner_functions
from wdro_compile.atoms.huber import straightened
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V
from wdro_compile.tolerances import ROUNDING

_JUMP = 1e-11  # relative to the pieces' constants; a smaller step is rounding
_REMEDY = (
    "if it is continuous, write it with Max, Min and Abs; a jump in a decision needs a binary "
    "decision, and the mean of an uncertain event's indicator is ball.max_probability(event)"
)


def _match(node: Any, reader: Reading) -> Polynomial:
    box = Region(reader.region.bounds)
    try:
        return _continuous(cells(node, reader.raw, box), box, False, node)
    except NotPolyhedral as reason:
        (because,) = reason.args
    for inner in inner_functions(node, reader):
        if (found := _composed(node, inner, box)) is not None:
            return found
    found = by_branch(node, reader, because, _REMEDY)
    return reader.unknown(node, because, _REMEDY) if found is None else found


def _composed(node: Any, inner: Inner, box: Region) -> Polynomial | None:
    """The `Piecewise` as a function of one curved quantity, such as a norm."""
    box = Region({**box.bounds, inner.variable: box.range(inner.function)})
    try:
        outer = _continuous(cells(node, inner.read, box), box, True, node)
    except NotPolyhedral:
        return None
    return outer.substituted({inner.variable: inner.function})


def _continuous(found: list[Cell], box: Region, is_composed: bool, source: Any) -> Polynomial:
    # Measured from among the break points, the constants are as small as the steps to be seen.
    slacks = [c.slack for cell in found for c in cell.conditions if not c.slack.is_constant]
    centre, rounding = Centre.of(_nearest(slacks)), _precision(slacks, box)
    offset = max((centre.size(c.value) + abs(c.value.constant) for c in found), default=0.0)
    found, box = [_local(cell, centre) for cell in found], _local_box(box, centre)
    curved, found = straightened(found, box, rounding, is_composed, source)
    rises = (cell.value - found[0].value for cell in found)
    if any(isinstance(factor, Application) for rise in rises for factor in rise.factors()):
        raise NotPolyhedral("its pieces are neither affine, nor quadratic in what it compares")

    def gap(upper: Polynomial, lower: Polynomial, cell: Cell) -> list[float]:
        """The range of upper − lower over the cell, with rounding errors taken for zero."""
        least = _JUMP * (abs(upper.constant) + abs(lower.constant))
        least += ROUNDING * (centre.size(upper - lower) + offset)
        ends = extent(upper - lower, cell.conditions, box)
        return [0.0 if abs(end) <= least else end for end in ends]

    for first, second in itertools.combinations(found, 2):
        border = tuple(replace(c, is_strict=False) for c in first.conditions + second.conditions)
        if first.value == second.value or is_empty(border, box):
            continue
        if any(gap(first.value, second.value, Cell(border, first.value))):
            one, other = centre.restored(first.value), centre.restored(second.value)
            raise NotPolyhedral(
                partial("it is not continuous where `{}` meets `{}`".format, one, other)
            )

    found = [cell for cell in found if not _is_flat(cell, box)] or found
    values = list(dict.fromkeys(cell.value for cell in found))
    groups = {
        tuple(value for value in values if gap(value, cell.value, cell)[0] >= 0): None
        for cell in found
    }
    # A minimum over more pieces is never the larger one.
    needed = [group for group in groups if not any(set(other) < set(group) for other in groups)]
    minima = (-maximum((-value for value in group), source=source) for group in needed)
    return centre.restored(curved + maximum(minima, source=source))


def _nearest(slacks: list[Polynomial]) -> list[Polynomial]:
    """Of the boundaries in each direction, the one nearest the origin. Others may be at 10⁹."""
    kept: list[Polynomial] = []
    for slack in sorted(
        slacks, key=lambda s: abs(s.constant) / max(map(abs, s.varying.terms.values()))
    ):
        if not any(slack.varying.ratio_to(other.varying) for other in kept):
            kept.append(slack)
    return kept


def _precision(slacks: list[Polynomial], box: Region) -> float:
    """The relative precision of the cells' widths, which their distance from the origin limits."""
    line = direction(slacks)
    if not line:
        return _JUMP
    edges = [-slack.constant / (slack.varying.ratio_to(line) or math.inf) for slack in slacks]
    places = np.sort([*edges, *filter(math.isfinite, box.range(line))])
    noises, widths = ROUNDING * np.abs(places[1:]), np.diff(places)
    is_real = widths > 1e4 * noises
    return float((noises[is_real] / widths[is_real]).max(initial=_JUMP))


def _local(cell: Cell, centre: Centre) -> Cell:
    conditions = tuple(replace(c, slack=centre.local(c.slack)) for c in cell.conditions)
    return Cell(conditions, centre.local(cell.value))


def _local_box(box: Region, centre: Centre) -> Region:
    moved = {v: Interval(*(end - at for end in box.limits(v))) for v, at in centre.point.items()}
    return Region({**box.bounds, **moved})


def _is_flat(cell: Cell, box: Region) -> bool:
    """Whether it lies within a boundary, where its neighbours have the same value."""
    return is_empty(
        tuple(replace(c, is_strict=True) for c in cell.conditions if c.slack.varying), box
    )


RULE = Rule(
    name="continuous Piecewise",
    shape="that of the maxima, minima, squared hinges and Huber functions that it equals; "
    "its pieces are affine, or quadratic in the one quantity that its conditions compare",
    examples=lambda: [
        Example(sp.Piecewise((-U, U < 0), (U / 2, U < 2), (2 * U - 3, True))),
        Example(sp.Piecewise((U, U <= V), (V, True))),
        Example(sp.Piecewise((U**2, U > 0), (0, True))),
    ],
    heads=(sp.Piecewise,),
    match=_match,
)
