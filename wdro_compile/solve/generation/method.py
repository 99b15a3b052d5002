"""Solve a model with open pieces: a master from below, and proofs or restrictions from above.

A local search finds most of what the master lacks. Where it finds nothing, a proof bounds each
sample's supremum, which turns the master's decisions into safe ones.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.solve.driver import Budget, Record, Stall
from wdro_compile.solve.generation.examiner import Examiner
from wdro_compile.solve.generation.master import NAME, Generated
from wdro_compile.solve.generation.restrictions import Restrictions
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import ACCEPTED_ERROR

MOST_ROUNDS = 300
_NODES = 0, 300, 10_000  # of the search for one sample, in turn
_NODES_IN_TIME = 300_000, 2**31 - 1  # which follow where a time limit ends the search
_PATIENCE = 3  # rounds, in which the lower bound must close a share of a gap that no proof closes
_PROGRESS = 0.02
_CHECKPOINTS = 0.3, 0.6, 0.8  # of the time limit, at which the decisions are made safe
_REACHES = 1e3, 1e6, 1e9  # of the decisions, at which an unbounded master is examined


class Generation:
    """A relaxation for the driver. Its safe decisions go straight to the record."""

    name = NAME

    def __init__(
        self,
        examiner: Examiner,
        gap: float,
        budget: Budget,
        record: Record,
        restrictions: Restrictions,
    ) -> None:
        self._examiner, self._gap, self._budget, self._record = examiner, gap, budget, record
        self._restrictions = restrictions
        self._last: Solved | None = None
        self._searches = [place.search for place in examiner.places]
        self._has_proof = all(search.has_proof for search in self._searches)
        self._efforts = _NODES + _NODES_IN_TIME * (budget.seconds < math.inf)
        self._efforts = self._efforts if self._has_proof else ()
        self._checkpoints = list(_CHECKPOINTS)
        self._lower: list[float] = []  # after each round
        self._is_over, self._thinned_at = False, -math.inf

    def master(self, settings: Settings) -> Solved:
        """Where a solver gives up on it, what the last one has proved still holds."""
        try:
            self._last = self._next(settings)
        except SolveError:
            if self._last is None or self._last.solution.status != "optimal":
                raise
            self._is_over = True
        return self._last

    def excess(self, solved: Solved) -> float:
        assert isinstance(solved, Generated)
        self._lower.append(self._record.lower)
        self._report()
        if not self._has_proof:
            self._restrictions.try_all()
        elif not all(search.tape.is_polyhedral for search in self._searches):
            self._restrictions.try_moduli()
        if not (self._is_over or (self._gap and self._is_within(self._gap))):
            try:
                self._examine(solved)
            except SolveError:
                self._is_over = True
        if self._checkpoints and self._budget.is_late(self._checkpoints[0]):
            del self._checkpoints[0]
            self._secure()
        self._is_over |= len(self._lower) > MOST_ROUNDS or self._has_stalled()
        if self._is_over and not self.is_closed:
            self._secure()
            self._restrictions.try_all(
                self._record.best.outcome().integers if self._record.best else None
            )
        return math.inf

    def tolerance(self, objective: float) -> float:
        return math.inf if self._is_over else self._gap * abs(objective)

    def refine(self, solved: Solved) -> None:
        """The searches have added what they found."""
        if self._is_over:
            raise Stall("no decisions are proved to be safe.")

    def has_ray(self, settings: Settings) -> bool:
        if all(s.tape.has_fixed_slopes and s.tape.is_polyhedral for s in self._searches):
            return True  # the missing pieces add no more than a constant
        examiner = self._examiner
        self._lower.append(-math.inf)
        for reach in _REACHES if len(self._lower) < MOST_ROUNDS else ():
            with suppress(SolveError):
                far = examiner.solved(settings, lambda program: self._held(program, reach))  # noqa: B023
                if far.solution.values is None:
                    continue
                examiner.visit(far)
                if examiner.climb() or examiner.prove(_NODES[-1]):
                    return False
                if reach == _REACHES[-1] and examiner.is_proved:
                    return True
        raise Stall("the master is unbounded, and no piece was found that bounds it.")

    @property
    def is_closed(self) -> bool:
        """Whether the bounds differ by no more than the solvers' own error."""
        size = 0.1 * sum(search.size for search in self._searches)
        return self._is_within(ACCEPTED_ERROR, size)

    def _next(self, settings: Settings) -> Solved:
        return self._examiner.solved(settings)

    def _examine(self, solved: Generated) -> None:
        self._examiner.visit(solved)
        has_grown = self._examiner.climb()
        self._offer()
        self._is_over = not (has_grown or self._persist(self._gap))
        if solved.program.cones and not self._is_over and self._lower[-1] > self._thinned_at:
            self._thinned_at = self._lower[-1] + ACCEPTED_ERROR * abs(self._lower[-1])
            self._examiner.thin_out(solved)

    def _persist(self, gap: float, spread: float = 0.0) -> bool:
        """Try ever harder to prove the visited solution, and return whether the master has grown.

        Args:
            gap: Stop once the record's own is this small.
            spread: Or once the proof costs the solution no more than this.
        """
        for nodes in self._efforts:
            if self._examiner.is_proved or self._is_within(gap) or self._budget.is_late():
                break
            has_grown = self._examiner.prove(nodes)
            if self._offer() <= spread or has_grown:
                return has_grown
        return False

    def _offer(self) -> float:
        """Returns what it takes from the objective to make the visited solution safe."""
        safe, visited = self._examiner.safe(), self._examiner.visited
        self._record.offer(safe)
        self._report()
        return math.inf if safe is None or visited is None else safe.level - visited.level

    def _report(self) -> None:
        sense = self._examiner.master.tiling.program.sense
        self._record.report(sense * self._upper, sense * self._record.lower)

    @property
    def _upper(self) -> float:
        return math.inf if self._record.best is None else self._record.best.level

    def _is_within(self, gap: float, size: float = 0.0) -> bool:
        upper = self._upper
        return upper < math.inf and upper - self._record.lower <= gap * max(abs(upper), size)

    def _secure(self) -> None:
        """Get safe decisions by the quickest proof, or else by a restriction."""
        if self._examiner.visited is not None and self._has_proof:
            self._examiner.prove(0)
            self._offer()
        if self._record.best is None:
            self._restrictions.try_all()

    def _has_stalled(self) -> bool:
        """Without an exact search, stop once the lower bound has risen and then hardly moves."""
        if all(s.is_exact for s in self._searches) or len(self._lower) <= _PATIENCE:
            return False
        if self._has_proof and self._lower[-1] == self._lower[-1 - _PATIENCE]:
            self._secure()
        first, earlier, lower = self._lower[0], self._lower[-1 - _PATIENCE], self._lower[-1]
        return first < lower <= earlier + _PROGRESS * (self._upper - lower) < math.inf

    def _held(self, program: Program, reach: float) -> Program:
        """With the decisions and thresholds kept within a box."""
        master, limit = self._examiner.master, np.full(len(program.cost), np.inf)
        blocks = (parts.column for parts in master.formulation.blocks.values())
        for column in (*master.formulation.columns.values(), *blocks):
            limit[master.tiling.columns(column)] = reach
        lower, upper = np.maximum(program.lower, -limit), np.minimum(program.upper, limit)
        return replace(program, lower=lower, upper=upper)
