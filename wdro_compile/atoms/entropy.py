"""z·log(z) on z ≥ 0, the negative of the entropy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, NEITHER, Atom, ClosedForm, applied
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import MIXED, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.logarithm import Logarithm
from wdro_compile.atoms.rule import Example, Rule, U, cofactors
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class NegativeEntropy(Atom):
    name = "entropy"
    needs_nonnegative = True
    curvature = CONVEX
    monotonicity = NEITHER
    growth = math.nextafter(1.0, 2.0)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        (z,) = arguments
        return np.where(z > 0, z * np.log(z), np.where(z == 0, 0.0, np.inf))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [np.log(arguments[0]) + 1]

    def range(self, arguments: Sequence[Interval]) -> Interval:
        low, high = arguments[0]
        at_low, at_high, least = self.at([np.array([low, high, min(max(low, 1 / math.e), high)])])
        return Interval(float(least), float(max(at_low, at_high)))

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(EXPONENTIAL, [-result, arguments[0], 1.0])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        return ClosedForm(scale * sp.exp(slopes[0] / scale - 1))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return arguments[0] * sp.log(arguments[0])


def _gather(polynomial: Polynomial, _region: Region) -> Polynomial:
    """Find (c·z + d)·log(z), however it has been multiplied out."""
    changes = []
    for logarithm, multiplier in cofactors(polynomial, lambda f: applied(f, Logarithm)).items():
        (z,) = logarithm.arguments
        for scale, cofactor in multiplier.grouped(MIXED & ~logarithm.roles).items():
            if ratio := cofactor.varying.ratio_to(z.varying):
                spread = (cofactor.varying + ratio * z.constant) * Polynomial.of(logarithm)
                changes.append(product(scale) * (ratio * NegativeEntropy().of([z]) - spread))
    return Polynomial.sum([polynomial, *changes])


RULE = Rule(
    name="entropy",
    shape="concave",
    examples=lambda: [Example(-U * sp.log(U), 0.05), Example(-(U + 1) * sp.log(U + 1), 0.0)],
    gather=_gather,
)
