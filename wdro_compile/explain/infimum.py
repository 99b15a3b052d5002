"""A function written as a formula, or as the least value of one over a few multipliers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.interval import cancelled_sum
from wdro_compile.atoms.numbers import rational

_REVERSED = {sp.Le: sp.Ge, sp.Lt: sp.Gt, sp.Ge: sp.Le, sp.Gt: sp.Lt, sp.Eq: sp.Eq}
_FUNCTIONS: dict[type, Callable[..., Any]] = {
    sp.Pow: np.power,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.Abs: abs,
    sp.Max: max,
}


@dataclass(frozen=True)
class Limit:
    """Where `scale` is zero, the term `value` stands for its limit: 0 on `domain`, else +∞.

    Attributes:
        strict: Relations that hold wherever the scale is positive, though not in the limit.
    """

    scale: Any
    value: Any
    domain: tuple[Any, ...]
    strict: tuple[Any, ...]

    def to_sympy(self) -> Any:
        cases = (_continued(self.value), sp.Ne(self.scale, 0)), (0, sp.And(*self.domain))
        return sp.Piecewise(*cases, (sp.oo, True), evaluate=False)


@dataclass(frozen=True)
class Infimum:
    """The least `value` over the symbols in `over` that satisfy `domain`, and +∞ if none do."""

    value: Any
    domain: tuple[Any, ...] = ()
    over: tuple[sp.Symbol, ...] = ()
    limits: tuple[Limit, ...] = ()

    @staticmethod
    def sum(parts: Iterable[Infimum]) -> Infimum:
        listed = list(parts)
        return Infimum(
            sp.Add(*(part.value for part in listed)),
            tuple(dict.fromkeys(relation for part in listed for relation in part.domain)),
            tuple(symbol for part in listed for symbol in part.over),
            tuple(limit for part in listed for limit in part.limits),
        )

    def at(self, point: Mapping[sp.Symbol, float]) -> float | None:
        """The value, or None where it takes a minimisation."""
        with np.errstate(all="ignore"):
            settled = (r for r in self.domain if r.free_symbols.isdisjoint(self.over))
            if not all(_holds(relation, point) for relation in settled):
                return math.inf
            if self.over:
                return None
            reached = [limit for limit in self.limits if not _value(limit.scale, point)]
            if not all(_holds(relation, point) for limit in reached for relation in limit.domain):
                return math.inf
            return _value(self.value - sp.Add(*(limit.value for limit in reached)), point)

    def to_sympy(self) -> Any:
        """A formula without multipliers, with the limits that `at` takes written out."""
        value = self.value - sp.Add(*(limit.value for limit in self.limits))
        value = _continued(value) + sp.Add(*(limit.to_sympy() for limit in self.limits))
        if not self.domain:
            return value
        return sp.Piecewise((value, sp.And(*self.domain)), (sp.oo, True), evaluate=False)


def tidied(relation: Any) -> Any:
    """The relation with its number on the right, and no needless factor on the left."""
    if not isinstance(relation, sp.Rel):
        return relation
    if relation.lhs.is_Number:
        relation = _REVERSED[relation.func](relation.rhs, relation.lhs, evaluate=False)
    constant, rest = (relation.lhs - relation.rhs).as_coeff_Add()
    if rest.is_number:
        return relation.func(constant + rest, 0)
    if not relation.rhs.is_number:
        return relation
    coefficients, terms = zip(*(t.as_coeff_Mul() for t in sp.Add.make_args(rest)), strict=True)
    factor = min(map(abs, coefficients)) * (-1 if max(coefficients) < 0 else 1)
    pairs = zip(coefficients, terms, strict=True)
    rest = sp.Add(*(rational(float(c / factor)) * term for c, term in pairs))
    kind = relation.func if factor > 0 else _REVERSED[relation.func]
    negative = sp.Add(*(term for term in sp.Add.make_args(rest) if term.as_coeff_Mul()[0] < 0))
    if constant == 0:
        return kind(rest - negative, -negative, evaluate=False)
    return kind(rest, rational(float(-constant / factor)), evaluate=False)


def _continued(value: Any) -> Any:
    """The value with 0·log(0) as 0, where sympy would give nan."""

    def continued(product: Any) -> Any:
        weight = sp.Mul(*(factor for factor in product.args if not isinstance(factor, sp.log)))
        if weight.is_number or weight == product:
            return product
        return sp.Piecewise((0, sp.Eq(weight, 0)), (product, True), evaluate=False)

    return value.replace(lambda node: node.is_Mul, continued)


def _holds(relation: Any, point: Mapping[sp.Symbol, float]) -> bool:
    if not isinstance(relation, sp.Rel):
        return bool(relation)
    gap = cancelled_sum([_value(relation.lhs, point), -_value(relation.rhs, point)])
    return not math.isnan(gap) and bool(relation.func(int(np.sign(gap)), 0))


def _value(node: Any, point: Mapping[sp.Symbol, float]) -> float:
    if not node.args:
        return point[node] if node.is_Symbol else float(node)
    parts = [_value(argument, point) for argument in node.args]
    if node.is_Add:
        return cancelled_sum(parts)
    if node.is_Mul:
        return math.prod(parts) if all(parts) else 0.0  # 0·log(0) is 0
    return float(next(f for kind, f in _FUNCTIONS.items() if isinstance(node, kind))(*parts))
