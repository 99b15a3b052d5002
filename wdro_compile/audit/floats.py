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
        return as_float(node)

    def total(self, summands: Sequence[Any]) -> Any:
        """Nearly all of a large model is summands such as 0.3·x·u, so those take a short cut."""
        known, total = self._known.get, 0.0
        weights, columns = [], []
        for summand in summands:
            if type(summand) is not sp.Mul:
                value = known(id(summand))
                total = total + (self.value(summand) if value is None else value)
                continue
            factors = summand._args
            if type(factors[0]) is sp.Float and len(factors) == 2:
                value = known(id(factors[1]))
                if type(value) is float and not value:  # as most decisions of a large model are
                    continue
            weight, column = 1.0, None
            for factor in factors:
                if (value := known(id(factor))) is None:
                    value = as_float(factor) if type(factor) is sp.Float else self.value(factor)
                if type(value) is not np.ndarray or not value.ndim:
                    weight *= value
                else:
                    column = value if column is None else column * value
            if column is None:
                total = total + weight
            else:
                weights.append(weight)
                columns.append(column)
        return combination(weights, columns, total)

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
        costs, sides = self._by_point(program.costs), self._by_point(program.sides)
        values = [math.nan] * self._count
        for at, value in zip(
            self.solved, program.values(costs, sides, len(self.solved)), strict=True
        ):
            values[at] = value
        return (np.array(values) if self._count > 1 else values[0]) + program.offset

    def _by_point(self, columns: Sequence[Any]) -> list[float]:
        return [
            column.item(at) if type(column) is np.ndarray and column.ndim else float(column)
            for at in self.solved or ()
            for column in columns
        ]


def as_float(node: Any) -> float:
    if node.is_Integer and node.p.bit_length() < _MOST_BITS:
        return float(node.p)
    if not node.is_Float:
        return float(node) or math.nan
    # `float` is ten times slower, and would take sympy's 5e-435 for zero.
    is_negative, mantissa, exponent, bits = node._mpf_
    if bits > _MOST_BITS or abs(exponent + bits) > _MOST_BITS:
        return math.nan
    return math.ldexp(-mantissa if is_negative else mantissa, exponent)


def combination(weights: Sequence[Any], columns: Sequence[Floats], constant: Any) -> Any:
    """A weighted sum, in few calls of numpy: each costs as much as hundreds of products."""
    if not columns:
        return constant
    if len(columns) > 1:
        total = np.dot(weights, columns)
    else:
        total = columns[0] if weights[0] == 1 else weights[0] * columns[0]
    return total if type(constant) is float and not constant else total + constant


def spread(count: int, most: int) -> list[int]:
    """Up to `most` of the numbers below `count`, from the first to the last."""
    if count <= most:
        return list(range(count))
    return [step * (count - 1) // (most - 1) for step in range(most)]
