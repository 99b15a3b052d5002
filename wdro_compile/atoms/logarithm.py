"""log(z)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, INCREASING, Atom, ClosedForm
from wdro_compile.arrays import Floats
from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class Logarithm(Atom):
    name = "logarithm"
    needs_nonnegative = True
    curvature = CONCAVE
    monotonicity = INCREASING
    growth = math.inf
    remedy_for_arguments = (
        f"{Atom.remedy_for_arguments}. In a weighted sum of exponentials no weight may be "
        "negative, that of cash included: say so by an assumption or a constraint, or make the "
        "weight a nonnegative decision of its own"
    )

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.log(np.maximum(arguments[0], 0.0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [1 / arguments[0]]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(EXPONENTIAL, [result, 1.0, arguments[0]])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        (y,) = slopes
        return ClosedForm(-scale - scale * sp.log(-y / scale), (y < 0,))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.log(arguments[0])
