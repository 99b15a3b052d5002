"""Evaluate a declared sympy tree as it stands. Subclasses supply the arithmetic."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from wdro_compile.language.recourse import Recourse

_TINY = sys.float_info.min  # turns a margin of zero into a failure, for a strict relation
_AT_MOST, _CLOSED = sp.Le | sp.Lt, sp.Le | sp.Ge
_TRANSPARENT = sp.re | sp.conjugate | sp.UnevaluatedExpr


class Walk(ABC):
    """The values of expressions, given those of their symbols and terms."""

    unknown: Any  # the value of what cannot be evaluated

    def __init__(self, given: Mapping[Any, Any]) -> None:
        self._given = given
        # By identity, as comparing trees is slow. The declaration keeps its nodes alive.
        self._known: dict[int, Any] = dict(zip(map(id, given), given.values(), strict=True))

    def value(self, node: Any) -> Any:
        found = self._known.get(id(node))
        if found is None:
            found = self._known[id(node)] = self._evaluated(node)
        return found

    def slack(self, relation: Any) -> Any:
        """The side that should be the larger, less the other. For an equation, left less right."""
        if not relation.is_Relational:
            return self.margin(relation)
        left, right = map(self.value, relation.args)
        return right - left if isinstance(relation, _AT_MOST) else left - right

    def margin(self, node: Any) -> Any:
        """A number that is negative exactly where a condition fails."""
        if isinstance(node, _CLOSED):
            return self.slack(node)
        if isinstance(node, sp.Lt | sp.Gt):
            return self.slack(node) - _TINY
        if isinstance(node, sp.Eq):
            return -abs(self.slack(node))
        if isinstance(node, sp.Ne):
            return abs(self.slack(node)) - _TINY
        if isinstance(node, sp.Not):
            return -self.margin(node.args[0]) - _TINY
        if isinstance(node, sp.And):
            return -self.largest([-self.margin(part) for part in node.args])
        if isinstance(node, sp.Or):
            return self.largest([self.margin(part) for part in node.args])
        if isinstance(node, sp.Xor | sp.Implies | sp.Equivalent | sp.ITE):
            rewritten = node.to_nnf(simplify=False)
            self._known[id(rewritten)] = rewritten  # so that no other node takes its parts' ids
            return self.margin(rewritten)
        if node is sp.true or node is sp.false:
            return self.number(sp.oo if node else -sp.oo)
        return self.unknown

    def _evaluated(self, node: Any) -> Any:
        if node.is_Symbol:
            return self._given.get(node, self.unknown)
        if node.is_Number or node.is_NumberSymbol:
            return self.number(node)
        if node.is_Add:
            return self.total(node.args)
        if node.is_Mul:
            product = self.value(node.args[0])
            for factor in node.args[1:]:
                product = product * self.value(factor)
            return product
        if node.is_Pow:
            return self.power(self.value(node.base), node.exp)
        if isinstance(node, sp.Max):
            return self.largest([self.operand(part) for part in node.args])
        if isinstance(node, sp.Min):
            return -self.largest([-self.operand(part) for part in node.args])
        if isinstance(node, sp.Abs):
            return abs(self.value(node.args[0]))
        if isinstance(node, sp.Piecewise):
            return self.piecewise([pair.args for pair in node.args])
        if isinstance(node, _TRANSPARENT):
            return self.value(node.args[0])
        if isinstance(node, sp.im):
            return self.number(sp.S.Zero)
        if isinstance(node, Recourse):
            return self.second_stage(node)
        if isinstance(node, sp.Function):
            return self.function(node.func, [self.value(part) for part in node.args])
        return self._given.get(node, self.unknown)

    def total(self, summands: Sequence[Any]) -> Any:
        return sum(map(self.value, summands[1:]), self.value(summands[0]))

    def operand(self, node: Any) -> Any:
        """The value of an argument of a maximum or a minimum, which may lie outside its domain."""
        return self.value(node)

    @abstractmethod
    def number(self, node: Any) -> Any: ...

    @abstractmethod
    def power(self, base: Any, exponent: sp.Expr) -> Any: ...

    @abstractmethod
    def largest(self, values: Sequence[Any]) -> Any: ...

    @abstractmethod
    def piecewise(self, branches: Sequence[tuple[Any, Any]]) -> Any: ...

    @abstractmethod
    def function(self, head: Any, arguments: Sequence[Any]) -> Any: ...

    @abstractmethod
    def second_stage(self, node: Recourse) -> Any: ...
