"""What a solver is asked, and what it answers."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from wdro_compile.arrays import Floats
from wdro_compile.errors import SolveError

Status = Literal["optimal", "infeasible", "unbounded", "limit"]

# Checking the best integers is quick, and without it a search that met its limit would be lost.
GRACE_SECONDS = 2.0


@dataclass(frozen=True)
class Settings:
    """The choices that `Problem.solve` passes down.

    Attributes:
        solver: None to choose by the program's class, a name, or a Pyomo solver object.
        options: The solver's own options, which override ours.
        is_doubted: Several answers to this program were not good enough, so take extra care.
    """

    solver: Any = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    is_doubted: bool = False

    def countdown(self) -> Callable[[], Settings]:
        """Start the clock. Each call then gives these settings with the time that is left."""
        if self.time_limit is None:
            return lambda: self
        deadline = time.monotonic() + self.time_limit
        return lambda: replace(self, time_limit=max(deadline - time.monotonic(), 0.0))


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of solving a program.

    Attributes:
        values: A feasible point, where one is known.
        objective: The objective at `values`.
        bound: A proved bound on the optimum, from the side opposite to `objective`.
        duals: A multiplier per row, in the dual cone, for minimising ``sense * cost``. Integers
            count as fixed. A search over integers and an outside solver may give none.
        certificate: The ray, or the multipliers, by which a solver claims to be unbounded or
            infeasible.
    """

    status: Status
    solver: str
    values: Floats | None = None
    objective: float | None = None
    bound: float | None = None
    duals: Floats | None = None
    certificate: Floats | None = None

    @property
    def proved(self) -> float | None:
        """The bound, for which the objective stands at an optimum that comes without one."""
        return self.objective if self.bound is None and self.status == "optimal" else self.bound


class Stalled(SolveError):
    """A solver gave up. Its `last` iterate may still show the sizes of the solution."""

    last: Solution | None = None
