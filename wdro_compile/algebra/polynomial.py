"""The form that every expression is read into: a sum of numbers times products of factors.

A factor is a variable, an atom applied to polynomials, or a worst-case term. Hashes do not depend
on the process, so that the order of factors, and with it every export, is reproducible.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import sympy as sp

from wdro_compile.algebra.interval import Interval, is_same_place
from wdro_compile.tolerances import ROUNDING, SAME_NUMBER

# What an expression depends on, as bits.
DECISION = 1
UNCERTAIN = 2
MIXED = DECISION | UNCERTAIN
FIXED = 4  # a coordinate that never moves, and so is data of each sample


def digest_of(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=7).digest())


class Factor:
    __slots__ = ("_hash", "_identity", "roles")
    arguments: tuple[Polynomial, ...] = ()

    def __init__(self, identity: object, digest: int, roles: int) -> None:
        self._identity, self._hash, self.roles = identity, digest, roles

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and self._identity == other._identity

    def substituted(self, values: Mapping[Any, Polynomial]) -> Polynomial:
        return values[self] if self in values else Polynomial.of(self)

    def to_sympy(self) -> Any:
        return self._identity

    def __repr__(self) -> str:
        return str(self.to_sympy())


class Variable(Factor):
    """A symbol in one of the two roles. `domain` is the closure of what its assumptions allow."""

    __slots__ = ("domain", "symbol")

    def __init__(self, symbol: sp.Symbol, role: int) -> None:
        super().__init__(symbol, digest_of(symbol.name), role)
        self.symbol = symbol
        step = 1.0 if symbol.is_integer and symbol.is_nonzero else 0.0
        ceiling = 1.0 if symbol._assumptions.get("binary") else math.inf
        self.domain = Interval(
            step if symbol.is_extended_nonnegative else -math.inf,
            0.0 - step if symbol.is_extended_nonpositive else ceiling,
        )


class WorstCase(Factor):
    """A term. To the rest of a problem it is a convex or concave function of the decisions."""

    __slots__ = ("term",)

    def __init__(self, term: Any) -> None:
        super().__init__(term, digest_of(term.method), DECISION)
        self.term = term


Monomial = tuple[Factor, ...]


class Polynomial:
    """An immutable sum of coefficient · monomial. The empty monomial is the number 1."""

    __slots__ = ("_hash", "_roles", "terms")

    def __init__(self, terms: dict[Monomial, float]) -> None:
        self.terms = terms
        self._hash: int | None = None
        self._roles: int | None = None

    @staticmethod
    def of(value: Polynomial | Factor | float) -> Polynomial:
        if isinstance(value, Polynomial):
            return value
        if isinstance(value, Factor):
            return Polynomial({(value,): 1.0})
        return Polynomial({(): float(value)} if value else {})

    @staticmethod
    def sum(parts: Iterable[Polynomial], rounding: float = ROUNDING) -> Polynomial:
        return _collected((term for part in parts for term in part.terms.items()), rounding)

    @property
    def roles(self) -> int:
        if self._roles is None:
            self._roles = roles_of(self.factors())
        return self._roles

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def is_constant(self) -> bool:
        return len(self.terms) == (() in self.terms)

    @property
    def varying(self) -> Polynomial:
        """All but the constant."""
        return Polynomial({monomial: c for monomial, c in self.terms.items() if monomial})

    def is_affine(self, role: int = MIXED | FIXED) -> bool:
        """Whether this is affine in the variables of a role, with the others held fixed."""
        for monomial in self.terms:
            active = [factor for factor in monomial if factor.roles & role]
            if len(active) > 1 or (active and not isinstance(active[0], Variable)):
                return False
        return True

    def single(self) -> tuple[float, Factor] | None:
        """The coefficient and the factor, if this is one multiple of one factor."""
        if len(self.terms) == 1:
            ((monomial, coefficient),) = self.terms.items()
            if len(monomial) == 1:
                return coefficient, monomial[0]
        return None

    def factors(self) -> Iterator[Factor]:
        return (factor for monomial in self.terms for factor in monomial)

    def descendants(self) -> list[Factor]:
        """Each distinct factor, at any depth, with arguments before what they are passed to."""
        found: dict[Factor, None] = {}

        def visit(polynomial: Polynomial) -> None:
            for factor in polynomial.factors():
                if factor not in found:
                    for argument in factor.arguments:
                        visit(argument)
                    found[factor] = None

        visit(self)
        return list(found)

    def variables(self, role: int = MIXED | FIXED) -> list[Variable]:
        return [f for f in self.descendants() if isinstance(f, Variable) and f.roles & role]

    def grouped(self, role: int) -> dict[Monomial, Polynomial]:
        """Each product of factors that depend on `role`, with what multiplies it."""
        groups: dict[Monomial, dict[Monomial, float]] = {}
        for monomial, coefficient in self.terms.items():
            active: Monomial = ()
            passive: Monomial = ()
            for factor in monomial:
                if factor.roles & role:
                    active += (factor,)
                else:
                    passive += (factor,)
            groups.setdefault(active, {})[passive] = coefficient
        return {active: Polynomial(terms) for active, terms in groups.items()}

    def replaced(self, image: Callable[[Factor], Polynomial]) -> Polynomial:
        """This with each outermost factor replaced."""
        return Polynomial.sum(
            math.prod(map(image, monomial), start=Polynomial.of(coefficient))
            for monomial, coefficient in self.terms.items()
        )

    def substituted(self, values: Mapping[Variable, Polynomial]) -> Polynomial:
        """This with variables replaced, at any depth."""
        return self.replaced(lambda factor: factor.substituted(values))

    def ratio_to(self, other: Polynomial) -> float | None:
        """The number c with self = c · other, if there is one."""
        if not self.terms:
            return 0.0
        if self.terms.keys() != other.terms.keys():
            return None
        first, *rest = (c / other.terms[monomial] for monomial, c in self.terms.items())
        if not all(is_same(first, ratio) for ratio in rest):
            return None
        # Far from the origin, two forms differ only in the last digits of their constants.
        slope = next((c / other.terms[m] for m, c in self.terms.items() if m), first)
        return first if is_same_place(self.constant, slope * other.constant) else None

    def to_sympy(self, written: Callable[[float], Any] | None = None) -> Any:
        terms, written = self.terms.items(), written or number
        return sp.Add(*(sp.Mul(written(c), *(f.to_sympy() for f in m)) for m, c in terms))

    def __add__(self, other: Polynomial | float) -> Polynomial:
        return Polynomial.sum((self, Polynomial.of(other)))

    __radd__ = __add__

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial({m: c * other for m, c in self.terms.items()} if other else {})
        if len(self.terms) == 1 and () in self.terms:
            return other * self.terms[()]
        return _collected(
            (tuple(sorted(left + right, key=hash)) if left and right else left + right, a * b)
            for left, a in self.terms.items()
            for right, b in other.terms.items()
        )

    __rmul__ = __mul__

    def __neg__(self) -> Polynomial:
        return self * -1.0

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + -other

    def __rsub__(self, other: float) -> Polynomial:
        return -self + other

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset(self.terms.items()))
        return self._hash

    def __repr__(self) -> str:
        return str(self.to_sympy())


def product(monomial: Monomial) -> Polynomial:
    """A monomial as a polynomial."""
    return Polynomial({monomial: 1.0})


def roles_of(factors: Iterable[Factor | Polynomial]) -> int:
    roles = 0
    for factor in factors:
        roles |= factor.roles
    return roles


def terms_in(*polynomials: Polynomial) -> list[Any]:
    """Each distinct worst-case term, at any depth."""
    factors = (factor for polynomial in polynomials for factor in polynomial.descendants())
    return [*dict.fromkeys(factor.term for factor in factors if isinstance(factor, WorstCase))]


def is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=SAME_NUMBER)


def number(value: float) -> Any:
    """A float as sympy should print it: whole numbers without a point."""
    return sp.Integer(int(value)) if abs(value) < 1e15 and value == int(value) else sp.Float(value)


def _collected(terms: Iterable[tuple[Monomial, float]], rounding: float = ROUNDING) -> Polynomial:
    totals: dict[Monomial, float] = {}
    for monomial, coefficient in terms:
        total = totals.get(monomial, 0.0) + coefficient
        totals[monomial] = 0.0 if abs(total) < rounding * abs(coefficient) else total
    return Polynomial({monomial: total for monomial, total in totals.items() if total})
