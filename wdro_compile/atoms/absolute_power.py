"""|z|^p for p > 1. An even power is one, and so is any power of what is never negative."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom
from wdro_compile.algebra.polynomial import Polynomial, number
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import inside_absolute
from wdro_compile.atoms.rule import Example, Rule, U
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class AbsolutePower(Atom):
    p: float

    name = "power"
    curvature = CONVEX
    monotonicity = BY_MAGNITUDE

    @property
    def growth(self) -> float:
        return self.p

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.abs(arguments[0]) ** self.p

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(power_cone(1 / self.p), [result, 1.0, arguments[0]])

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        coefficient, factor = arguments[0].single() or (0.0, None)
        inside = factor and inside_absolute(factor)
        return super().of([coefficient * inside] if inside else arguments, source)

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        base = arguments[0] if self.p % 2 == 0 else sp.Abs(arguments[0])
        return base ** number(self.p)


RULE = Rule(
    name="power of an absolute value",
    shape="convex; increases with the absolute value",
    examples=lambda: [Example((U - 1) ** 2), Example(U**4), Example(sp.Abs(U) ** 1.5)],
)
