"""(w₁·|z₁|ᵖ + … + wₙ·|zₙ|ᵖ)^(1/p) for w ≥ 0 and p > 1.

It is a standard deviation with uncertain variances w, or the power utility of a portfolio w whose
log-returns are p·log(z).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, Application, applied
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Monomial,
    Polynomial,
    is_same,
)
from wdro_compile.algebra.region import Region
from wdro_compile.algebra.saddle import Tangent
from wdro_compile.arrays import Floats
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.exponential import Exponential, exponent_of
from wdro_compile.atoms.norm import PNorm, norm
from wdro_compile.atoms.numbers import rational
from wdro_compile.atoms.power import Power, constant_exponent
from wdro_compile.atoms.quadratic import SumOfSquares
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V
from wdro_compile.atoms.weighted_sums import WeightedSaddle, regathered, weighted_sum
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class WeightedNorm(WeightedSaddle):
    p: float

    name = "weighted norm"
    monotonicity = BY_MAGNITUDE

    @property
    def rule(self) -> str:
        return r"$(\sum_j w_j |g_j|^p)^{1/p}$ is the " + (
            r"largest $\sum_j v_j g_j$ over $v$ with $\sum_j w_j |v_j / w_j|^{p/(p-1)} \le 1$"
            if self.convex_role == UNCERTAIN
            else r"least $t\,(p - 1 + \sum_j w_j |g_j / t|^p) / p$ over $t > 0$"
        )

    def value(self, arguments: Sequence[Floats]) -> Floats:
        w, z = self.sides(arguments)
        return PNorm(self.p).value([*(np.maximum(w, 0.0) ** (1 / self.p) * z)])

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        w, z = self.sides(arguments)
        ratios = np.abs(z) / np.where(value > 0, value, 1.0)
        rates = ratios ** (self.p - 1)
        return [*(value * ratios * rates / self.p), *(np.sign(z) * rates * w)]

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        w, z = self.sides(arguments)
        if not all(weight.is_constant for weight in w):
            return super().of(arguments, source)
        entries = [max(c.constant, 0.0) ** (1 / self.p) * e for c, e in zip(w, z, strict=True)]
        return norm(entries, self.p, source)

    def above(self, site: Site, z: Sequence[Linear]) -> Tangent:
        level, slopes = site.variable("tangent_level"), [site.variable("tangent_slope") for _ in z]
        for entry, slope in zip(z, slopes, strict=True):
            site.cone(power_cone(1 / self.p), [self.p * slope, level, entry])
        return Tangent((1 - 1 / self.p) * level, slopes)

    def below(self, site: Site, w: Sequence[Linear]) -> Tangent:
        slopes = [site.variable("tangent_slope") for _ in w]
        shares = [site.variable("share") for _ in w]
        for rows in zip(w, shares, slopes, strict=True):
            site.cone(power_cone(1 / self.p), rows)
        site.zero(1.0 - Linear.sum(shares), "tangent_total")
        return Tangent(Linear({}), slopes)

    def at_sample(self, arguments: Sequence[Polynomial]) -> Polynomial | None:
        if self.convex_role != UNCERTAIN:
            return None
        pairs = zip(*self.sides(arguments), strict=True)
        terms = (w * AbsolutePower(self.p).of([z]) for w, z in pairs)
        return Power(1 / self.p).of([Polynomial.sum(terms)])

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        pairs = zip(*self.sides(arguments), strict=True)
        terms = (w * AbsolutePower(self.p).to_sympy([z]) for w, z in pairs)
        return sp.Add(*terms) ** rational(1 / self.p)


def _root(exponent: float, monomial: Monomial) -> Polynomial | None:
    """A function whose absolute value is this power of the monomial, if that power is convex."""
    if (logarithm := exponent_of(monomial)) is not None:
        return Exponential().of([exponent * logarithm])
    if len(monomial) > 1:
        return None
    if found := applied(monomial[0], AbsolutePower):
        base, power = found[1][0], exponent * found[0].p
    elif squares := applied(monomial[0], SumOfSquares):
        base, power = norm(squares[1], 2.0), exponent * 2
    else:
        return None
    if is_same(power, 1):
        return base
    return AbsolutePower(power).of([base]) if power > 1 else None


def _match(node: Any, reader: Reading) -> Polynomial | None:
    exponent = constant_exponent(node, reader)
    if exponent is None or not 0 < exponent < 1:
        return None
    for total in dict.fromkeys((reader.raw(node.base), reader.read(node.base))):
        found = weighted_sum(total, partial(_root, exponent), reader.region)
        if found and found.doubtful is None:
            return WeightedNorm(found.role, 1 / exponent).of(found.arguments, node)
    return found and found.refused(reader, node)


def _image(function: Application, region: Region) -> Polynomial | None:
    """‖√w·z‖ is a weighted norm too, and a root may be one once discrete symbols have values."""
    atom, arguments = function.atom, function.arguments
    if isinstance(atom, Power) and 0 < atom.p < 1:
        found = weighted_sum(arguments[0], partial(_root, atom.p), region)
        if found and found.doubtful is None:
            return WeightedNorm(found.role, 1 / atom.p).of(found.arguments, function.source)
    if isinstance(atom, PNorm) and function.roles & DECISION:
        pairs = [pair for z in arguments if (pair := _weight_and_entry(z, atom.p, region))]
        if len(pairs) == len(arguments):
            sides = [pair[side] for side in (0, 1) for pair in pairs]
            return WeightedNorm(DECISION, atom.p).of(sides, function.source)
    return None


def _weight_and_entry(
    entry: Polynomial, p: float, region: Region
) -> tuple[Polynomial, Polynomial] | None:
    (active, z), *others = entry.grouped(UNCERTAIN).items() or [((), entry)]
    if others or len(active) > 1:
        return None
    if not active:
        return Polynomial.of(1.0), z
    root = applied(active[0], Power)
    if root is None or not is_same(root[0].p * p, 1) or active[0].roles & DECISION:
        return None
    return (root[1][0], z) if region.sign(root[1][0]) > 0 else None


RULE = Rule(
    name="root of a sum of exponentials and powers",
    shape="convex, where the same root of each summand is",
    examples=lambda: [
        Example(sp.sqrt(sp.exp(U) + 2 * sp.exp(V))),
        Example(sp.sqrt(1 + U**2 + V**4)),
    ],
    heads=(sp.Pow,),
    match=_match,
    gather=partial(regathered, _image),
)
