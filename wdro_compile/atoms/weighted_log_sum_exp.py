"""log(w₁·exp(z₁) + … + wₙ·exp(zₙ)) for w ≥ 0. With log-returns z, it is a portfolio's growth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import INCREASING, applied
from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.algebra.saddle import Saddle, Tangent
from wdro_compile.arrays import Floats
from wdro_compile.atoms.exponential import Exponential
from wdro_compile.atoms.log_sum_exp import LogSumExp
from wdro_compile.atoms.logarithm import Logarithm
from wdro_compile.atoms.weighted_sums import weighted_sum
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class WeightedLogSumExp(Saddle):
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
        if len(found) > 1:
            return LogSumExp().of(found, source)
        return found[0] if found else Polynomial.of(-math.inf)

    def tangent(self, site: Site, decided: Sequence[Linear]) -> Tangent:
        slopes = [site.variable("tangent_slope") for _ in decided]
        if self.convex_role != UNCERTAIN:
            level = site.variable("tangent_level")
            for exponent, slope in zip(decided, slopes, strict=True):
                site.cone(EXPONENTIAL, [exponent - level, 1.0, slope])
            return Tangent(level - 1.0, slopes)
        entropies = [site.variable("entropy") for _ in decided]
        for rows in zip(entropies, slopes, decided, strict=True):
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


def weighted_log_sum_exp(total: Polynomial, region: Region, source: Any) -> Polynomial | None:
    """log(total), if that is a combination of 1 and exponentials with weights that are ≥ 0."""
    found = weighted_sum(total, _exponent, region)
    return found and WeightedLogSumExp(found.role).of(found.arguments, source)


def _exponent(monomial: Monomial) -> Polynomial | None:
    found = [applied(factor, Exponential) for factor in monomial]
    return Polynomial.sum(f[1][0] for f in found if f) if all(found) else None
