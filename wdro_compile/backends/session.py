"""A live HiGHS: an engine for linear programs that each extend the last, or change its numbers."""

from typing import Any

import numpy as np

from wdro_compile.backends import highs
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program


class Session:
    """Each solve starts from the last basis, which a change of units leaves as it is.

    New rows start with their slacks basic, and new columns at a bound. Where only the cost has
    changed, HiGHS also keeps its factorisation.
    """

    def __init__(self) -> None:
        self._highs: Any = None
        self._program: Program | None = None

    def __call__(self, program: Program, settings: Settings) -> Solution:
        if settings.is_doubted or program.integer.any():
            return highs.solve(program, settings)
        # HiGHS counts a time limit from when it was created.
        if self._program and settings.time_limit is None and same_set(self._program, program):
            cost = program.sense * program.cost
            self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        else:
            previous, self._highs = self._highs, highs.loaded(program, settings)
            if self._program and previous.getModelStatus().name == "kOptimal":
                self._restore(previous.getBasis(), self._program, program)
        self._program = program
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
