"""z^p on z ≥ 0: roots, reciprocals and fractional powers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import (
    CONCAVE,
    CONVEX,
    DECREASING,
    INCREASING,
    NEITHER,
    Application,
    Atom,
    ClosedForm,
)
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import DECISION, Factor, Monomial, Polynomial, is_same, product
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.absolute_power import AbsolutePower, conjugate_of_power
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.rule import Example, Reading, Rule, U
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.language.extrema import Max

_BENDS = "this power bends one way where `{}` is positive, and another where not"


@dataclass(frozen=True)
class Power(Atom):
    p: float

    name = "power"
    needs_nonnegative = True

    @property
    def curvature(self) -> int:
        return CONCAVE if 0 < self.p < 1 else CONVEX

    @property
    def monotonicity(self) -> int:
        # For p > 1 the jump to +∞ below zero spoils the increase.
        return DECREASING if self.p < 0 else INCREASING if self.p < 1 else NEITHER

    @property
    def growth(self) -> float:
        return self.p if self.p > 1 else math.inf

    def value(self, arguments: Sequence[Floats]) -> Floats:
        (z,) = arguments
        return np.where(z < 0, self.curvature * np.inf, np.abs(z) ** self.p)

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [self.p * np.abs(arguments[0]) ** (self.p - 1)]

    def range(self, arguments: Sequence[Interval]) -> Interval:
        if arguments[0].low < 0 and self.curvature == CONCAVE:
            return super().range(arguments)  # −∞ outside the domain must not pass for a bound
        return super().range(arguments).meet(Interval(0.0))

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        (z,) = arguments
        if self.p < 0:
            site.cone(power_cone(1 / (1 - self.p)), [result, z, 1.0])
        elif self.p < 1:
            site.cone(power_cone(self.p), [z, 1.0, result])
        else:
            site.nonnegative(z)
            site.cone(power_cone(1 / self.p), [result, 1.0, z])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        (y,) = slopes
        if self.p > 1:
            return ClosedForm(conjugate_of_power(self.p, Max(y, 0), scale))
        size = conjugate_of_power(self.p, -y, scale)
        return ClosedForm(-size, (y <= 0,)) if self.p < 0 else ClosedForm(size, (y < 0,))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return arguments[0] ** rational(self.p)


def power(base: Polynomial, p: float, region: Region, source: Any = None) -> Polynomial | None:
    """base^p, or None where its curvature depends on a sign that the region does not settle."""
    is_whole = is_same(p, round(p))
    p = float(round(p)) if is_whole else p
    if p < 0 and not is_whole and is_out_of_reach(base, region):
        return Polynomial.of(math.inf)
    if p in (0, 1):
        return base if p else Polynomial.of(1.0)
    if p > 0 and p % 2 == 0:
        return AbsolutePower(p).of([base], source)
    if not is_whole:
        is_absolute = p > 1 and region.sign(base) > 0
        return (AbsolutePower(p) if is_absolute else Power(p)).of([base], source)
    sign = region.sign(base)
    if not sign:
        return None
    atom = AbsolutePower(p) if p > 0 else Power(p)
    return float(sign**p) * atom.of([sign * base], source)


def is_out_of_reach(argument: Polynomial, region: Region) -> bool:
    """Whether the decisions cannot make it positive. A solver would take a near miss for a hit."""
    return argument.roles == DECISION and region.range(argument).high <= 0


def constant_exponent(node: Any, reader: Reading) -> float | None:
    exponent = reader.raw(node.exp)
    return exponent.constant if exponent.is_constant else None


def _match(node: Any, reader: Reading) -> Polynomial | None:
    p = constant_exponent(node, reader)
    if p is None:
        return None
    found = power(reader.read(node.base), p, reader.region, node)
    if found is not None:
        return found
    return reader.unknown(
        node,
        partial(_BENDS.format, node.base),
        "if its base keeps one sign, say so by an assumption, a constraint or the support",
    )


def as_power(factor: Factor) -> tuple[Polynomial, float] | None:
    """The base and the exponent of a power, or of the power of an absolute value."""
    if isinstance(factor, Application) and isinstance(factor.atom, Power | AbsolutePower):
        return factor.arguments[0], factor.atom.p
    return None


def _absorb_bases(polynomial: Polynomial, region: Region) -> Polynomial:
    """(c·z + d)·z^p is c·z^(p + 1) + d·z^p. So u / (1 + u) is 1 − 1 / (1 + u)."""
    beside_base = {
        factor: None
        for monomial in polynomial.terms
        for factor in monomial
        if len(monomial) > 1
        and (found := as_power(factor))
        and any(part in monomial for part in found[0].factors())
    }
    for factor in beside_base:
        polynomial = _absorbed(polynomial, factor, region)
    return polynomial


def _absorbed(polynomial: Polynomial, factor: Factor, region: Region) -> Polynomial:
    z, p = as_power(factor) or (polynomial, 0.0)
    own = set(z.factors())
    groups: dict[Monomial, dict[Monomial, float]] = {}
    for monomial, coefficient in polynomial.terms.items():
        if factor in monomial and not own.isdisjoint(monomial):
            at = monomial.index(factor)
            rest = monomial[:at] + monomial[at + 1 :]
            scale = tuple(f for f in rest if f not in own)
            groups.setdefault(scale, {})[tuple(f for f in rest if f in own)] = coefficient
    changes = []
    for scale, terms in groups.items():
        ratio = Polynomial(terms).ratio_to(z.varying)
        sign = region.sign(z) if ratio else 0
        if ratio and sign and (raised := power(sign * z, p + 1, region)):
            spread = (Polynomial(terms) + ratio * z.constant) * Polynomial.of(factor)
            changes.append(product(scale) * (sign * ratio * raised - spread))
    return Polynomial.sum([polynomial, *changes]) if changes else polynomial


RULE = Rule(
    name="root, power, reciprocal",
    shape="for z ≥ 0: a root is concave and increases, a power above 1 is convex, and a negative "
    "power is convex and decreases",
    examples=lambda: [
        Example(sp.sqrt(U), 0.0),
        Example(U**0.3, 0.1),
        Example(U**3, 0.0),
        Example(1 / U, 0.5),
        Example(U**-1.5, 0.5),
        Example(U / (1 + U), 0.0),
    ],
    heads=(sp.Pow,),
    match=_match,
    gather=_absorb_bases,
    gather_turn=-1,
    is_fallback=True,
)
