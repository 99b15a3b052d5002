"""How an atom is recognised, and how it is shown in the manual."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import sympy as sp

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Factor, Monomial, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.errors import Text

# The symbols that examples are written in.
U, V = sp.symbols("u v", real=True)


class Reading(Protocol):
    """What a rule may ask of the reader."""

    @property
    def region(self) -> Region:
        """What is known about the variables."""

    def read(self, node: Any) -> Polynomial:
        """The polynomial of a sympy expression."""

    def raw(self, node: Any) -> Polynomial:
        """The same, before its outermost terms are gathered into atoms."""

    def condition(self, relation: Any) -> Condition:
        """A relation brought to one side."""

    def conditions(self, relation: Any) -> list[Condition]:
        """The same, as several simpler ones where it bounds a maximum from above."""

    def with_local(self, symbols: Sequence[sp.Symbol]) -> tuple[Reading, tuple[Variable, ...]]:
        """A reader that takes these symbols as the expression's own, and their variables."""

    def unknown(self, node: Any, because: Text, remedy: str) -> Polynomial:
        """The expression as one that can be evaluated but has no curvature."""


@dataclass(frozen=True)
class Example:
    """A convex or concave function of U, or of U and V, on a box that is the same in each."""

    function: Any
    low: float = -3.0
    high: float = 3.0


@dataclass(frozen=True)
class Rule:
    """One row of the table of atoms.

    Attributes:
        shape: The curvature and monotonicity, in words.
        examples: Builds the examples, which the manual prints and the tests check.
        heads: The sympy classes that `match` is tried on.
        match: Reads a sympy node, or returns None to leave it to another rule.
        gather: Finds the atom among the terms of a polynomial, where it has no node of its own.
        gather_turn: Rules gather in this order, for atoms that would claim the same terms.
        is_fallback: Try this rule after those that know special cases.
    """

    name: str
    shape: str
    examples: Callable[[], list[Example]]
    heads: tuple[type, ...] = ()
    match: Callable[[Any, Reading], Polynomial | None] | None = None
    gather: Callable[[Polynomial, Region], Polynomial] | None = None
    gather_turn: int = 0
    is_fallback: bool = False


def cofactors(polynomial: Polynomial, is_key: Callable[[Factor], Any]) -> dict[Factor, Polynomial]:
    """What multiplies each key factor, over the terms that hold exactly one."""
    found: dict[Factor, dict[Monomial, float]] = {}
    for monomial, coefficient in polynomial.terms.items():
        keys = [factor for factor in monomial if is_key(factor)]
        if len(keys) == 1:
            rest = tuple(factor for factor in monomial if factor is not keys[0])
            found.setdefault(keys[0], {})[rest] = coefficient
    return {key: Polynomial(terms) for key, terms in found.items()}
