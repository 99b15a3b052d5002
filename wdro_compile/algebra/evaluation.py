"""Values of polynomials at many points at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdro_compile.algebra.polynomial import Application, Factor, Monomial, Polynomial, Variable
from wdro_compile.arrays import Floats


class Points:
    """Points given by a column of values per variable, and per worst-case term if any occur."""

    def __init__(self, columns: Mapping[Any, Floats], count: int) -> None:
        self._known: dict[Factor, Floats] = dict(columns.items())
        self.count = count

    @staticmethod
    def rows(variables: Sequence[Variable], table: Floats) -> "Points":
        return Points(dict(zip(variables, table.T, strict=True)), len(table))

    def value(self, polynomial: Polynomial) -> Floats:
        total = np.zeros(self.count)
        with np.errstate(all="ignore"):
            for monomial, coefficient in polynomial.terms.items():
                total += coefficient * self.monomial(monomial)
        return total

    def size(self, polynomial: Polynomial) -> Floats:
        """The sum of the terms' absolute values, which rounding errors are relative to."""
        total = np.zeros(self.count)
        for monomial, coefficient in polynomial.terms.items():
            values = self.monomial(monomial)
            total += abs(coefficient) * np.where(np.isfinite(values), np.abs(values), 0.0)
        return total

    def monomial(self, monomial: Monomial) -> Floats:
        values = self.factor(monomial[0]) if monomial else np.ones(self.count)
        with np.errstate(all="ignore"):
            for factor in monomial[1:]:
                values = values * self.factor(factor)
        return values

    def factor(self, factor: Factor) -> Floats:
        if factor not in self._known and isinstance(factor, Application):
            self._known[factor] = factor.atom.at([self.value(a) for a in factor.arguments])
        return self._known[factor]
