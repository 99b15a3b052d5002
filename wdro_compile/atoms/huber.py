"""The Huber function: z²/2 for |z| ≤ δ, continued by its tangents."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom, ClosedForm
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import Polynomial, is_same, number
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.cells import Cell, direction, extent
from wdro_compile.atoms.maximum import absolute, maximum
from wdro_compile.atoms.quadratic import multiplied_out
from wdro_compile.atoms.rule import Example, Rule, U
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class Huber(Atom):
    delta: float

    name = "Huber function"
    curvature = CONVEX
    monotonicity = BY_MAGNITUDE

    def value(self, arguments: Sequence[Floats]) -> Floats:
        size = np.abs(arguments[0])
        return np.where(size <= self.delta, size**2 / 2, self.delta * (size - self.delta / 2))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [np.clip(arguments[0], -self.delta, self.delta)]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        # The least inner²/2 + δ·|z − inner|.
        inner, excess = site.variable(), site.variable()
        site.nonnegative(excess - arguments[0] + inner)
        site.nonnegative(excess + arguments[0] - inner)
        site.cone(ROTATED, [result - self.delta * excess, 2.0, inner])

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return self.delta * absolute(arguments[0], Region())

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        (y,) = slopes
        return ClosedForm(y**2 / (2 * scale), (sp.Abs(y) <= scale * number(self.delta),))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        z, delta = arguments[0], number(self.delta)
        return sp.Piecewise((z**2 / 2, abs(z) <= delta), (delta * (abs(z) - delta / 2), True))


@dataclass(frozen=True)
class _Bend:
    """A function of a line that is `size`·line² on a stretch, and continued by its tangents.

    It is level in the middle of the stretch, or with `is_rising` at its start.
    """

    stretch: Interval
    size: float
    is_rising: bool = False

    def function(self, line: Polynomial, source: Any) -> Polynomial:
        low, high = self.stretch
        if math.isfinite(high - low) and not self.is_rising:
            return 2 * self.size * Huber((high - low) / 2).of([line - self._centre], source)
        hinge = maximum([line - low if math.isfinite(low) else high - line, Polynomial({})])
        if math.isfinite(high - low):
            return 2 * self.size * Huber(high - low).of([hinge], source)
        return self.size * AbsolutePower(2.0).of([hinge], source)

    def on(self, cell: Interval, line: Polynomial) -> Polynomial:
        """The polynomial that `function` equals on a cell."""
        low, high = self.stretch
        z = line - self._centre
        if _reaches(cell.low, high) or _reaches(low, cell.high):
            edge = (high if _reaches(cell.low, high) else low) - self._centre
            return self.size * edge * (2 * z - edge)
        return self.size * z * z

    @property
    def _centre(self) -> float:
        ends = [end for end in self.stretch if math.isfinite(end)]
        return ends[0] if self.is_rising else sum(ends) / len(ends)


def straightened(
    found: list[Cell], box: Region, rounding: float, is_composed: bool, source: Any
) -> tuple[Polynomial, list[Cell]]:
    """Huber functions and squared hinges that take the bends out of the cells, and what is left.

    This covers every function that is piecewise quadratic along the line that the cells divide.

    Args:
        rounding: The relative precision of the cells' widths.
        is_composed: The line stands for a convex function, so each bend must rise with it.
    """
    line = direction(condition.slack for cell in found for condition in cell.conditions)
    if not line:
        return Polynomial({}), found
    if is_composed and max(line.terms.values()) < 0:
        line = -line
    square = line * line
    lead = max(square.terms, key=len)
    values = [multiplied_out(cell.value) for cell in found]
    sizes = [value.terms.get(lead, 0.0) / square.terms[lead] for value in values]
    if all(is_same(size, sizes[0]) for size in sizes):
        return Polynomial({}), found
    stretches = [extent(line, cell.conditions, box) for cell in found]
    bends = _joined(map(_Bend, stretches, sizes))
    if is_composed:
        bends = [replace(bend, is_rising=True) for bend in bends]

    def difference(first: Polynomial, second: Polynomial) -> Polynomial:
        return Polynomial.sum([first, -second], rounding)

    rests: list[Polynomial] = []
    for value, stretch in zip(values, stretches, strict=True):
        rest = Polynomial.sum([value, *(-bend.on(stretch, line) for bend in bends)], rounding)
        if is_same(*stretch):  # at a single point, a bend changes nothing
            z = line - stretch.low
            rest = difference(rest, rest.terms.get(lead, 0.0) / square.terms[lead] * z * z)
        rests.append(next((known for known in rests if not difference(known, rest)), rest))
    cells = [Cell(cell.conditions, rest) for cell, rest in zip(found, rests, strict=True)]
    return Polynomial.sum(bend.function(line, source) for bend in bends), cells


def _joined(bends: Iterable[_Bend]) -> list[_Bend]:
    """The bends that have a size and a width, with equal neighbours as one."""
    joined: list[_Bend] = []
    for bend in sorted(bends, key=lambda bend: bend.stretch):
        if not bend.size or is_same(*bend.stretch):
            continue
        last = joined[-1] if joined else None
        if last and is_same(last.size, bend.size) and _reaches(last.stretch.high, bend.stretch.low):
            high = max(last.stretch.high, bend.stretch.high)
            joined[-1] = _Bend(Interval(last.stretch.low, high), last.size)
        else:
            joined.append(bend)
    return [bend for bend in joined if bend.stretch != Interval()]


def _reaches(value: float, edge: float) -> bool:
    return value >= edge or is_same(value, edge)


RULE = Rule(
    name="Huber function",
    shape="convex; increases with the absolute value; Lipschitz",
    examples=lambda: [Example(Huber(1.0).to_sympy([U - 1]))],
)
