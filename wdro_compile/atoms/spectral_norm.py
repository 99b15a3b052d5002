"""The largest singular value of a matrix: a Lipschitz modulus, with no spelling of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, NEITHER, Atom
from wdro_compile.algebra.interval import Interval
from wdro_compile.arrays import Floats
from wdro_compile.conic.cones import semidefinite
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class SpectralNorm(Atom):
    """The arguments are the entries, row by row."""

    height: int

    name = "largest singular value"
    curvature = CONVEX
    monotonicity = NEITHER

    def value(self, arguments: Sequence[Floats]) -> Floats:
        matrices = np.transpose(arguments).reshape(len(arguments[0]), self.height, -1)
        return np.asarray(np.linalg.norm(matrices, 2, axis=(1, 2)))

    def range(self, arguments: Sequence[Interval]) -> Interval:
        return Interval(0.0, np.inf)

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        """The eigenvalues of [[0, A], [Aᵀ, 0]] are the singular values of A, with both signs."""
        height, width = self.height, len(arguments) // self.height

        def entry(i: int, j: int) -> Linear:
            return arguments[i * width + j - height] if i < height <= j else result * float(i == j)

        site.cone(*semidefinite(height + width, entry))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Function("sigma_max")(*arguments)
