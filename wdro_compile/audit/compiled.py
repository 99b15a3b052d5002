"""The compiled side of each comparison: all that the audit knows of polynomials and pieces."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Factor, Polynomial, WorstCase
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.audit.floats import combination
from wdro_compile.transport.support import Support


class Compiled:
    """Values of compiled expressions, from a number or an array for each variable and term.

    `Points` does the same for arrays only, which is several times slower on long constraints.
    """

    def __init__(self, given: Mapping[Any, Any], terms: Mapping[Any, float] | None = None) -> None:
        self._terms = terms or {}
        self._known: dict[Factor, Any] = dict(given)
        # By identity, which is quicker.
        self._met: dict[int, Any] = dict(zip(map(id, given), given.values(), strict=True))

    def summands(self, polynomial: Polynomial) -> list[Any]:
        met, found = self._met.get, []
        for monomial, product in polynomial.terms.items():
            for factor in monomial:
                value = met(id(factor))
                product = product * (self._factor(factor) if value is None else value)
            found.append(product)
        return found

    def value(self, polynomial: Polynomial) -> Any:
        met, constant = self._met.get, 0.0
        weights, columns = [], []
        for monomial, weight in polynomial.terms.items():
            column = None
            for factor in monomial:
                if (value := met(id(factor))) is None:
                    value = self._factor(factor)
                if type(value) is not np.ndarray:
                    weight = weight * value
                else:
                    column = value if column is None else column * value
            if column is None:
                constant += weight
            else:
                weights.append(weight)
                columns.append(column)
        return combination(weights, columns, constant)

    def holds(self, conditions: Iterable[Condition]) -> Any:
        found: Any = True
        for condition in conditions:
            slack = self.value(condition.slack)
            if condition.is_equality:
                found = found & (slack == 0)
            else:
                found = found & (slack > 0 if condition.is_strict else slack >= 0)
        return found

    def integrand(self, reduction: Reduction) -> Any:
        """The sum over the summands of the largest piece."""
        total: Any = None
        for summand in reduction.summands:
            highest = None
            for piece in summand.pieces:
                value = self.value(piece.loss)
                if piece.conditions:
                    value = np.where(self.holds(piece.conditions), value, -math.inf)
                highest = value if highest is None else np.maximum(highest, value)
            total = highest if total is None else total + highest
        return 0.0 if total is None else total

    def magnitude(self, polynomial: Polynomial, sizes: dict[Any, float]) -> float:
        """The size of what may cancel in it, at any depth. `sizes` overrides those of factors."""
        total = 0.0
        for monomial, coefficient in polynomial.terms.items():
            for factor in monomial:
                if factor not in sizes:
                    arguments = factor.arguments if isinstance(factor, Application) else ()
                    inner = max((self.magnitude(a, sizes) for a in arguments), default=0.0)
                    sizes[factor] = largest_finite(self._factor(factor)) + inner
            total += abs(coefficient) * math.prod(sizes[factor] for factor in monomial)
        return total

    def integrand_magnitude(self, reduction: Reduction, sizes: dict[Any, float]) -> float:
        """That of the pieces which are largest somewhere. A steep one elsewhere excuses nothing."""
        total = 0.0
        for summand in reduction.summands:
            values = [self.value(piece.loss) for piece in summand.pieces]
            highest = functools.reduce(np.maximum, values)
            magnitudes = np.array([self.magnitude(piece.loss, sizes) for piece in summand.pieces])
            is_active = [not np.all(value < highest) for value in values]
            total += magnitudes[is_active].max() or magnitudes.max()
        return total

    def _factor(self, factor: Factor) -> Any:
        value = (
            self._terms[factor.term] if isinstance(factor, WorstCase) else self._known.get(factor)
        )
        if value is None:
            assert isinstance(factor, Application)
            arguments = [np.array(self.value(a), float, ndmin=1) for a in factor.arguments]
            values = factor.atom.at(arguments)
            value = self._known[factor] = values if len(values) > 1 else values[0]
        self._met[id(factor)] = value
        return value


def at_rows(support: Support, table: Floats) -> dict[Any, Any]:
    return dict(zip(support.variables, table.T, strict=True))


def in_box(support: Support, table: Floats) -> Any:
    return ((table >= support.lower) & (table <= support.upper)).all(axis=1)


def in_support(support: Support, table: Floats) -> Any:
    conditions = support.region.conditions
    return in_box(support, table) & Compiled(at_rows(support, table)).holds(conditions)


def largest_finite(values: Any) -> float:
    sizes = np.abs(values)
    return float(np.maximum.reduce(sizes, None, initial=0.0, where=sizes < math.inf))
