"""Generation with integer decisions, where a search over them costs far more than a round.

So each search only proposes integers and proves a bound. All else is then settled for those
integers by linear programs. The searches start loose and coarse, and end exact.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wdro_compile.backends.auxiliary import relaxation, with_integers
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.solve.driver import Budget, Record
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.coarse import (
    Atoms,
    atoms_of,
    breach_of,
    coarse_master,
    farthest_of,
)
from wdro_compile.solve.generation.examiner import Examiner
from wdro_compile.solve.generation.master import (
    Batch,
    Generated,
    Master,
    Place,
)
from wdro_compile.solve.generation.method import MOST_ROUNDS, Generation
from wdro_compile.solve.generation.restrictions import Restrictions
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import OPTIMALITY_GAP

_RELAXED_ROUNDS = 6  # before the first search
_FIRST_GAP = 2e-3  # of a search
_LEAST_GAP = 1e-5  # below which a search is exact
_SMALL = 5000  # nonzeros of a master that needs no coarse one
_LARGE = 200_000  # likewise, of one that may take the whole time limit
_NEGLIGIBLE = 0.1  # of the gap that the integers leave
_PROMISING = 0.05  # a relative gap, within which a solution is worth a proof at once
_PROGRESS = 0.7  # of the last gap, above which a coarse master gets more copies
_SEARCH_SHARES = 0.6, 0.85  # of the time that is left, without and with safe decisions


class IntegerGeneration(Generation):
    def __init__(
        self,
        examiner: Examiner,
        gap: float,
        budget: Budget,
        record: Record,
        restrictions: Restrictions,
    ) -> None:
        super().__init__(examiner, gap, budget, record, restrictions)
        self._kept: set[tuple[Place, bytes]] = set()  # the additions that have had mass
        self._cuts: list[Atoms] = []
        self._best: list[Atoms] = []
        self._latest: list[Atoms] = []
        self._breaches: list[Atoms] = []  # where the coarse masters' own solutions were wrong
        self._settled: Generated | None = None  # the best solution, proved or not
        self._last_gap = math.inf
        self._copies, self._search_gap = 1.0, _FIRST_GAP
        if not all(search.tape.is_polyhedral for search in self._searches):
            self._copies = math.inf

    def _next(self, settings: Settings) -> Solved:
        self._remaining, examiner = settings.countdown(), self._examiner
        if not (self._lower or self._kept):
            if settings.time_limit is not None and examiner.master.program.matrix.nnz > _LARGE:
                with suppress(ModelError, SolveError):
                    self._start()
            self._relax()
        if self._kept:
            chosen = [[key in self._kept for key in _keys(b)] for b in examiner.master.batches]
            examiner.master = examiner.master.only([*map(np.array, chosen)])
        settings, program = self._remaining(), examiner.master.program
        is_ours = settings.solver is None and not settings.options and not program.cones
        if program.matrix.nnz <= _SMALL or not is_ours:
            self._search_gap, self._copies = 0.0, math.inf
        elif self._search_gap:
            settings = replace(settings, options={"mip_rel_gap": self._search_gap})
        if (seconds := settings.time_limit) is not None:
            share = _SEARCH_SHARES[self._record.best is not None]
            settings = replace(settings, time_limit=share * seconds)
        left, found = settings.countdown(), self._searched(settings)
        solution = replace(found.solution, bound=found.solution.proved)
        is_loose = self._search_gap > 0 and solution.values is not None and left().time_limit != 0
        return replace(
            found, solution=replace(solution, status="optimal") if is_loose else solution
        )

    def _searched(self, settings: Settings) -> Generated:
        most = max((np.count_nonzero(atoms.masses) for atoms in self._latest), default=0)
        if 2 * self._copies <= most:
            master = coarse_master(
                self._examiner.master, self._cuts, self._best, int(self._copies), self._breaches
            )
            program = master.program
            if (solution := solve_program(program, settings)).status != "unbounded":
                return master.solved(program, solution)
        self._copies = math.inf
        return self._examiner.solved(settings)

    def _start(self) -> None:
        """Get safe decisions before anything that may take all the time."""
        examiner, integers = self._examiner, self._restrictions.integers_for_the_mean()
        if integers is None:
            return
        fixed = examiner.solved(self._remaining(), partial(with_integers, integers=integers))
        if fixed.solution.status == "optimal" and self._has_proof:
            examiner.visit(fixed)
            examiner.prove(0)
            self._offer()
        # What these integers lack would slow the master down for all others.
        examiner.master = Master(examiner.master.formulation, examiner.master.tiling)
        if self._record.best is None:
            self._restrictions.try_moduli(integers)

    def _relax(self) -> None:
        """What the master lacks without its integrality, it mostly lacks with it."""
        examiner = self._examiner
        for _ in range(_RELAXED_ROUNDS):
            relaxed = examiner.solved(self._remaining(), relaxation)
            if relaxed.solution.status != "optimal" or relaxed.solution.duals is None:
                return
            self._record.prove(relaxed)
            examiner.visit(relaxed)
            has_grown = examiner.climb()
            if not has_grown or self._violation <= _FIRST_GAP * abs(relaxed.level):
                break
        self._learn(relaxed)
        self._best = self._latest
        self._breaches += (farthest_of(place) for place in examiner.places)

    def _examine(self, solved: Generated) -> None:
        examiner, integers = self._examiner, solved.outcome().integers
        assert integers is not None
        is_exact = self._copies == math.inf and not self._search_gap
        if self._copies < math.inf:
            examiner.visit(solved)
            self._breaches += (breach_of(place) for place in examiner.places)
        count, first = len(examiner.master.batches), None
        for _ in range(MOST_ROUNDS):
            fixed = examiner.solved(self._remaining(), partial(with_integers, integers=integers))
            if fixed.solution.status != "optimal":
                self._kept.update(k for batch in examiner.master.batches for k in _keys(batch))
                if len(examiner.master.batches) == count:
                    self._is_over, self._copies, self._search_gap = is_exact, math.inf, 0.0
                return
            first = fixed.level if first is None else first
            if self._settles(fixed) or self._budget.is_late():
                break
        reached, lower = fixed.level, self._record.lower
        self._learn(fixed)
        if self._settled is None or reached < self._settled.level:
            self._settled, self._best = fixed, self._latest
        is_idle = len(examiner.master.batches) == len(fixed.batches)
        is_optimal = reached - lower <= OPTIMALITY_GAP * abs(reached)
        self._is_over = is_idle and (is_optimal or (is_exact and len(fixed.batches) == count))

        # More copies help only where it is not new points that the search has lacked.
        assert first is not None
        gap = self._settled.level - lower
        if gap > _PROGRESS * self._last_gap and first - solved.level >= reached - first:
            self._copies *= 2
        self._last_gap, wanted = gap, _NEGLIGIBLE * gap / (abs(reached) or 1.0)
        self._search_gap = min(self._search_gap, wanted) if wanted > _LEAST_GAP else 0.0

    def _settles(self, fixed: Generated) -> bool:
        """Examine a solution with fixed integers, and return whether that is enough for them."""
        examiner, negligible = self._examiner, _NEGLIGIBLE * (fixed.level - self._record.lower)
        examiner.visit(fixed)
        has_grown = examiner.climb()
        self._offer()
        if fixed.level > self._upper:
            return True
        if has_grown and self._violation > negligible:
            return False
        if fixed.level - self._record.lower <= _PROMISING * abs(fixed.level):
            has_grown |= self._persist(self._gap, 5 * negligible)
        return not has_grown or self._violation <= negligible

    def _secure(self) -> None:
        if (settled := self._settled) is not None and settled.level < self._upper:
            self._examiner.visit(settled)
            self._examiner.climb()
            self._persist(self._gap, settled.level - self._record.lower)
        if self._record.best is None:
            self._restrictions.try_all(settled.outcome().integers if settled else None)

    @property
    def _violation(self) -> float:
        return sum(search.violation for search in self._searches)

    def _learn(self, solved: Generated) -> None:
        master, duals = self._examiner.master, solved.solution.duals
        for at, batch in enumerate(master.batches):
            is_old = at < len(solved.batches) and duals is not None and batch.slope_rows is None
            matters = np.isinf(batch.finds.values) | (
                solved.duals[batch.rows] > 0 if is_old else True
            )
            self._kept.update(key for key, own in zip(_keys(batch), matters, strict=True) if own)
        if self._copies < math.inf and duals is not None:
            self._latest = [*atoms_of(solved, self._examiner.places, master)]
            self._cuts += self._latest


def _keys(batch: Batch) -> Iterator[tuple[Place, bytes]]:
    table = np.column_stack([batch.finds.rows, batch.finds.points])
    return ((batch.place, row.tobytes()) for row in table)
