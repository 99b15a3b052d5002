"""|z|^p for p > 1. An even power is one, and so is any power of what is never negative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom, ClosedForm, applied
from wdro_compile.algebra.centre import Centre
from wdro_compile.algebra.polynomial import Factor, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import absolute, inside_absolute
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.rule import Example, Rule, U, cofactors
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class AbsolutePower(Atom):
    p: float

    name = "power"
    curvature = CONVEX
    monotonicity = BY_MAGNITUDE

    @property
    def growth(self) -> float:
        return self.p

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.abs(arguments[0]) ** self.p

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        (z,) = arguments
        return [self.p * np.sign(z) * np.abs(z) ** (self.p - 1)]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(power_cone(1 / self.p), [result, 1.0, arguments[0]])

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        coefficient, factor = arguments[0].single() or (0.0, None)
        inside = factor and inside_absolute(factor)
        return super().of([coefficient * inside] if inside else arguments, source)

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        size = slopes[0] if self.p == 2 else sp.Abs(slopes[0])
        return ClosedForm(conjugate_of_power(self.p, size, scale))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        base = arguments[0] if self.p % 2 == 0 else sp.Abs(arguments[0])
        return base ** rational(self.p)


def conjugate_of_power(p: float, size: Any, scale: Any) -> Any:
    """|p − 1|·scale·(size / (|p|·scale))^q, where 1/p + 1/q = 1."""
    q = p / (p - 1)
    return rational(abs(p - 1) / abs(p) ** q) * size ** rational(q) * scale ** rational(1 - q)


def _as_power(factor: Factor) -> tuple[Polynomial, float] | None:
    if found := applied(factor, AbsolutePower):
        return found[1][0], found[0].p
    inside = inside_absolute(factor)
    return None if inside is None else (inside, 1.0)


def _merged_products(polynomial: Polynomial) -> Polynomial:
    """Multiply powers of one absolute value."""
    parts = []
    for monomial, coefficient in polynomial.terms.items():
        powers = {at: found for at, f in enumerate(monomial) if (found := _as_power(f))}
        if len(powers) < 2:
            parts.append(Polynomial({monomial: coefficient}))
            continue
        exponents: dict[Polynomial, float] = {}
        for z, p in powers.values():
            base = next((known for known in exponents if z.ratio_to(known)), z)
            coefficient *= abs(z.ratio_to(base) or 1.0) ** p
            exponents[base] = exponents.get(base, 0.0) + p
        rest = tuple(factor for at, factor in enumerate(monomial) if at not in powers)
        merged = (absolute(z) if p == 1 else AbsolutePower(p).of([z]) for z, p in exponents.items())
        parts.append(math.prod(merged, start=Polynomial({rest: coefficient})))
    return Polynomial.sum(parts)


def _gather(polynomial: Polynomial, _region: Region) -> Polynomial:
    """Sympy writes |z|³ as z²·|z| where z is real, and may then multiply out z²."""
    for factor, multiplier in cofactors(polynomial, inside_absolute).items():
        z = inside_absolute(factor)
        if z is None or multiplier.is_affine():
            continue
        centre = Centre.of([z])
        near = centre.local(z)
        ratio = centre.local(multiplier).replaced(_multiplied_out).ratio_to(near * near)
        if ratio:
            polynomial += ratio * AbsolutePower(3.0).of([z]) - multiplier * Polynomial.of(factor)
    return _merged_products(polynomial)


def _multiplied_out(factor: Factor) -> Polynomial:
    z, p = _as_power(factor) or (None, 0.0)
    return z * z if z is not None and p == 2 else Polynomial.of(factor)


RULE = Rule(
    name="power of an absolute value",
    shape="convex; increases with the absolute value",
    examples=lambda: [Example((U - 1) ** 2), Example(U**4), Example(sp.Abs(U) ** 1.5)],
    gather=_gather,
)
