"""The rounds that every iterative method shares: bounds, the deadline, rays and progress."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, Protocol

from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.solve.progress import Report, ignore
from wdro_compile.solve.solved import Solved

# What any solve, a row, and a curved cone cost a solver, as so many nonzeros.
OVERHEAD, ROW, CONE = 3000, 10, 50
_NEAR = 1e-3  # a relative gap that a few more rounds close, so that starting over would not pay
_LAST_SECONDS = 0.5  # past a time limit, for one master to give a bound


class Stall(SolveError):
    """A method cannot go on, or has stopped paying. The whole program is solved instead."""


def size_of(program: Program) -> int:
    cones = sum(len(block.rows) for block in program.cones)
    return int(program.matrix.nnz + ROW * program.linear.sum() + CONE * cones)


def work_of(size: float) -> float:
    """The work of one solve, which grows faster than the size of the program."""
    return float(OVERHEAD + size * (1 + size / OVERHEAD / 10) ** 0.5)


@dataclass
class Budget:
    """The time and the work that a method may take.

    Work is counted in the nonzeros of the programs that are solved. A clock would make the choice
    of method, and so the last digits of an answer, differ from run to run.
    """

    began: float
    seconds: float
    work: float
    is_patient: bool = False
    spent: float = 0.0

    @staticmethod
    def of(settings: Settings, work: float = math.inf) -> "Budget":
        seconds = math.inf if settings.time_limit is None else settings.time_limit
        return Budget(time.monotonic(), seconds, work)

    def spend(self, program: Program, more_nonzeros: int = 0) -> None:
        self.spent += work_of(size_of(program) + more_nonzeros)

    def is_late(self, share: float = 1.0) -> bool:
        return time.monotonic() - self.began >= share * self.seconds

    def is_spent(self, share: float = 1.0) -> bool:
        return self.spent > share * self.work


@dataclass
class Record:
    """The best decisions and bound so far, in the sense of minimising. They outlast a method."""

    report: Report = ignore
    best: Solved | None = None
    lower: float = -math.inf

    def offer(self, solved: Solved | None) -> None:
        if solved and solved.solution.objective is not None:
            self.best = min(self.best or solved, solved, key=lambda own: own.level)

    def prove(self, solved: Solved) -> None:
        """Take the bound of a solve of the model, or of a relaxation."""
        if (proved := solved.solution.proved) is not None:
            self.lower = max(self.lower, solved.tiling.program.sense * proved)

    def completed(self, solved: Solved) -> Solved:
        """Another method's answer for the model, with what is known here if it met a limit."""
        if solved.solution.status != "limit":
            return solved
        self.offer(solved)
        self.prove(solved)
        return self.cut_short(solved)

    def cut_short(self, last: Solved) -> Solved:
        """The answer at a limit. `last` gives the program where no decisions are known."""
        best = self.best or _with(last, values=None, objective=None)
        bound = last.tiling.program.sense * self.lower if self.lower > -math.inf else None
        return _with(best, status="limit", bound=bound, duals=None)


class Relaxation(Protocol):
    """A master that is never above the model, and the means to raise it."""

    def master(self, settings: Settings) -> Solved: ...

    def excess(self, solved: Solved) -> float:
        """At most how much the model's objective exceeds the master's there. ∞ if infeasible."""

    def tolerance(self, objective: float) -> float:
        """The gap that is small enough."""

    def refine(self, solved: Solved) -> None:
        """Cut off the solution whose excess was last asked for."""

    def has_ray(self, settings: Settings) -> bool:
        """Whether the ray of an unbounded master is one of the model. If not, it is cut off."""


def drive(relaxation: Relaxation, settings: Settings, budget: Budget, record: Record) -> Solved:
    """Refine until the gap closes. "unbounded" leaves open whether any decisions are feasible.

    Raises:
        Stall: The work is spent, or the relaxation is stuck.
    """
    while True:
        left = budget.seconds - (time.monotonic() - budget.began)
        if left < math.inf:
            settings = replace(settings, time_limit=max(left, min(_LAST_SECONDS, budget.seconds)))
        found = relaxation.master(settings)
        solution, sense = found.solution, found.tiling.program.sense
        if solution.status == "infeasible":
            return found
        if solution.status == "unbounded" and relaxation.has_ray(settings):
            return found
        record.prove(found)
        excess = math.inf if solution.objective is None else relaxation.excess(found)
        if not excess and not (solution.status == "limit" and budget.is_late()):
            return found
        if excess < math.inf:
            record.offer(_with(found, objective=sense * (found.level + excess)))
        best, lower, is_near = record.best, record.lower, False
        if best is not None:
            upper = best.level
            record.report(sense * upper, sense * lower)
            if upper - lower <= relaxation.tolerance(upper):
                # The multipliers of the last master prove the bound.
                chosen = {"values": best.solution.values, "objective": sense * upper}
                return _with(found, status="optimal", bound=sense * min(lower, upper), **chosen)
            is_near = upper - lower < _NEAR * abs(lower)
        if solution.status == "limit" or budget.is_late():
            return record.cut_short(found)
        if budget.is_spent(3.0 if is_near else 1.0):
            raise Stall("the whole program is less work.")
        if solution.status == "optimal":
            relaxation.refine(found)


def _with(solved: Solved, **changes: Any) -> Solved:
    return replace(solved, solution=replace(solved.solution, **changes))
