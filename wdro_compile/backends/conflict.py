"""Find constraints that cannot hold together in an infeasible program."""

from collections.abc import Callable, Sequence

import numpy as np

from wdro_compile.arrays import Integers
from wdro_compile.backends.auxiliary import feasibility, without_rows
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError

_SECONDS = 10.0


def conflicting(
    program: Program,
    suspects: Sequence[slice | Integers],
    solve: Callable[[Program, Settings], Solution],
) -> list[int]:
    """The positions of some `suspects`, sets of linear rows, that are infeasible without the rest.

    None of them can be spared, unless the search ran out of time. It halves the suspects
    recursively (Junker's QuickXplain), which takes few solves and serves every class of program.
    """
    remaining = Settings(time_limit=_SECONDS).countdown()

    def is_infeasible(chosen: list[int]) -> bool:
        settings = remaining()
        if settings.time_limit == 0:
            return False
        is_dropped = np.zeros(len(program.constant), bool)
        for position in set(range(len(suspects))).difference(chosen):
            is_dropped[suspects[position]] = True
        relaxed = without_rows(feasibility(program), is_dropped)
        try:
            return solve(relaxed, settings).status == "infeasible"
        except SolveError:
            return False

    def needed(given: list[int], candidates: list[int], given_grew: bool) -> list[int]:
        if given_grew and is_infeasible(given):
            return []
        if len(candidates) <= 1:
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        from_second = needed(given + first, second, True)
        return needed(given + from_second, first, bool(from_second)) + from_second

    return needed([], list(range(len(suspects))), True) if suspects else []
