"""The rounds that every iterative method shares: bounds, the deadline, rays and progress."""

import math
import time
from dataclasses import dataclass, replace
from typing import Protocol

from wdro_compile.backends.solution import Settings, Solution, Status
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.solve.progress import Report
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

    def spend(self, program: Program, more_nonzeros: int = 0) -> None:
        self.spent += work_of(size_of(program) + more_nonzeros)

    def is_late(self, share: float = 1.0) -> bool:
        return time.monotonic() - self.began >= share * self.seconds

    def is_spent(self, share: float = 1.0) -> bool:
        return self.spent > share * self.work


class Relaxation(Protocol):
    """A master that is never above the model, and the means to raise it."""

    def master(self, settings: Settings) -> Solved: ...

    def excess(self, solved: Solved) -> float:
        """At most how much the model's objective exceeds the master's there. ∞ if infeasible."""

    def incumbent(self) -> Solved | None:
        """The best feasible solution that was met on the way, apart from the masters' own."""

    def tolerance(self, objective: float) -> float:
        """The gap that is small enough."""

    def refine(self, solved: Solved) -> None:
        """Cut off the solution whose excess was last asked for."""

    def has_ray(self, settings: Settings) -> bool:
        """Whether the ray of an unbounded master is one of the model. If not, it is cut off."""


def drive(relaxation: Relaxation, settings: Settings, budget: Budget, report: Report) -> Solved:
    """Refine until the gap closes. "unbounded" leaves open whether any decisions are feasible.

    Raises:
        Stall: The work is spent, or the relaxation is stuck.
    """
    best: Solved | None = None
    lower = -math.inf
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
        proved = (
            solution.objective
            if solution.bound is None and solution.status == "optimal"
            else solution.bound
        )
        lower = lower if proved is None else max(lower, sense * proved)
        excess = math.inf if solution.objective is None else relaxation.excess(found)
        if not excess and not (solution.status == "limit" and budget.is_late()):
            return found
        if excess < math.inf:
            best = _better(best, _with(found, objective=sense * (_level(found) + excess)))
        best = _better(best, relaxation.incumbent())
        if best is not None:
            upper = _level(best)
            report(sense * upper, sense * lower)
            if upper - lower <= relaxation.tolerance(upper):
                return _concluded(found, best, "optimal", min(lower, upper))
        if solution.status == "limit" or budget.is_late():
            return _concluded(found, best, "limit", lower)
        is_near = best is not None and _level(best) - lower < _NEAR * abs(lower)
        if budget.is_spent(3.0 if is_near else 1.0):
            raise Stall("the whole program is less work.")
        if solution.status == "optimal":
            relaxation.refine(found)


def _level(solved: Solved) -> float:
    """The objective, in the sense of minimising."""
    assert solved.solution.objective is not None
    return solved.tiling.program.sense * solved.solution.objective


def _better(one: Solved | None, other: Solved | None) -> Solved | None:
    return min(filter(None, (one, other)), key=_level, default=None)


def _with(solved: Solved, objective: float) -> Solved:
    return replace(solved, solution=replace(solved.solution, objective=objective))


def _concluded(last: Solved, best: Solved | None, status: Status, lower: float) -> Solved:
    """The best decisions, with the multipliers of the last master, which prove the bound."""
    bound = last.tiling.program.sense * lower if lower > -math.inf else None
    values, objective = (best.solution.values, best.solution.objective) if best else (None, None)
    solution = Solution(status, last.solution.solver, values, objective, bound, last.solution.duals)
    return replace(last, solution=solution)
