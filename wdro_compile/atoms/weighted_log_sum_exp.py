"""log(w₁·exp(z₁) + … + wₙ·exp(zₙ)) for w ≥ 0. With log-returns z, it is a portfolio's growth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import INCREASING, Application, applied
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial, roles_of
from wdro_compile.algebra.region import Region
from wdro_compile.algebra.saddle import Tangent
from wdro_compile.arrays import Floats
from wdro_compile.atoms.exponential import Exponential, exponent_of
from wdro_compile.atoms.log_sum_exp import LogSumExp
from wdro_compile.atoms.logarithm import Logarithm
from wdro_compile.atoms.rule import Reading
from wdro_compile.atoms.weighted_sums import WeightedSaddle, weighted_sum
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class WeightedLogSumExp(WeightedSaddle):
    name = "weighted log-sum-exp"
    monotonicity = INCREASING

    @property
    def rule(self) -> str:
        return r"$\log \sum_j w_j \exp(g_j)$ is the " + (
            r"largest $\sum_j v_j\,(g_j - \log(v_j / w_j))$ over $v \ge 0$ with $\sum_j v_j = 1$"
            if self.convex_role == UNCERTAIN
            else r"least $t - 1 + \sum_j w_j \exp(g_j - t)$ over $t$"
        )

    def value(self, arguments: Sequence[Floats]) -> Floats:
        w, z = self.sides(arguments)
        return np.asarray(np.logaddexp.reduce(np.log(np.maximum(w, 0.0)) + z, axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        w, z = self.sides(arguments)
        by_weight = np.exp(np.subtract(z, value))
        return [*by_weight, *(by_weight * w)]

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        w, z = self.sides(arguments)
        if not all(weight.is_constant for weight in w):
            return super().of(arguments, source)
        found = [e + math.log(c.constant) for c, e in zip(w, z, strict=True) if c.constant > 0]
        return LogSumExp().of(found, source)

    def above(self, site: Site, z: Sequence[Linear]) -> Tangent:
        level, slopes = site.variable("tangent_level"), [site.variable("tangent_slope") for _ in z]
        for exponent, slope in zip(z, slopes, strict=True):
            site.cone(EXPONENTIAL, [exponent - level, 1.0, slope])
        return Tangent(level - 1.0, slopes)

    def below(self, site: Site, w: Sequence[Linear]) -> Tangent:
        slopes = [site.variable("tangent_slope") for _ in w]
        entropies = [site.variable("entropy") for _ in w]
        for rows in zip(entropies, slopes, w, strict=True):
            site.cone(EXPONENTIAL, rows)
        site.zero(1.0 - Linear.sum(slopes), "tangent_total")
        return Tangent(Linear.sum(entropies), slopes)

    def at_sample(self, arguments: Sequence[Polynomial]) -> Polynomial | None:
        if self.convex_role != UNCERTAIN:
            return None
        terms = (w * Exponential().of([z]) for w, z in zip(*self.sides(arguments), strict=True))
        return Logarithm().of([Polynomial.sum(terms)])

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.log(sp.Add(*(w * sp.exp(z) for w, z in zip(*self.sides(arguments), strict=True))))


def weighted_log_sum_exp(total: Polynomial, reader: Reading, node: Any) -> Polynomial | None:
    """log(total), if that is a combination of 1 and exponentials with weights that are ≥ 0."""
    found = weighted_sum(total, exponent_of, reader.region)
    if found is None or found.doubtful is not None:
        return found and found.refused(reader, node)
    return WeightedLogSumExp(found.role).of(found.arguments, node)


def from_logarithm(function: Application, region: Region) -> Polynomial | None:
    """A logarithm may turn out to be one, once the discrete symbols in its weights have values."""
    if not isinstance(function.atom, Logarithm):
        return None
    found = weighted_sum(function.arguments[0], exponent_of, region)
    if found is None or found.doubtful is not None:
        return None
    return WeightedLogSumExp(found.role).of(found.arguments, function.source)


def with_weights(exponents: Sequence[Polynomial], region: Region, node: Any) -> Polynomial | None:
    """The log-sum-exp of exponents z + log(w), where only the w hold decisions."""
    weights, rests = [], []
    for exponent in exponents:
        decided = Polynomial({m: c for m, c in exponent.terms.items() if roles_of(m) & DECISION})
        coefficient, factor = decided.single() or (0.0, None)
        found = applied(factor, Logarithm) if factor and coefficient == 1 else None
        if decided and not (found and decided.roles == DECISION and region.sign(found[1][0]) > 0):
            return None
        weights.append(found[1][0] if found else Polynomial.of(1.0))
        rests.append(exponent - decided)
    if all(w.is_constant for w in weights) or not any(z.roles & UNCERTAIN for z in rests):
        return None
    return WeightedLogSumExp(UNCERTAIN).of([*weights, *rests], node)
