"""A continuous `Piecewise` of affine pieces, read as a maximum of minima.

If f equals fᵢ on the convex cell i, then f = maxᵢ min {fⱼ : fⱼ ≥ fᵢ on cell i}. A convex f comes
out as a plain maximum, and a concave one as a plain minimum. Quadratic pieces have their bends
taken out first.
"""

import itertools
from dataclasses import replace
from typing import Any

import sympy as sp

from wdro_compile.algebra.polynomial import Application, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.cells import Cell, NotPolyhedral, cells, extent, is_empty
from wdro_compile.atoms.huber import straightened
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V

_JUMP = 1e-11  # relative to the pieces' constants; a smaller step is rounding


def _match(node: Any, reader: Reading) -> Polynomial:
    box = Region(reader.region.bounds)
    try:
        curved, found = straightened(cells(node, reader), box, node)
        rises = (cell.value - found[0].value for cell in found)
        if any(isinstance(factor, Application) for rise in rises for factor in rise.factors()):
            raise NotPolyhedral("its pieces are neither affine, nor quadratic in what it compares")
        _check_continuity(found, box)
    except NotPolyhedral as reason:
        return reader.unknown(
            node,
            str(reason),
            "write it with Max, Min and Abs, or use ball.max_probability for an indicator",
        )
    found = [cell for cell in found if not _is_flat(cell, box)] or found
    values = list(dict.fromkeys(cell.value for cell in found))
    groups = {
        tuple(value for value in values if _gap(value, cell.value, cell, box)[0] >= 0): None
        for cell in found
    }
    # A minimum over more pieces is never the larger one.
    needed = [group for group in groups if not any(set(other) < set(group) for other in groups)]
    minima = (-maximum((-value for value in group), source=node) for group in needed)
    return curved + maximum(minima, source=node)


def _is_flat(cell: Cell, box: Region) -> bool:
    """Whether it lies within a boundary, where its neighbours have the same value."""
    return is_empty(
        tuple(replace(c, is_strict=True) for c in cell.conditions if c.slack.varying), box
    )


def _gap(upper: Polynomial, lower: Polynomial, cell: Cell, box: Region) -> tuple[float, float]:
    """The range of upper − lower over the cell, with rounding errors taken for zero."""
    rounding = _JUMP * (abs(upper.constant) + abs(lower.constant))
    low, high = (
        0.0 if abs(end) <= rounding else end for end in extent(upper - lower, cell.conditions, box)
    )
    return low, high


def _check_continuity(found: list[Cell], box: Region) -> None:
    for first, second in itertools.combinations(found, 2):
        border = tuple(replace(c, is_strict=False) for c in first.conditions + second.conditions)
        if first.value == second.value or is_empty(border, box):
            continue
        if any(_gap(first.value, second.value, Cell(border, first.value), box)):
            raise NotPolyhedral(
                f"it is not continuous where `{first.value}` meets `{second.value}`"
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
