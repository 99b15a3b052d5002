"""Declared expressions in floats, at one point or at an array of them. NaN means "not known"."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats
from wdro_compile.audit.second_stage import linear_program
from wdro_compile.audit.walk import Walk
from wdro_compile.language.recourse import Recourse

_FUNCTIONS = {sp.exp: np.exp, sp.log: np.log, sp.cosh: np.cosh}
_MOST_BITS = 1020  # of a float's exponent
_MOST_PROGRAMS = 4


class FloatWalk(Walk):
    """A walk over `count` points.

    Attributes:
        solved: The only points that have values, once a second stage has been met.
    """

    unknown = math.nan

    def __init__(self, given: Mapping[Any, Any], count: int = 1) -> None:
        super().__init__(given)
        self._count = count
        self.solved: list[int] | None = None

    def number(self, node: Any) -> float:
        if node.is_Integer and node.p.bit_length() < _MOST_BITS:
            return float(node.p)
        if not node.is_Float:
            return float(node) or math.nan
        # `float` is ten times slower, and would take sympy's 5e-435 for zero.
        is_negative, mantissa, exponent, bits = node._mpf_
        if bits > _MOST_BITS or abs(exponent + bits) > _MOST_BITS:
            return math.nan
        return math.ldexp(-mantissa if is_negative else mantissa, exponent)

    def total(self, summands: Sequence[Any]) -> Any:
        """Nearly all of a large model is summands such as 0.3·x, so those take a short cut."""
        known, ldexp, total = self._known.get, math.ldexp, 0.0
        for summand in summands:
            if type(summand) is sp.Mul and len(factors := summand._args) == 2:
                first, second = factors
                if type(first) is sp.Float and (value := known(id(second))) is not None:
                    if type(value) is float and not value:  # as most decisions of a large model are
                        continue
                    is_negative, mantissa, exponent, bits = first._mpf_
                    if bits <= 53 and -900 < exponent < 900:
                        total = (
                            total + ldexp(-mantissa if is_negative else mantissa, exponent) * value
                        )
                        continue
            total = total + self.value(summand)
        return total

    def power(self, base: Any, exponent: sp.Expr) -> Any:
        return np.power(base, self.value(exponent))

    def largest(self, values: Sequence[Any]) -> Any:
        return functools.reduce(np.maximum, values)

    def piecewise(self, branches: Sequence[tuple[Any, Any]]) -> Any:
        found: Any = math.nan
        for expression, condition in reversed(branches):
            found = np.where(self.margin(condition) >= 0, self.value(expression), found)
        return found

    def function(self, head: Any, arguments: Sequence[Any]) -> Any:
        is_listed = head in _FUNCTIONS and len(arguments) == 1
        return _FUNCTIONS[head](*arguments) if is_listed else math.nan

    def second_stage(self, node: Recourse) -> Any:
        self.solved = spread(self._count, _MOST_PROGRAMS)
        program = linear_program(node, self)
        if program is None:
            return math.nan
        optima = program.optima(self._table(program.costs), self._table(program.sides))
        values = np.full(self._count, math.nan)
        values[self.solved] = math.nan if optima is None else optima.values
        return (values if self._count > 1 else values[0]) + program.offset

    def _table(self, columns: Sequence[Any]) -> Floats:
        table = np.empty((self._count, len(columns)))
        for at, column in enumerate(columns):
            table[:, at] = column
        return table[self.solved]


def spread(count: int, most: int) -> list[int]:
    """Up to `most` of the numbers below `count`, from the first to the last."""
    if count <= most:
        return list(range(count))
    return [step * (count - 1) // (most - 1) for step in range(most)]
