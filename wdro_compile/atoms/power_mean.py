"""(z₁^p + … + zₙ^p)^(1/p) on z ≥ 0, for p < 1: harmonic means and CES production functions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, INCREASING, Atom, ClosedForm, applied, at_most
from wdro_compile.algebra.polynomial import Polynomial, is_same
from wdro_compile.arrays import Floats
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.power import Power, constant_exponent
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class PowerMean(Atom):
    p: float

    name = "power mean"
    needs_nonnegative = True
    curvature = CONCAVE
    monotonicity = INCREASING
    growth = math.inf

    def value(self, arguments: Sequence[Floats]) -> Floats:
        total = np.sum(np.abs(arguments) ** self.p, axis=0)
        return np.where(np.min(arguments, axis=0) < 0, -np.inf, total ** (1 / self.p))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [(z / value) ** (self.p - 1) for z in arguments]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        # Each share is at most z^p · mean^(1 − p) for a positive p, and else at least that.
        shares = [site.variable() for _ in arguments]
        mean = site.variable()
        for z, share in zip(arguments, shares, strict=True):
            if self.p > 0:
                site.cone(power_cone(self.p), [z, mean, share])
            else:
                site.cone(power_cone(self.p / (self.p - 1)), [z, share, mean])
        site.zero(mean - Linear.sum(shares))
        site.nonnegative(mean - result)

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        dual = PowerMean(self.p / (self.p - 1)).to_sympy([-y for y in slopes])
        return ClosedForm(sp.S.Zero, (*(at_most(y, 0) for y in slopes), at_most(scale, dual)))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Add(*(z ** rational(self.p) for z in arguments)) ** rational(1 / self.p)


def _powers_summed(total: Polynomial) -> tuple[float, list[Polynomial]] | None:
    """p and z, if the total is written as Σ z^p with several terms."""
    found: list[tuple[float, float, Polynomial]] = []
    for monomial, coefficient in total.varying.terms.items():
        raised = applied(monomial[0], Power) if len(monomial) == 1 else None
        if raised is None:
            return None
        found.append((raised[0].p, coefficient, raised[1][0]))
    if len({p for p, _, _ in found}) != 1 or len(total.terms) < 2 or min(total.terms.values()) < 0:
        return None
    p = found[0][0]
    constants = [Polynomial.of(total.constant ** (1 / p))] if total.constant else []
    return p, [*(c ** (1 / p) * z for _, c, z in found), *constants]


def _match(node: Any, reader: Reading) -> Polynomial | None:
    outer = constant_exponent(node, reader)
    found = None if outer is None else _powers_summed(reader.read(node.base))
    if outer is None or found is None:
        return None
    p, entries = found
    if p > 1 or p * (outer - 1) <= 0:  # then the rules for powers settle its curvature
        return None
    mean = PowerMean(p).of(entries, node)
    if is_same(p * outer, 1):
        return mean
    return Power(p * outer).of([mean], node) if p * outer < 1 else None


RULE = Rule(
    name="power mean, CES function",
    shape="for z ≥ 0: concave and increasing, with one inner exponent below 1",
    examples=lambda: [
        Example(1 / (1 / U + 1 / V), 0.2),
        Example((sp.sqrt(U) + 2 * sp.sqrt(V)) ** 2, 0.2),
        Example((0.3 * U**-0.5 + 0.7 * V**-0.5) ** -1.6, 0.2),
    ],
    heads=(sp.Pow,),
    match=_match,
)
