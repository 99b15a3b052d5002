"""exp(z), and any positive number to the power z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, INCREASING, Atom, ClosedForm, applied
from wdro_compile.algebra.polynomial import DECISION, MIXED, UNCERTAIN, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.rule import Example, Reading, Rule, U
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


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


def _match(node: Any, reader: Reading) -> Polynomial | None:
    if isinstance(node, sp.cosh):
        argument = reader.read(node.args[0])
        return 0.5 * (Exponential().of([argument], node) + Exponential().of([-argument], node))
    if isinstance(node, sp.exp):
        return Exponential().of([reader.read(node.args[0])], node)
    base = reader.raw(node.base)
    if not base.is_constant or base.constant <= 0 or reader.raw(node.exp).is_constant:
        return None
    return Exponential().of([math.log(base.constant) * reader.read(node.exp)], node)


def _merge_products(polynomial: Polynomial, _region: Region) -> Polynomial:
    """exp(a)·exp(b) is exp(a + b). A function of the decisions may stay a factor of one of ξ."""
    parts = []
    for monomial, coefficient in polynomial.terms.items():
        exponents = {f: found[1][0] for f in monomial if (found := applied(f, Exponential))}
        is_mixed = any(factor.roles == MIXED for factor in exponents)
        part = Polynomial({tuple(f for f in monomial if f not in exponents): coefficient})
        for role in [MIXED] if is_mixed else [DECISION, UNCERTAIN]:
            alike = [f for f in monomial if f in exponents and f.roles & role]
            if len(alike) > 1:
                part *= Exponential().of([Polynomial.sum(exponents[f] for f in alike)])
            elif alike:
                part *= Polynomial.of(alike[0])
        parts.append(part)
    return Polynomial.sum(parts)


RULE = Rule(
    name="exponential",
    shape="convex; increases",
    examples=lambda: [Example(sp.exp(U), -2, 2), Example(2**U), Example(sp.cosh(U), -2, 2)],
    heads=(sp.exp, sp.cosh, sp.Pow),
    match=_match,
    gather=_merge_products,
)
