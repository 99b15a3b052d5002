"""Sets whose support functions have a closed form: intervals, small polyhedra and balls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import ClosedForm, applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.atoms.maximum import inside_absolute
from wdro_compile.atoms.norm import PNorm, powers_summed
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.quadratic import completed_squares
from wdro_compile.conic.vertices import vertices_and_rays
from wdro_compile.explain.abridge import places
from wdro_compile.explain.infimum import Infimum, tidied
from wdro_compile.explain.lagrangian import Slopes
from wdro_compile.language.extrema import Max
from wdro_compile.language.norms import dual_exponent

_FEW_VERTICES = 8

Bounds = Mapping[Variable, Interval]


@dataclass(frozen=True)
class NormBall:
    """‖rows‖ₚ ≤ radius."""

    p: float
    rows: Sequence[Polynomial]
    radius: float

    def support_function(self, slopes: Sequence[Any], _scale: Any) -> ClosedForm:
        is_maximum = self.p == 1 or len(slopes) == 1
        dual = PNorm(dual_exponent(self.p))
        size = Max(map(sp.Abs, slopes)) if is_maximum else dual.to_sympy(slopes)
        return ClosedForm(rational(self.radius) * size)


def ball(condition: Condition) -> NormBall | None:
    """The ball or ellipsoid that a condition describes, if it is one."""
    size, level = -condition.slack.varying, condition.slack.constant
    scale, factor = size.single() or (0.0, None)
    absolutes = [inside_absolute(m[0]) if len(m) == 1 else None for m in size.terms]
    if factor and (norm := applied(factor, PNorm)):
        p, rows, level = norm[0].p, list(norm[1]), (level / scale) ** norm[0].p
    elif all(absolutes):
        p, rows = 1.0, [c * z for c, z in zip(size.terms.values(), absolutes, strict=True) if z]
    elif powers := powers_summed(size):
        p, rows = powers
    elif (squares := completed_squares(size)) and squares[1].is_constant:
        p, rows, level = 2.0, squares[0], level - squares[1].constant
    else:
        return None
    level -= sum(abs(row.constant) ** p for row in rows if row.is_constant)
    rows = sorted((row for row in rows if not row.is_constant), key=places)
    if not all(row.is_affine() for row in rows):
        return None
    return NormBall(p, rows, max(level, 0.0) ** (1 / p))


def polyhedron(
    bounds: Bounds, conditions: Sequence[Condition], sides: Sequence[Condition], slopes: Slopes
) -> Infimum | None:
    """The support function as a maximum over vertices, where they are few or those of a simplex."""
    if not conditions:
        ((variable, interval),) = bounds.items()
        return _interval(interval, slopes[variable])
    if not all(condition.slack.is_affine() for condition in conditions):
        return None
    if len(conditions) == 1:
        for sign in (1, -1) if conditions[0].is_equality else (1,):
            if simplex := _simplex(bounds, sign * conditions[0].slack, conditions[0], slopes):
                return simplex
    rows = [*conditions, *sides]
    if len(bounds) >= _FEW_VERTICES or len(rows) > 2 * _FEW_VERTICES:
        return None
    generators = vertices_and_rays(
        np.array([[-row.slack.terms.get((v,), 0.0) for v in slopes] for row in rows]),
        np.array([row.slack.constant for row in rows]),
        np.array([row.is_equality for row in rows]),
        _FEW_VERTICES,
    )
    if generators is None or not len(generators[0]):
        return None

    def along(direction: Sequence[float]) -> Any:
        return sp.Add(*(rational(d) * y for d, y in zip(direction, slopes.values(), strict=True)))

    vertices, rays = generators
    slants = dict.fromkeys(along((ray / np.abs(ray).max()).tolist()) for ray in rays)
    domain = []
    for slant in slants:
        if -slant not in slants:
            domain.append(tidied(slant <= 0))
        elif not slant.could_extract_minus_sign():
            domain.append(sp.Eq(slant, 0))
    return Infimum(Max(map(along, vertices.tolist())), tuple(domain))


def _interval(interval: Interval, slope: sp.Symbol) -> Infimum:
    ends = [rational(end) * slope for end in interval if math.isfinite(end)]
    if len(ends) == 2:
        return Infimum(Max(ends))
    if ends:
        return Infimum(ends[0], (slope <= 0 if math.isfinite(interval.low) else slope >= 0,))
    return Infimum(sp.S.Zero, (sp.Eq(slope, 0),))


def _simplex(bounds: Bounds, slack: Polynomial, cut: Condition, slopes: Slopes) -> Infimum | None:
    """The corner that the half-space slack ≥ 0 cuts off a box, or its face for an equality."""
    rates = {variable: -slack.terms[variable,] for variable in bounds}
    corner = {v: bounds[v].low if rate > 0 else bounds[v].high for v, rate in rates.items()}
    spare = slack.constant - sum(rate * corner[v] for v, rate in rates.items())
    edges = {variable: spare / rate for variable, rate in rates.items()}
    is_clipped = any(abs(edge) > bounds[v].high - bounds[v].low for v, edge in edges.items())
    if not 0 <= spare < math.inf or is_clipped:
        return None
    steps = [rational(edge) * slopes[variable] for variable, edge in edges.items()]
    start = sp.Add(*(rational(end) * slopes[variable] for variable, end in corner.items()))
    return Infimum(start + Max(steps if cut.is_equality else [0, *steps]))
