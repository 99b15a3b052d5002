"""HiGHS as an engine that starts each program from the last one's solution."""

from typing import Any

import numpy as np

from wdro_compile.backends import highs
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program


class Restarted:
    """An engine for `certified.solve`, for linear programs of one shape under one set of options.

    Where only the cost has changed, HiGHS also keeps its factorisation.
    """

    def __init__(self) -> None:
        self._highs: Any = None
        self._program: Program | None = None

    def __call__(self, program: Program, settings: Settings) -> Solution:
        if settings.is_doubted:
            return highs.solve(program, settings)
        # HiGHS counts a time limit from when it was created.
        if self._program and settings.time_limit is None and same_set(self._program, program):
            cost = program.sense * program.cost
            self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        else:
            previous, self._highs = self._highs, highs.loaded(program, settings)
            if previous is not None and (basis := previous.getBasis()).valid:
                self._highs.setBasis(basis)
        self._program = program
        highs.run(self._highs, highs.is_long(program))
        return highs.solution(self._highs, program)


def same_set(first: Program, second: Program) -> bool:
    """Whether two programs from one template have the same feasible set, number for number."""

    def numbers(program: Program) -> tuple[Any, ...]:
        matrix = program.matrix
        matrix.sort_indices()  # scipy does so in passing, which must not look like a change
        entries = matrix.indptr, matrix.indices, matrix.data
        return *entries, program.constant, program.lower, program.upper

    return all(map(np.array_equal, numbers(first), numbers(second)))
