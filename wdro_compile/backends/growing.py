"""A continuous program that is solved again each time it gains some rows. Nothing is certified."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends import clarabel, highs
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError

_ZOOM = 1024.0  # HiGHS has absolute tolerances with a floor, so it sees the variables magnified
_QUICK_NONZEROS = 200_000


class Growing:
    """A scaled program. A linear one restarts from its last basis, and a conic one afresh.

    Attributes:
        accuracy: A row that is violated by less may not change the solution.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._height = program, len(program.constant)
        self._rows: list[tuple[Integers, Floats, float]] = []
        self._highs, self.accuracy = None, 1e-10
        if not program.cones:
            lower, upper, constant = (
                _ZOOM * a for a in (program.lower, program.upper, program.constant)
            )
            magnified = replace(program, lower=lower, upper=upper, constant=constant)
            self._highs = highs.loaded(magnified, Settings(options={"presolve": "off"}))
            self.accuracy = 2e-9 / _ZOOM

    def add(self, columns: Integers, coefficients: Floats, constant: float) -> None:
        """Require  coefficients·v[columns] + constant ≥ 0."""
        if self._highs is None:
            self._rows.append((columns, coefficients, constant))
        else:
            self._highs.addRow(-_ZOOM * constant, np.inf, len(columns), columns, coefficients)

    def solve(self) -> tuple[Floats, Floats] | None:
        """An optimal point and the multipliers of the added rows, if they are found."""
        if self._highs is not None:
            highs.run(self._highs, is_long=self._program.matrix.nnz > _QUICK_NONZEROS)
            if self._highs.getModelStatus().name != "kOptimal":
                return None
            point = self._highs.getSolution()
            return np.array(point.col_value) / _ZOOM, np.array(point.row_dual[self._height :])
        try:
            found = clarabel.solve(self._grown(), Settings())
        except SolveError:
            return None
        if found.values is None or found.duals is None:
            return None
        return found.values, found.duals[self._height :]

    def _grown(self) -> Program:
        program, matrix = self._program, self._program.matrix
        columns, coefficients, constants = zip(*self._rows, strict=True)
        arrays = (
            np.concatenate([matrix.data, *coefficients]),
            np.concatenate([matrix.indices, *columns]),
            np.r_[matrix.indptr, matrix.nnz + np.cumsum([len(row) for row in columns])],
        )
        return replace(
            program,
            matrix=sparse.csr_array(arrays, (self._height + len(columns), len(program.cost))),
            constant=np.r_[program.constant, constants],
            equality=np.r_[program.equality, np.zeros(len(columns), bool)],
        )
