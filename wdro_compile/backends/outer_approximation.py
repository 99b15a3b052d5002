"""Conic programs with integers, by outer approximation.

A master, which is a MILP over planes that touch the cones, bounds the optimum and proposes
integers. Fixing them leaves a conic program. Its solution is feasible, and its multipliers give
planes under which those integers look no better than they are. Where multipliers are too poor for
that, as they are at a cone's apex, the integers come up again, and the search branches on them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends import auxiliary, offsets
from wdro_compile.backends.integers import with_fixed
from wdro_compile.backends.residuals import accuracy
from wdro_compile.backends.solution import GRACE_SECONDS, Settings, Solution, Status
from wdro_compile.backends.tangents import Tangents
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import ACCEPTED_ERROR, OPTIMALITY_GAP

Solve = Callable[[Program, Settings], Solution]

_NAME = "highs and clarabel"
_MOST_NOISE = 1e-5  # multipliers are huge at an apex, and so is the noise that they suggest
# A few integers are mostly settled by some conic programs, each far quicker than a large master.
_FEW_INTEGERS, _CONIC_NODES = 5, 30
_MOST_FRUITLESS = 300  # masters in a row that narrow no gap; unbounded integers could give no end


def solve(
    program: Program, settings: Settings, solve: Solve, proposal: Floats | None = None
) -> Solution:
    """The solution, with the multipliers of the program in which its integers are fixed.

    Args:
        settings: Their options are for the master.
        solve: Reliable for programs without integers, and for those without cones.
        proposal: A point whose integers are worth trying first.
    """
    remaining = settings.countdown()
    origin = np.zeros(len(program.cost))
    search = _BranchAndCut(replace(program, offset=0.0), solve, remaining)
    if search.relaxed is not None and search.relaxed.values is not None:
        found = offsets.cancelling_origin(program, search.relaxed.values)
        origin = origin if found is None else found
    start = None if proposal is None else proposal - origin

    def solved(moved: Program) -> Solution:
        return (_BranchAndCut(moved, solve, remaining) if origin.any() else search).solution(start)

    return offsets.solved_from(program, origin, solved)


@dataclass(frozen=True, eq=False)
class _Node:
    """Bounds on the columns, and a lower bound on the minimised objective within them."""

    lower: Floats
    upper: Floats
    bound: float
    relaxed: Solution | None = None


class _BranchAndCut:
    """One solve of a program without an offset."""

    def __init__(self, program: Program, solve: Solve, remaining: Callable[[], Settings]) -> None:
        self._program, self._solve, self._remaining = program, solve, remaining
        self._planes, self._failure = Tangents(program), _unending()
        self._tried: dict[bytes, bool] = {}  # whether the conic program of these integers solved
        self._record, self._size, self._noise = math.inf, 0.0, 0.0
        self._best: Solution | None = None
        self.relaxed = self._conic(auxiliary.relaxation(program))

    def solution(self, proposal: Floats | None) -> Solution:
        program, relaxed, bound = self._program, self.relaxed, -math.inf
        if relaxed is not None:
            if relaxed.status == "unbounded":
                found = self._solve(auxiliary.feasibility(program), self._remaining())
                return Solution(found.status if found.values is None else "unbounded", _NAME)
            if relaxed.status != "optimal" or relaxed.values is None or relaxed.objective is None:
                return Solution(relaxed.status, _NAME)
            bound = program.sense * relaxed.objective
            self._try(relaxed.values if proposal is None else proposal)
        status, bound = self._run(_Node(program.lower, program.upper, bound, relaxed))
        proved = program.sense * bound if math.isfinite(bound) else None
        best = self._best or Solution(status, _NAME)
        return replace(best, status=status, solver=_NAME, bound=proved)

    def _run(self, root: _Node) -> tuple[Status, float]:
        """The status, and the bound that is proved."""
        nodes, closed, fruitless = [root], math.inf, 0
        gap = max(OPTIMALITY_GAP, float(self._remaining().options.get("mip_rel_gap", 0.0)))
        status: Status = "optimal"
        budget = _CONIC_NODES if self._program.integer.sum() <= _FEW_INTEGERS else 0
        while nodes and status == "optimal":
            node = nodes.pop()
            if self._is_within(gap, node.bound):
                closed = min(closed, node.bound)
                continue
            is_late = self._remaining().time_limit == 0
            if budget and not is_late and (parts := self._conic_branches(node)) is not None:
                nodes, budget = nodes + parts, budget - 1
                continue
            record, master = self._record, self._master(node)
            if master.status == "infeasible":
                continue
            proved = -math.inf if master.bound is None else self._program.sense * master.bound
            is_narrower = proved > node.bound
            node = replace(node, bound=max(node.bound, proved))
            if master.values is None or self._is_within(gap, node.bound):
                nodes.append(node)
            elif self._try(master.values):
                self._planes.separate(master.values)
                nodes.append(node)
            elif self._is_within(ACCEPTED_ERROR, node.bound) or not self._free(node).any():
                if not self._is_solved(node):
                    closed = min(closed, node.bound)
            else:
                self._planes.separate(master.values)
                nodes += self._branches(node, master.values)
            if master.status == "limit" or self._remaining().time_limit == 0:
                status = "limit"
            is_fruitful = self._best is not None and (is_narrower or self._record < record)
            fruitless = 0 if is_fruitful else fruitless + 1
            if fruitless > _MOST_FRUITLESS and self._remaining().time_limit is None:
                raise self._failure
        bound = min(closed, self._record, *(node.bound for node in nodes))
        if bound == math.inf:
            return "infeasible", bound
        if self._is_within(ACCEPTED_ERROR, bound):
            return "optimal", self._record if self._is_within(0.0, bound) else bound
        if status == "optimal" and not self._is_within(gap, bound):
            raise self._failure
        return "limit", bound

    def _conic(self, program: Program, least_seconds: float = 0.0) -> Solution | None:
        """Solve a program with the same cones, and learn its planes. None if that fails."""
        seconds = self._remaining().time_limit
        settings = Settings(time_limit=None if seconds is None else max(seconds, least_seconds))
        try:
            found = self._solve(program, settings)
        except SolveError as failure:
            self._failure = failure
            return None
        multipliers = found.certificate if found.status == "infeasible" else found.duals
        if multipliers is not None:
            self._planes.add_multipliers(multipliers)
        return found

    def _try(self, point: Floats) -> bool:
        """Solve with the integers of a point, unless that has been done. Say if they were new."""
        program = self._program
        whole = self._integers(point)
        if whole.tobytes() in self._tried:
            return False
        fixed = with_fixed(program, program.integer, whole)
        found = self._conic(fixed, GRACE_SECONDS)
        self._tried[whole.tobytes()] = bool(found and found.status in ("optimal", "infeasible"))
        if found is None or found.values is None or found.objective is None:
            return True
        if program.sense * found.objective < self._record and found.duals is not None:
            values = np.where(program.integer, whole, found.values)
            self._best = replace(found, values=values)
            self._record = program.sense * found.objective
            self._size = offsets.significant_size(program, values, found.duals)
            noise = accuracy(fixed, found.values, found.duals, math.inf).noise
            unit = min(float(np.abs(program.cost).max()) or 1.0, 1.0)  # costs may all be tiny
            self._noise = min(noise, _MOST_NOISE * max(self._size, unit))
        return True

    def _integers(self, point: Floats) -> Floats:
        program = self._program
        rounded = np.round(point[: len(program.cost)])
        inside = np.clip(rounded, np.ceil(program.lower), np.floor(program.upper))
        return np.where(program.integer, inside, 0.0) + 0.0

    def _free(self, node: _Node) -> Flags:
        return self._program.integer & (node.lower < node.upper)

    def _is_solved(self, node: _Node) -> bool:
        """Whether the node fixes every integer, and its conic program has given a verdict."""
        key = self._integers(node.lower).tobytes()
        return not self._free(node).any() and self._tried.get(key, False)

    def _is_within(self, gap: float, bound: float) -> bool:
        return self._best is not None and self._record - bound <= gap * self._size + self._noise

    def _master(self, node: _Node) -> Solution:
        master, width = self._planes.relaxation(), len(node.lower)
        lower = np.r_[node.lower, master.lower[width:]]
        upper = np.r_[node.upper, master.upper[width:]]
        master = replace(master, lower=lower, upper=upper)
        found = self._solve(master, self._remaining())
        if found.status != "unbounded":
            return found
        if node.bound == -math.inf:
            raise self._failure
        # Rounding has tipped a plane along which the objective is level.
        return self._solve(auxiliary.with_floor(master, node.bound), self._remaining())

    def _conic_branches(self, node: _Node) -> list[_Node] | None:
        """A step of branch and bound on the conic relaxation, unless that tells nothing."""
        program, found = self._program, node.relaxed
        if found is None:
            if not self._free(node).any():
                self._try(node.lower)
                return [] if self._is_solved(node) else None
            within = replace(auxiliary.relaxation(program), lower=node.lower, upper=node.upper)
            found = self._conic(within)
        if found is None or found.values is None or found.objective is None:
            return [] if found is not None and found.status == "infeasible" else None
        node = _Node(node.lower, node.upper, max(node.bound, program.sense * found.objective))
        if not self._is_within(OPTIMALITY_GAP, node.bound):
            self._try(found.values)
        if self._is_within(OPTIMALITY_GAP, node.bound) or not self._free(node).any():
            return [node]
        return self._branches(node, found.values)

    def _branches(self, node: _Node, point: Floats) -> list[_Node]:
        """The parts of a node that are below, above and at a point in one integer."""
        whole = self._integers(point)
        fractions = np.where(self._free(node), np.abs(point[: len(whole)] - whole), -1.0)
        column = np.arange(len(whole)) == np.argmax(fractions)
        limits = (node.lower, whole - 1), (whole + 1, node.upper), (whole, whole)
        return [
            _Node(np.where(column, low, node.lower), np.where(column, high, node.upper), node.bound)
            for low, high in limits
            if (low <= high)[column].all()
        ]


def _unending() -> SolveError:
    return SolveError(
        "the search over the integers of a conic program makes no progress.",
        because="an integer may be unbounded, or the curved constraints may leave no interior",
        remedy="bound the integers, give those constraints some slack, or set `time_limit`",
    )
