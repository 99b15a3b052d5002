"""A `Piecewise` whose conditions hold no decision. At a sample, it is one of its branches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, Application
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import DECISION, Factor, Polynomial
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.rule import Reading
from wdro_compile.errors import Text


@dataclass(frozen=True)
class Branch(ValueOnly):
    """The second argument where the first is the number of the last of `conditions`, and else 0."""

    conditions: tuple[Any, ...]
    excuse: tuple[Text, str] = field(compare=False)

    name = "branch"

    def value(self, arguments: Sequence[Floats]) -> Floats:
        taken, value = arguments
        return np.where(taken == len(self.conditions), value, 0 * taken)  # NaN where none is taken

    def range(self, arguments: Sequence[Interval]) -> Interval:
        return Interval(min(arguments[1].low, 0.0), max(arguments[1].high, 0.0))

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        taken, value = arguments
        if taken.is_constant:
            return value * float(self.at([np.array(taken.constant), np.array(1.0)]))
        return super().of(arguments, source) if value else value

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        earlier = ((0, condition) for condition in self.conditions[:-1])
        return sp.Piecewise(*earlier, (arguments[1], self.conditions[-1]), (0, True))


def by_branch(node: Any, reader: Reading, because: Text, remedy: str) -> Polynomial | None:
    """The sum of the branches, each zero where it is not taken. None if decisions choose one."""
    conditions = tuple(condition for _, condition in node.args)
    numbered = sp.Piecewise(*enumerate(conditions, 1), evaluate=False)
    taken = reader.unknown(numbered, because, remedy)
    if taken.roles & DECISION or node.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return None
    parts = []
    for count, (expression, _) in enumerate(node.args, 1):
        mask = _Mask(Branch(conditions[:count], (because, remedy)), taken, node)
        if mask.indicator:
            value = reader.read(expression)
            if not all(map(math.isfinite, value.terms.values())):
                return None
            parts.append(mask.times(value))
    return Polynomial.sum(parts)


@dataclass(frozen=True)
class _Mask:
    """Where one branch is taken, given the number of the branch that is."""

    branch: Branch
    taken: Polynomial
    source: Any

    @property
    def indicator(self) -> Polynomial:
        return self.branch.of([self.taken, Polynomial.of(1.0)], self.source)

    def times(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial on the branch. Elsewhere it is zero, even if it is undefined there."""
        if self.taken.is_constant:
            return self.indicator * polynomial
        parts = []
        for active, scale in polynomial.grouped(DECISION).items():
            if scale.is_constant:
                weight = scale * self.indicator
            else:
                weight = self.branch.of([self.taken, scale], self.source)
            parts.append(math.prod(map(self._confined, active), start=weight))
        return Polynomial.sum(parts)

    def _confined(self, factor: Factor) -> Polynomial:
        """A function of the decisions, taken at a point of its domain where the branch is not."""
        if not isinstance(factor, Application):
            return Polynomial.of(factor)
        atom, arguments = factor.atom, [self.times(argument) for argument in factor.arguments]
        is_total = atom.monotonicity == BY_MAGNITUDE or isinstance(atom, Maximum)
        if not is_total and np.isfinite(atom.at([np.ones(1)] * len(arguments))).all():
            arguments = [argument + (1 - self.indicator) for argument in arguments]
        return atom.of(arguments, factor.source)
