"""log(exp(z₁) + … + exp(zₙ)). Softplus, the logistic loss, is the case (0, z)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, INCREASING, Atom, ClosedForm, at_most
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.atoms.exponential import exponent_of
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.rule import Example, Rule, U, V
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class LogSumExp(Atom):
    name = "log-sum-exp"
    curvature = CONVEX
    monotonicity = INCREASING
    commutes_with_shifts = True

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.asarray(np.logaddexp.reduce(arguments, axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [np.exp(z - value) for z in arguments]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        shares = [site.variable() for _ in arguments]
        for argument, share in zip(arguments, shares, strict=True):
            site.cone(EXPONENTIAL, [argument - result, 1.0, share])
        site.nonnegative(1.0 - Linear.sum(shares))

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        if len(arguments) > 1:
            return super().of(arguments, source)
        return arguments[0] if arguments else Polynomial.of(-math.inf)

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return maximum(arguments)

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        entropies = (y * sp.log(y / scale) for y in slopes)
        return ClosedForm(sp.Add(*entropies), tuple(at_most(0, y) for y in slopes))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.log(sp.Add(*map(sp.exp, arguments)))


def log_sum_exp(total: Polynomial, source: Any) -> Polynomial | None:
    """log(total), if that is a positive combination of 1 and exponentials."""
    exponents = []
    for monomial, coefficient in total.terms.items():
        if coefficient <= 0 or (exponent := exponent_of(monomial)) is None:
            return None
        exponents.append(exponent + math.log(coefficient))
    return LogSumExp().of(exponents, source)


RULE = Rule(
    name="log-sum-exp, softplus",
    shape="convex; increases; Lipschitz",
    examples=lambda: [Example(sp.log(1 + sp.exp(U))), Example(sp.log(sp.exp(U) + sp.exp(2 * V)))],
)
