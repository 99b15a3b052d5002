"""z·log(z / w) on z ≥ 0 and w ≥ 0, which is convex in both together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, NEITHER, Atom, ClosedForm, applied, at_most
from wdro_compile.algebra.polynomial import MIXED, Factor, Polynomial, is_same
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.entropy import NegativeEntropy
from wdro_compile.atoms.logarithm import Logarithm
from wdro_compile.atoms.rule import Example, Rule, U, V, cofactors
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.tolerances import SAME_NUMBER


@dataclass(frozen=True)
class RelativeEntropy(Atom):
    name = "relative entropy"
    needs_nonnegative = True
    curvature = CONVEX
    monotonicity = NEITHER

    def value(self, arguments: Sequence[Floats]) -> Floats:
        z, w = arguments
        inside = np.where(z > 0, z * np.log(z / np.abs(w)), 0.0)
        return np.where((z < 0) | (w < 0), np.inf, inside)

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        ratio = arguments[0] / arguments[1]
        return [np.log(ratio) + 1, -ratio]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(EXPONENTIAL, [-result, *arguments])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        return ClosedForm(sp.S.Zero, (at_most(scale * sp.exp(slopes[0] / scale - 1), -slopes[1]),))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return arguments[0] * sp.log(arguments[0] / arguments[1])


def _gather(polynomial: Polynomial, _region: Region) -> Polynomial:
    """Pair each c·z·log(z) with a −c·z·log(w) of the same role."""
    entropies = cofactors(polynomial, lambda f: applied(f, NegativeEntropy))
    if not entropies:
        return polynomial
    # By their terms, as a long sum has too many pairs to try.
    logarithms: dict[tuple[Factor, ...], list[Factor]] = {}
    for found, multiplier in cofactors(polynomial, lambda f: applied(f, Logarithm)).items():
        for monomial in multiplier.varying.terms:
            logarithms.setdefault(monomial, []).append(found)
    changes = []
    for entropy, scale in entropies.items():
        (z,) = entropy.arguments
        for logarithm in logarithms.get(next(iter((scale * z).varying.terms)), ()):
            cross = scale * z * Polynomial.of(logarithm)
            # What z's constant adds may be shared with other terms.
            own = (scale * z.varying * Polynomial.of(logarithm)).terms
            is_there = all(is_same(polynomial.terms.get(m, 0), -c) for m, c in own.items())
            if is_there and entropy.roles == logarithm.roles != MIXED:
                whole = RelativeEntropy().of([z, *logarithm.arguments])
                changes.append(cross + scale * (whole - Polynomial.of(entropy)))
                break
    return Polynomial.sum([polynomial, *changes], SAME_NUMBER) if changes else polynomial


RULE = Rule(
    name="relative entropy",
    shape="convex, for positive affine arguments",
    examples=lambda: [Example(U * sp.log(U / V), 0.2)],
    gather=_gather,
    gather_turn=1,
)
