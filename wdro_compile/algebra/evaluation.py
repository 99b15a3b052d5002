"""Values of polynomials at many points at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdro_compile.algebra.atom import BY_MAGNITUDE, Application
from wdro_compile.algebra.polynomial import Factor, Monomial, Polynomial, Variable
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

    def rounding(self, polynomial: Polynomial, share: float) -> Floats:
        """How far the value may be off, if each term at any depth is off by a share of its size.

        (u − 10⁹)² may be small, but it is no more precise than u.
        """
        total = share * self.size(polynomial)
        for monomial, coefficient in polynomial.terms.items():
            if len(monomial) == 1 and isinstance(monomial[0], Application):
                total += abs(coefficient) * self._inherited(monomial[0], share)
        return total

    def _inherited(self, application: Application, share: float) -> Floats:
        atom = application.atom
        if not atom.monotonicity:
            return np.zeros(self.count)
        values = [self.value(argument) for argument in application.arguments]
        if atom.monotonicity == BY_MAGNITUDE:
            values = [np.abs(value) for value in values]
        errors = (self.rounding(argument, share) for argument in application.arguments)
        moved = atom.at([value + error for value, error in zip(values, errors, strict=True)])
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(moved - self.factor(application)), posinf=0.0)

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
