"""v·H⁻¹·v on positive semidefinite H. The compiler writes it; it has no spelling of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, NEITHER, Atom
from wdro_compile.arrays import Floats
from wdro_compile.conic.cones import Cone, Kind, semidefinite
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class MatrixFraction(Atom):
    """The arguments are H, as a semidefinite cone lists it, and then v."""

    order: int

    name = "matrix fraction"
    curvature = CONVEX
    monotonicity = NEITHER

    @property
    def cone(self) -> Cone:
        return Cone(Kind.SEMIDEFINITE, order=self.order)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        total = (self._solved(arguments) * arguments[-self.order :]).sum(axis=0)
        return np.where(np.isnan(total), np.inf, total)

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        y, (rows, columns) = self._solved(arguments), self.cone.places
        return [*(y[rows] * y[columns] * np.where(rows == columns, -1, -2)[:, None]), *(2 * y)]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        """By a Schur complement."""
        entries, last = self._entries(arguments), self.order
        entries |= {(k, last): z for k, z in enumerate([*arguments[-last:], result])}
        site.cone(*semidefinite(last + 1, lambda i, j: entries[i, j]))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        entries, v = self._entries(arguments), sp.Matrix(arguments[-self.order :])
        matrix = sp.Matrix(self.order, self.order, lambda *at: entries[min(at), max(at)])
        return v.dot(matrix.solve(v))

    def _entries(self, arguments: Sequence[Any]) -> dict[tuple[int, int], Any]:
        rows, columns = (side.tolist() for side in self.cone.places)
        return dict(zip(zip(rows, columns, strict=True), arguments, strict=False))

    def _solved(self, arguments: Sequence[Floats]) -> Floats:
        """H⁻¹·v, with a column per point. It is NaN unless H is positive definite."""
        table, v = np.transpose(arguments[: -self.order]), np.transpose(arguments[-self.order :])
        values, vectors = np.linalg.eigh(
            self.cone.matrices(table[:1] if (table == table[0]).all() else table)
        )
        along = (v[:, None] @ vectors)[:, 0] / np.where(values > 0, values, np.nan)
        return np.asarray((vectors @ along[:, :, None])[:, :, 0].T)
