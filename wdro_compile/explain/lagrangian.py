"""The conjugate of any composition, from the conjugates of its atoms.

A convex atom is the supremum over multipliers w of  w·z − f*(w).  Write every atom so, from the
outermost inward, and what is left is affine in ξ. The conjugate at y is then the least sum of the
atoms' conjugates over the w that make its slope y. Where those equations settle every multiplier,
this is a closed form.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import Application, ClosedForm, at_most
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Factor,
    Monomial,
    Polynomial,
    Variable,
)
from wdro_compile.atoms.numbers import rational
from wdro_compile.explain.infimum import Infimum, Limit, tidied

_CANCELLED = 1e-12
_LONGEST = 5000  # a formula with more terms than this is of no use to a reader
_ONE = Polynomial.of(1.0)

Slopes = Mapping[Variable, sp.Symbol]
Formula = Callable[[Sequence[Any], Any], ClosedForm | None]  # of the slopes and the scale


class NoFormula(Exception):
    """An atom has no conjugate in closed form, or the formula would be too long."""


@dataclass(frozen=True)
class _Summand:
    formula: Formula
    slopes: list[Polynomial]
    scale: Polynomial
    is_one_sided: Sequence[bool]


class Lagrangian:
    """A convex function of ξ under construction. `fresh` gives a symbol for a multiplier."""

    def __init__(self, fresh: Callable[[], sp.Symbol]) -> None:
        self._fresh = fresh
        self._weights: dict[Monomial, list[Polynomial]] = defaultdict(list)
        self._multipliers: dict[Factor, None] = {}
        self._equations: list[Polynomial] = []
        self._nonnegative: list[Polynomial] = []
        self._summands: list[_Summand] = []
        self._roots: list[Polynomial] = []
        self._length = 0

    def add(self, function: Polynomial, weight: Polynomial = _ONE) -> None:
        self._length += len(function.terms)
        if self._length > _LONGEST:
            raise NoFormula
        self._roots.append(function)
        for active, scale in function.grouped(UNCERTAIN).items():
            self._weights[active].append(weight * scale)

    def require(self, condition: Condition) -> None:
        """Make the function +∞ where the condition fails."""
        multiplier = self._multiplier()
        if not condition.is_equality:
            self._nonnegative.append(multiplier)
        self.add(-condition.slack, multiplier)

    def compose(
        self,
        formula: Formula,
        arguments: Iterable[Polynomial],
        scale: Polynomial = _ONE,
        is_one_sided: Sequence[bool] = (),
    ) -> list[Polynomial]:
        """Add the function of the arguments whose conjugate is the formula. Returns its slopes."""
        slopes = []
        for argument in arguments:
            slopes.append(self._multiplier())
            self.add(argument, slopes[-1])
        self._summands.append(_Summand(formula, slopes, scale, is_one_sided))
        return slopes

    def conjugate(self, slopes: Slopes) -> Infimum:
        factors = dict.fromkeys(f for root in self._roots for f in root.descendants())
        for factor in reversed(factors):
            if isinstance(factor, Application) and factor.roles & UNCERTAIN:
                self._open(factor)
        for variable, slope in slopes.items():
            own = Polynomial.of(Variable(slope, DECISION))
            self._equations.append(own - Polynomial.sum(self._weights[variable,]))
        solved, left = _eliminated(self._equations, self._multipliers)

        def written(polynomial: Polynomial) -> Any:
            return _substituted(polynomial, solved).to_sympy(rational)

        values = [-written(Polynomial.sum(self._weights[()]))]
        domain = [sp.Eq(written(equation), 0, evaluate=False) for equation in left]
        domain += [at_most(0, written(side)) for side in self._nonnegative]
        limits = []
        for summand in self._summands:
            scale, own_slopes = written(summand.scale), [*map(written, summand.slopes)]
            found = scale != 0 and summand.formula(own_slopes, scale)
            if not found or found.value.has(sp.nan, sp.zoo):
                raise NoFormula
            value = _with_one_number(found.value)
            values.append(value)
            domain += found.domain if scale.is_number else map(_closure, found.domain)
            if not scale.is_number:
                pairs = zip(own_slopes, summand.is_one_sided, strict=False)
                at_zero = ((sp.Le if side else sp.Eq)(w, 0, evaluate=False) for w, side in pairs)
                strict = tuple(r for r in found.domain if isinstance(r, sp.Lt))
                limits.append(Limit(scale, value, tuple(at_zero), strict))
        tidy = dict.fromkeys(map(tidied, domain))
        implied = {_closure(r) for r in tidy if isinstance(r, sp.Lt)}
        relations = (r for r in tidy if r is not sp.true and r not in implied)
        over = (m.to_sympy() for m in self._multipliers if m not in solved)
        return Infimum(sp.Add(*values), tuple(relations), tuple(over), tuple(limits))

    def _open(self, application: Application) -> None:
        if application.roles != UNCERTAIN:
            raise NoFormula
        atom, arguments = application.atom, application.arguments
        scale = atom.curvature * Polynomial.sum(self._weights[application,])
        if not self._multipliers.keys().isdisjoint(scale.factors()):
            self._nonnegative.append(scale)
        formula: Formula = atom.conjugate
        constants = [argument.constant for argument in arguments if argument.is_constant]
        if constants and atom.partial_conjugate([], sp.S.One, constants):
            formula = partial(atom.partial_conjugate, constants=constants)
            arguments = tuple(argument for argument in arguments if not argument.is_constant)
        probes = 1 - 2 * np.eye(len(application.arguments))  # each has one negative argument
        slopes = self.compose(formula, arguments, scale, np.isinf(atom.at([*probes])).tolist())
        if atom.commutes_with_shifts:
            self._equations.append(scale - Polynomial.sum(slopes))

    def _multiplier(self) -> Polynomial:
        multiplier = Variable(self._fresh(), DECISION)
        self._multipliers[multiplier] = None
        return Polynomial.of(multiplier)


def _with_one_number(value: Any) -> Any:
    """A float takes up the exact constants beside it, as in 0.47·2^(2/3)."""
    constant, rest = value.as_independent(*value.free_symbols, as_Add=False)
    return rational(float(constant)) * rest if constant.is_Mul and constant.has(sp.Float) else value


def _closure(relation: Any) -> Any:
    return sp.Le(*relation.args, evaluate=False) if isinstance(relation, sp.Lt) else relation


def _eliminated(
    equations: Iterable[Polynomial], unknowns: Mapping[Factor, None]
) -> tuple[dict[Factor, Polynomial], list[Polynomial]]:
    """The unknowns that linear equations settle, and the equations that hold no unknown."""
    solved: dict[Factor, Polynomial] = {}
    left = []
    for equation in equations:
        equation = _substituted(equation, solved)
        pivots = {m[0]: c for m, c in equation.terms.items() if len(m) == 1 and m[0] in unknowns}
        if not pivots:
            left.append(equation)
            continue
        pivot = max(reversed(pivots), key=lambda unknown: abs(pivots[unknown]))
        rest = Polynomial({m: c for m, c in equation.terms.items() if m != (pivot,)})
        solved[pivot] = rest * (-1 / pivots[pivot])
    # Each value holds only unknowns that were settled after it.
    for unknown in reversed(solved):
        solved[unknown] = _substituted(solved[unknown], solved)
    return solved, left


def _substituted(linear: Polynomial, values: Mapping[Factor, Polynomial]) -> Polynomial:
    while known := {m: c for m, c in linear.terms.items() if len(m) == 1 and m[0] in values}:
        rest = Polynomial({m: c for m, c in linear.terms.items() if m not in known})
        linear = Polynomial.sum([rest, *(c * values[m[0]] for m, c in known.items())], _CANCELLED)
    return linear
