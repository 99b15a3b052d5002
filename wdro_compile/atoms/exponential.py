"""exp(z), and any positive number to the power z."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, INCREASING, Atom, ClosedForm, applied
from wdro_compile.algebra.polynomial import DECISION, MIXED, UNCERTAIN, Factor, Monomial, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.rule import Example, Reading, Rule, U
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site

_LARGEST_LOGARITHM = 14.0  # of a factor that may stay in front of an exponential


@dataclass(frozen=True)
class Exponential(Atom):
    name = "exponential"
    curvature = CONVEX
    monotonicity = INCREASING
    growth = math.inf

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.exp(arguments[0])

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [value]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(EXPONENTIAL, [arguments[0], 1.0, result])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        (y,) = slopes
        return ClosedForm(y * sp.log(y / scale) - y, (y >= 0,))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.exp(arguments[0])


def exponent_of(monomial: Monomial) -> Polynomial | None:
    """The logarithm of a monomial, if all its factors are exponentials."""
    found = [applied(factor, Exponential) for factor in monomial]
    return Polynomial.sum(f[1][0] for f in found if f) if all(found) else None


def rebalanced(node: Any) -> Any:
    """A product with its huge or tiny number moved back into an exponent. Otherwise the node.

    Sympy stores exp(u − 1000.0) as 5e-435·exp(u), and no float holds either factor. It leaves a
    whole number in the exponent alone.
    """
    if not node.is_Mul or not any(map(_holds_exponential, node.args)):
        return node
    size = sp.Mul(*(factor for factor in node.args if factor.is_number))
    logarithm = _log_of_number(abs(size))
    if logarithm is None or abs(logarithm) < _LARGEST_LOGARITHM:
        return node
    rest = [factor for factor in node.args if not factor.is_number]
    if powers := [factor for factor in rest if _exponent(factor) is not None]:
        shift = sp.Integer(round(logarithm))
        merged = sp.exp(sp.Add(shift, *map(_exponent, powers)), evaluate=False)
        left = (size * sp.exp(-shift)).evalf(17)
        return sp.Mul(left, merged, *(f for f in rest if f not in powers), evaluate=False)
    if abs(logarithm) < 10 * _LARGEST_LOGARITHM:
        return node
    total = rest.pop(next(at for at, factor in enumerate(rest) if _holds_exponential(factor)))
    return sp.Mul(sp.Add(*(size * term for term in total.args)), *rest)


def logarithm_of(node: Any, reader: Reading) -> Polynomial | None:
    """The logarithm of a product of positive numbers and exponentials, which cannot overflow."""
    parts = []
    for factor in sp.Mul.make_args(node):
        found = _log_of_number(factor) if factor.is_number else _exponent(factor)
        if found is None:
            return None
        parts.append(Polynomial.of(found) if factor.is_number else reader.read(found))
    return Polynomial.sum(parts)


def _log_of_number(number: Any) -> float | None:
    value = number.evalf(20)
    return float(sp.log(value)) if value.is_Float and value > 0 else None


def _exponent(node: Any) -> Any:
    """The z of a node that is exp(z), or None."""
    if isinstance(node, sp.exp):
        return node.args[0]
    if not node.is_Pow:
        return None
    inner = _log_of_number(node.base) if node.base.is_number else _exponent(node.base)
    return None if inner is None else inner * node.exp


def _holds_exponential(node: Any) -> bool:
    if node.is_Add or node.is_Mul:
        return any(map(_holds_exponential, node.args))
    return _exponent(node) is not None and not node.is_number


def _match(node: Any, reader: Reading) -> Polynomial | None:
    if isinstance(node, sp.cosh):
        argument = reader.read(node.args[0])
        return 0.5 * (Exponential().of([argument], node) + Exponential().of([-argument], node))
    if isinstance(node, sp.exp) or isinstance(node.base, sp.exp):
        return Exponential().of([reader.read(_exponent(node))], node)
    base = reader.raw(node.base)
    if not base.is_constant or base.constant <= 0 or reader.raw(node.exp).is_constant:
        return None
    return Exponential().of([math.log(base.constant) * reader.read(node.exp)], node)


def _merge_products(polynomial: Polynomial, _region: Region) -> Polynomial:
    """exp(a)·exp(b) is exp(a + b).

    A function of the decisions stays a factor of one of ξ where it multiplies other terms too.
    """
    parts, uses = [], Counter(polynomial.factors())
    for monomial, coefficient in polynomial.terms.items():
        varying = (f for f in monomial if f.roles & MIXED)
        exponents = {f: found[1][0] for f in varying if (found := applied(f, Exponential))}
        is_mixed = any(
            f.roles & DECISION and (f.roles & UNCERTAIN or uses[f] == 1) for f in exponents
        )
        part = Polynomial({tuple(f for f in monomial if f not in exponents): coefficient})
        for role in [MIXED] if is_mixed else [DECISION, UNCERTAIN]:
            alike = [f for f in monomial if f in exponents and f.roles & role]
            if len(alike) > 1:
                part *= Exponential().of([Polynomial.sum(exponents[f] for f in alike)])
            elif alike:
                part *= Polynomial.of(alike[0])
        parts.append(part)
    return _with_shared_shifts(Polynomial.sum(parts))


def _with_shared_shifts(polynomial: Polynomial) -> Polynomial:
    """Write exp(z + c) as a multiple of an exp(z + d) beside it, so that their factors add up."""
    models: dict[Polynomial, tuple[Factor, float]] = {}
    images: dict[Factor, Polynomial] = {}
    for factor in polynomial.factors():
        if found := applied(factor, Exponential):
            (z,) = found[1]
            model, shift = models.setdefault(z.varying, (factor, z.constant))
            if 0 < abs(z.constant - shift) < 2 * _LARGEST_LOGARITHM:
                images[factor] = math.exp(z.constant - shift) * Polynomial.of(model)
    return polynomial.replaced(lambda f: images.get(f, Polynomial.of(f))) if images else polynomial


RULE = Rule(
    name="exponential",
    shape="convex; increases",
    examples=lambda: [Example(sp.exp(U), -2, 2), Example(2**U), Example(sp.cosh(U), -2, 2)],
    heads=(sp.exp, sp.cosh, sp.Pow),
    match=_match,
    gather=_merge_products,
)
