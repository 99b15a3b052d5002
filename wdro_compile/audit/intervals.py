"""Declared expressions in intervals of mpmath's numbers, which neither overflow nor underflow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from wdro_compile.audit.second_stage import linear_program
from wdro_compile.audit.walk import Walk
from wdro_compile.language.recourse import Recourse

_LARGEST_EXPONENT = 1e18  # beyond it even mpmath's exponential is too costly


class Undefined(ArithmeticError):
    """A function's argument lies wholly outside its domain."""


@dataclass(frozen=True)
class Enclosure:
    """An interval that holds the true value."""

    low: Any = -mpmath.inf
    high: Any = mpmath.inf

    @staticmethod
    def around(value: Any, relative: float = 0.0, absolute: float = 0.0) -> Enclosure:
        centre = mpmath.mpf(value)
        if not mpmath.isfinite(centre):
            return Enclosure() if mpmath.isnan(centre) else Enclosure(centre, centre)
        error = relative * abs(centre) + absolute
        return Enclosure(centre - error, centre + error)

    @property
    def middle(self) -> Any:
        """The centre, or the finite end if there is only one."""
        ends = [end for end in (self.low, self.high) if mpmath.isfinite(end)] or [self.low]
        return sum(ends) / len(ends)

    def excludes(self, value: float, tolerance: float = 0.0) -> bool:
        return bool(value < self.low - tolerance or value > self.high + tolerance)

    def __add__(self, other: Enclosure) -> Enclosure:
        return _hull([self.low + other.low, self.high + other.high])

    def __neg__(self) -> Enclosure:
        return Enclosure(-self.high, -self.low)

    def __sub__(self, other: Enclosure | float) -> Enclosure:
        return self + -(other if isinstance(other, Enclosure) else Enclosure.around(other))

    def __mul__(self, other: Enclosure) -> Enclosure:
        if Enclosure() in (self, other):  # it may be undefined, so not even zero times it is known
            return Enclosure()
        return _hull([a and b and a * b for a in self.ends for b in other.ends])

    def __abs__(self) -> Enclosure:
        return Enclosure(max(self.low, -self.high, mpmath.mpf(0)), max(self.high, -self.low))

    def __float__(self) -> float:
        return float(self.middle) if self.high - self.low < mpmath.inf else math.nan

    def __str__(self) -> str:
        return str(mpmath.nstr(self.middle, 9))

    @property
    def ends(self) -> tuple[Any, Any]:
        return self.low, self.high


class IntervalWalk(Walk):
    """Each number in an expression counts as uncertain by `precision` of its size."""

    unknown = Enclosure()

    def __init__(self, given: Mapping[Any, Enclosure], precision: float) -> None:
        super().__init__(given)
        self._precision = precision

    def number(self, node: Any) -> Enclosure:
        return Enclosure.around(node._to_mpmath(53), self._precision)

    def operand(self, node: Any) -> Any:
        return or_unknown(self.value, node)

    def power(self, base: Enclosure, exponent: sp.Expr) -> Enclosure:
        if not exponent.is_Number:
            return _exponential(self.value(exponent) * _logarithm(base))
        degree = float(exponent)
        if degree % 2 == 0:
            base = abs(base)
        elif degree % 1 and not _is_in_domain(base):
            return self.unknown
        if degree < 0 and base.low <= 0 <= base.high:
            is_one_sided = base.low == 0 and base.high > 0
            return Enclosure(base.high**degree) if is_one_sided else self.unknown
        return _hull([base.low**degree, base.high**degree])

    def largest(self, values: Sequence[Enclosure]) -> Enclosure:
        return Enclosure(max(v.low for v in values), max(v.high for v in values))

    def piecewise(self, branches: Sequence[tuple[Any, Any]]) -> Enclosure:
        ends = []
        for expression, condition in branches:
            margin = self.margin(condition)
            if margin.high >= 0:
                ends += self.operand(expression).ends
            if margin.low >= 0:
                return _hull(ends)
        return self.unknown

    def function(self, head: Any, arguments: Sequence[Enclosure]) -> Enclosure:
        if head in (sp.exp, sp.log) and len(arguments) == 1:
            return (_exponential if head is sp.exp else _logarithm)(*arguments)
        if not all(abs(argument).high < _LARGEST_EXPONENT for argument in arguments):
            return self.unknown
        # The intervals are narrow, so sympy's values at three points in them show the range.
        points = zip(*((a.low, a.middle, a.high) for a in arguments), strict=True)
        try:
            found = _hull([mpmath.mpf(float(head(*map(sp.Float, point)))) for point in points])
        except (TypeError, ValueError, ArithmeticError):
            return self.unknown
        return found * self.number(sp.S.One) if abs(found).high < mpmath.inf else self.unknown

    def second_stage(self, node: Recourse) -> Enclosure:
        program = linear_program(node, self)
        if program is None:
            return self.unknown
        costs, sides = (
            np.array([(e.low, e.high) for e in part], float).reshape(-1, 2)
            for part in (program.costs, program.sides)
        )
        optimum = program.optimum(costs.mean(axis=1), sides.mean(axis=1))
        if optimum is None:
            return self.unknown
        error = np.abs(optimum.decisions) @ np.ptp(costs, axis=1)
        error += np.abs(optimum.prices) @ np.ptp(sides, axis=1)
        found: Enclosure = Enclosure.around(optimum.value, absolute=error) + program.offset
        return found


def or_unknown(evaluate: Callable[[Any], Enclosure], node: Any) -> Enclosure:
    """Outside a domain the compiler's own conventions hold, so nothing is concluded there."""
    try:
        return evaluate(node)
    except Undefined:
        return Enclosure()


def _hull(ends: Sequence[Any]) -> Enclosure:
    return Enclosure() if any(map(mpmath.isnan, ends)) else Enclosure(min(ends), max(ends))


def _is_in_domain(argument: Enclosure) -> bool:
    """Of a root or a logarithm. False where rounding decides it."""
    if argument.high < 0:
        raise Undefined
    return bool(argument.low >= 0)


def _logarithm(argument: Enclosure) -> Enclosure:
    return Enclosure(*map(mpmath.log, argument.ends)) if _is_in_domain(argument) else Enclosure()


def _exponential(argument: Enclosure) -> Enclosure:
    low = min(argument.low, _LARGEST_EXPONENT) if argument.low > -_LARGEST_EXPONENT else -math.inf
    high = max(argument.high, -_LARGEST_EXPONENT) if argument.high < _LARGEST_EXPONENT else math.inf
    return Enclosure(mpmath.exp(low), mpmath.exp(high))
