"""Measure variables from a point near the data, so that products of them keep their digits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.tolerances import ROUNDING

_SINGULAR = 1e-10  # of the largest singular value; along a flatter direction there is no centre


@dataclass(frozen=True)
class Centre:
    """A point, by those of its coordinates that are not zero."""

    point: Mapping[Variable, float]

    @staticmethod
    def of(forms: Iterable[Polynomial]) -> "Centre":
        """Where the affine ones among the forms come closest to zero, by least squares."""
        flat = [form for form in forms if form.is_affine() and not form.is_constant]
        constants = np.array([form.constant for form in flat])
        if not constants.any() or not np.isfinite(constants).all():
            return Centre({})
        variables = list(dict.fromkeys(v for form in flat for v in form.variables()))
        matrix = np.array([[form.terms.get((v,), 0.0) for v in variables] for form in flat])
        units = np.exp2(np.round(np.log2(np.abs(matrix).max(axis=0))))
        matrix, point = matrix / units, np.zeros(len(variables))
        inverse = np.linalg.pinv(matrix, _SINGULAR)
        for _ in range(2):  # the second step restores the last digits
            point -= inverse @ (matrix @ point + constants)
        point[np.abs(point) < ROUNDING * (np.abs(inverse) @ np.abs(constants))] = 0.0
        pairs = zip(variables, (point / units).tolist(), strict=True)
        return Centre({variable: value for variable, value in pairs if value})

    def local(self, polynomial: Polynomial) -> Polynomial:
        """The same function, with each variable standing for its distance from the centre."""
        return self._moved(polynomial, 1.0)

    def restored(self, polynomial: Polynomial) -> Polynomial:
        """Undo `local`."""
        return self._moved(polynomial, -1.0)

    def size(self, polynomial: Polynomial) -> float:
        """The size of the linear terms at the centre, which a move there rounds relative to."""
        terms = polynomial.terms
        return sum(abs(terms.get((v,), 0.0) * value) for v, value in self.point.items())

    def _moved(self, polynomial: Polynomial, sign: float) -> Polynomial:
        own = (v for v in polynomial.variables() if v in self.point)
        images = {v: Polynomial.of(v) + sign * self.point[v] for v in own}
        return polynomial.substituted(images) if images else polynomial
