"""A live HiGHS: an engine for linear programs that each extend the last, or change its numbers."""

from typing import Any

import numpy as np

from wdro_compile.backends import highs, scaling
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program

_DRIFT = 16.0  # by which the numbers of a program may change before it gets new units


class Session:
    """Each solve starts from the last basis, which a change of units leaves as it is.

    New rows start with their slacks basic, and new columns at a bound. Where only the cost has
    changed, HiGHS also keeps its factorisation.
    """

    def __init__(self) -> None:
        self._highs: Any = None
        self._program: Program | None = None
        self._settings = Settings()
        self._units: scaling.Scaling | None = None
        self._sizes = np.zeros(0)

    @property
    def iterations(self) -> int:
        """Those of the last solve."""
        return int(self._highs.getInfo().simplex_iteration_count)

    def units(self, program: Program) -> scaling.Scaling:
        """The last ones, for as long as each row and column keeps about its size."""
        matrix, totals = program.magnitudes, [*map(np.abs, (program.constant, program.cost))]
        sizes = np.concatenate([matrix.sum(1), matrix.sum(0), [*map(np.sum, totals)]])
        known = self._sizes if self._sizes.shape == sizes.shape else np.nan
        is_alike = (np.maximum(sizes, known) <= _DRIFT * np.minimum(sizes, known)).all()
        if self._units is None or not is_alike:
            self._units, self._sizes = scaling.first(program), sizes
        return self._units

    def __call__(self, program: Program, settings: Settings) -> Solution:
        if settings.is_doubted or program.integer.any():
            return highs.solve(program, settings)
        old, last = self._program, self._highs
        # HiGHS counts a time limit from when it was created.
        is_kept = old and settings.time_limit is None and settings == self._settings
        if old and is_kept and same_set(old, program):
            cost = program.sense * program.cost
            last.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        else:
            basis = last.getBasis() if old and last.getModelStatus().name == "kOptimal" else None
            self._highs = highs.loaded(program, last if is_kept else highs.configured(settings))
            if old and basis:
                self._restore(basis, old, program)
        self._program, self._settings = program, settings
        highs.run(self._highs, program)
        return highs.solution(self._highs, program)

    def _restore(self, basis: Any, old: Program, new: Program) -> None:
        from highspy import HighsBasisStatus as Status

        taller, wider = np.subtract(new.matrix.shape, old.matrix.shape)
        if basis.valid and min(taller, wider) >= 0:
            if taller or wider:
                lowers = new.lower[len(old.lower) :]
                basis.row_status = [*basis.row_status, *[Status.kBasic] * taller]
                rests = (Status.kLower if low > -np.inf else Status.kZero for low in lowers)
                basis.col_status = [*basis.col_status, *rests]
            self._highs.setBasis(basis)


def same_set(first: Program, second: Program) -> bool:
    """Whether two programs from one template have the same feasible set, number for number."""

    def numbers(program: Program) -> tuple[Any, ...]:
        matrix = program.matrix
        matrix.sort_indices()  # scipy does so in passing, which must not look like a change
        entries = matrix.indptr, matrix.indices, matrix.data
        return *entries, program.constant, program.lower, program.upper

    return all(map(np.array_equal, numbers(first), numbers(second)))
