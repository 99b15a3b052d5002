"""z₁^a₁ · … · zₙ^aₙ on z ≥ 0, for positive weights that sum to 1.

Any product of powers whose exponents are all negative, or all positive with a sum of at most 1, is
a power of such a mean.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, INCREASING, Atom, ClosedForm, applied, at_most
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Factor,
    Polynomial,
    Variable,
    is_same,
)
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.exponential import rebalanced
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.power import Power, as_power, constant_exponent, power
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V, cofactors
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site

Powers = list[tuple[Polynomial, float]]  # (base, exponent)


@dataclass(frozen=True)
class GeometricMean(Atom):
    weights: tuple[float, ...]

    name = "geometric mean"
    needs_nonnegative = True
    curvature = CONCAVE
    monotonicity = INCREASING
    growth = math.inf

    def value(self, arguments: Sequence[Floats]) -> Floats:
        powers = [np.abs(z) ** weight for z, weight in zip(arguments, self.weights, strict=True)]
        return np.where(np.min(arguments, axis=0) < 0, -np.inf, np.prod(powers, axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [w * value / z for z, w in zip(arguments, map(float, self.weights), strict=True)]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        mean, weight = arguments[0], self.weights[0]
        for count, (argument, added) in enumerate(
            zip(arguments[1:], self.weights[1:], strict=True), 2
        ):
            wider = result if count == len(arguments) else site.variable()
            site.cone(power_cone(weight / (weight + added)), [mean, argument, wider])
            mean, weight = wider, weight + added

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        ratios = [-y / rational(weight) for y, weight in zip(slopes, self.weights, strict=True)]
        signs = (at_most(y, 0) for y in slopes)
        return ClosedForm(sp.S.Zero, (*signs, at_most(scale, self.to_sympy(ratios))))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        pairs = zip(arguments, self.weights, strict=True)
        return sp.Mul(*(z ** rational(weight) for z, weight in pairs))


def positive_factors(node: Any, reader: Reading) -> Powers | None:
    """A product or power as powers of bases that are nonnegative wherever it is, if it is one."""
    factors: Powers = []
    constant, unsigned = 1.0, []
    for factor in sp.Mul.make_args(rebalanced(node)):
        p = constant_exponent(factor, reader) if isinstance(factor, sp.Pow) else None
        if p is not None and (nested := _nested_factors(factor.base, p, reader)):
            (inner_constant, _), *varying = nested
            constant *= inner_constant.constant**p
            factors += [(base, exponent * p) for base, exponent in varying]
            continue
        base, p = (reader.read(factor), 1.0) if p is None else (reader.read(factor.base), p)
        for common in _common_variables(base, reader.region):
            factors.append((Polynomial.of(common), p))
            base = cofactors(base, common.__eq__)[common]
        if base.is_constant:
            constant *= reader.read(factor).constant
        elif p != round(p):
            factors.append((base, p))
        elif sign := reader.region.sign(base):
            factors.append((sign * base, p))
            constant *= sign**p
        else:
            unsigned.append((base, p))
    if len(unsigned) == 1 and unsigned[0][1] % 2 == 1:
        # The others have a sign, so this one has that of the product.
        factors.append((math.copysign(1.0, constant) * unsigned[0][0], unsigned[0][1]))
        constant = abs(constant)
    elif unsigned:
        return None
    if not 0 < constant < math.inf or [p for _, p in factors] in ([], [1.0]):
        return None
    return [(Polynomial.of(constant), 1.0), *factors]


def _common_variables(total: Polynomial, region: Region) -> list[Factor]:
    """The nonnegative variables that have been multiplied into a sum."""
    first, *others = total.terms or [()]
    shared = (f for f in first if others and all(m.count(f) == 1 for m in total.terms))
    return [f for f in shared if isinstance(f, Variable) and region.limits(f).low >= 0]


def _nested_factors(base: Any, p: float, reader: Reading) -> Powers | None:
    """Sympy leaves a fractional power of a product whole, unless it knows the factors' signs."""
    is_compound = isinstance(base, sp.Mul | sp.Add | sp.Pow)
    return positive_factors(base, reader) if is_compound and p != round(p) else None


def _product(
    factors: Iterable[tuple[Polynomial, float]], region: Region, source: Any = None
) -> Polynomial | None:
    """One atom for a product of powers of nonnegative bases, if it has a curvature."""
    exponents: dict[Polynomial, float] = {}
    for base, p in factors:
        exponents[base] = exponents.get(base, 0.0) + p
    exponents = {base: p for base, p in exponents.items() if p}
    total = sum(exponents.values())
    if len(exponents) < 2:
        return power(next(iter(exponents), Polynomial.of(1.0)), total, region, source)
    if min(p * total for p in exponents.values()) <= 0 or (total > 1 and not is_same(total, 1)):
        return None
    mean = GeometricMean(tuple(p / total for p in exponents.values())).of([*exponents], source)
    return mean if is_same(total, 1) else Power(total).of([mean], source)


def _match(node: Any, reader: Reading) -> Polynomial | None:
    p = constant_exponent(node, reader)
    factors = None if p is None else _nested_factors(node.base, p, reader)
    if p is None or factors is None:
        return None
    (constant, _), *varying = factors
    by_role: dict[int, Powers] = {}
    for base, exponent in varying:
        by_role.setdefault(base.roles, []).append((base, exponent * p))
    result = Polynomial.of(constant.constant**p)
    for alike in by_role.values():
        part = _product(alike, reader.region, node)
        if part is None:
            return None
        result *= part
    return result


def _as_power(factor: Factor, region: Region) -> tuple[Polynomial, float] | None:
    base, p = as_power(factor) or (Polynomial.of(factor), 1.0)
    return (base, p) if applied(factor, Power) or region.sign(base) > 0 else None


def _gather(polynomial: Polynomial, region: Region) -> Polynomial:
    for role in (DECISION, UNCERTAIN):
        parts = []
        for active, scale in polynomial.grouped(role).items():
            part = Polynomial({active: 1.0})
            if len(active) > 1 and any(map(as_power, active)):
                powers = [found for factor in active if (found := _as_power(factor, region))]
                if len(powers) == len(active):
                    part = _product(powers, region) or part
            parts.append(part * scale)
        polynomial = Polynomial.sum(parts)
    return polynomial


RULE = Rule(
    name="geometric mean",
    shape="for z ≥ 0: concave and increasing where the exponents are positive and sum to at most "
    "1; convex and decreasing where all are negative",
    examples=lambda: [
        Example(sp.sqrt(U * V), 0.2),
        Example(U**0.3 * V**0.5, 0.2),
        Example(1 / (U * V), 0.8),
    ],
    heads=(sp.Pow,),
    match=_match,
    gather=_gather,
)
