"""Cut a `Piecewise` into polyhedral cells, on each of which it is one smooth expression."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import Application, applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.interior import inner_point
from wdro_compile.algebra.interval import Interval, is_same_place
from wdro_compile.algebra.polynomial import Factor, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.maximum import Maximum, absolute
from wdro_compile.atoms.quadratic import SumOfSquares, completed_squares, squared_parts

Conditions = tuple[Condition, ...]
Read = Callable[[Any], Polynomial]


class NotPolyhedral(Exception):
    """The conditions do not cut the whole region into polyhedra. Its argument says why."""


@dataclass(frozen=True)
class Cell:
    conditions: Conditions
    value: Polynomial


def cells(node: Any, read: Read, box: Region) -> list[Cell]:
    """The nonempty cells of a `Piecewise`."""
    found: list[Cell] = []
    remaining: list[Conditions] = [()]
    for value, condition in node.args:
        inside = _intersections(remaining, _polyhedra(condition, read, box), box)
        for case in _cases(read(value)) if inside else ():
            found += [Cell(c, case.value) for c in _intersections(inside, [case.conditions], box)]
        remaining = _intersections(remaining, _polyhedra(sp.Not(condition), read, box), box)
    if remaining:
        raise NotPolyhedral("its conditions leave some values out")
    if not all(math.isfinite(c) for cell in found for c in cell.value.terms.values()):
        raise NotPolyhedral("one of its pieces is infinite or undefined")
    return found


def extent(polynomial: Polynomial, conditions: Conditions, box: Region) -> Interval:
    """The range of an affine form over the closure of a nonempty polyhedron."""
    line = direction([polynomial, *(condition.slack for condition in conditions)])
    if line is None:
        region = box.restricted(conditions)
        return Interval(region.least(polynomial).value, -region.least(-polynomial).value)
    slope = polynomial.varying.ratio_to(line) or 0.0
    along = _stretch(line, conditions, box).times(Interval(slope, slope))
    return Interval.sum([along, Interval(polynomial.constant, polynomial.constant)])


def is_empty(conditions: Conditions, box: Region) -> bool:
    line = direction(condition.slack for condition in conditions)
    if line is None:
        return inner_point(box, conditions) is None
    if any(c.slack.is_constant and not c.is_trivial for c in conditions):
        return True
    low, high = _stretch(line, conditions, box)
    if not is_same_place(low, high):
        return low > high
    return any(c.is_strict and extent(c.slack, conditions, box).high <= 0 for c in conditions)


def direction(forms: Iterable[Polynomial]) -> Polynomial | None:
    """One form that all are affine in, if there is one. Then intervals do a solver's work."""
    varying = [form.varying for form in forms if not form.is_constant]
    line = varying[0] if varying else Polynomial({})
    return line if all(form.ratio_to(line) for form in varying) else None


def _stretch(line: Polynomial, conditions: Conditions, box: Region) -> Interval:
    stretch = box.range(line)
    for condition in conditions:
        if slope := condition.slack.varying.ratio_to(line):
            edge = -condition.slack.constant / slope
            stretch = stretch.meet(
                Interval(edge, math.inf) if slope > 0 else Interval(-math.inf, edge)
            )
    return stretch


def _intersections(
    first: Sequence[Conditions], second: Sequence[Conditions], box: Region
) -> list[Conditions]:
    return [a + b for a in first for b in second if not (b and is_empty(a + b, box))]


def _polyhedra(condition: Any, read: Read, box: Region) -> list[Conditions]:
    """A condition as a union of polyhedra."""
    if isinstance(condition, sp.Not) and isinstance(condition.args[0], sp.And | sp.Or):
        dual = sp.Or if isinstance(condition.args[0], sp.And) else sp.And
        return _polyhedra(dual(*map(sp.Not, condition.args[0].args)), read, box)
    if condition in (sp.true, sp.false):
        return [()] if condition is sp.true else []
    if isinstance(condition, sp.Or):
        return [found for part in condition.args for found in _polyhedra(part, read, box)]
    if isinstance(condition, sp.And):
        union: list[Conditions] = [()]
        for part in condition.args:
            union = _intersections(union, _polyhedra(part, read, box), box)
        return union
    if not isinstance(condition, sp.Le | sp.Lt | sp.Ge | sp.Gt):
        raise NotPolyhedral(
            partial("its condition `{}` is not made of inequalities".format, condition)
        )
    cases = _cases(_without_square(read(condition.gts) - read(condition.lts)))
    is_strict = isinstance(condition, sp.Lt | sp.Gt)
    union = [(*case.conditions, Condition(case.value, is_strict)) for case in cases]
    if any(isinstance(f, Application) for found in union for c in found for f in c.slack.factors()):
        raise NotPolyhedral(partial("its condition `{}` is not piecewise affine".format, condition))
    return union


def _without_square(slack: Polynomial) -> Polynomial:
    """c² − z² has the sign of c − |z|."""
    for sign in () if slack.is_affine() else (1, -1):
        size, level = -sign * slack.varying, sign * slack.constant
        if (squares := completed_squares(size)) and squares[1].is_constant:
            size, level = SumOfSquares().of(squares[0]), level - squares[1].constant
        scale, factor = size.single() or (0.0, None)
        if factor and scale > 0 and level >= 0 and (found := applied(factor, AbsolutePower)):
            return sign * (math.pow(level / scale, 1 / found[0].p) - absolute(found[1][0]))
    return slack


def _cases(polynomial: Polynomial) -> list[Cell]:
    """The polynomial with each maximum, bare or squared, replaced by its largest argument."""
    squared = (
        f for square in polynomial.factors() for z in squared_parts(square) for f in z.factors()
    )
    for factor in (*polynomial.factors(), *squared):
        if (found := applied(factor, Maximum)) and all(_is_flat(a) for a in found[1]):
            break
    else:
        return [Cell((), polynomial)]
    cases = []
    for winner in found[1]:
        leads = tuple(Condition(winner - rival) for rival in found[1] if rival is not winner)
        chosen = _with(polynomial, factor, winner)
        cases += [Cell(leads + case.conditions, case.value) for case in _cases(chosen)]
    return cases


def _with(polynomial: Polynomial, old: Factor, new: Polynomial) -> Polynomial:
    def image(factor: Factor) -> Polynomial:
        if parts := squared_parts(factor):
            return SumOfSquares().of([_with(z, old, new) for z in parts])
        return new if factor == old else Polynomial.of(factor)

    return polynomial.replaced(image)


def _is_flat(polynomial: Polynomial) -> bool:
    return not any(isinstance(factor, Application) for factor in polynomial.factors())
