"""The exact method: solve a master, bound its decisions from above, divide cells, and repeat.

Each round makes the cells finer, and single samples are the whole program, so the rounds end.
"""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends.auxiliary import feasibility, recession
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.solve.decomposition.master import Master
from wdro_compile.solve.decomposition.relaxation import Relaxation
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.progress import Report

_NOISE = 1e-10  # of the objective's terms: the solvers are no more accurate than this
_PATIENCE = 60  # rounds, after which every cell with an excess is dissolved
_MOST_FAILURES = 4
# Once the masters add up to this share of a whole program of modest size, that is solved instead.
_MOST_EFFORT, _MODEST = 0.4, 200_000
_MANY_MULTIPLIERS = 1000  # past which the simplex method is slower than Clarabel


@dataclass(frozen=True, eq=False)
class Round:
    """A master and its solution, with the values and duals of the whole tiling."""

    relaxation: Relaxation
    master: Master
    solution: Solution


@dataclass
class Rounds:
    """One solve.

    Attributes:
        gap: The relative gap at which it stops.
        best: The round with the best decisions so far. Its objective is their true one.
        bound: The best bound so far.
        has_ray: Whether the objective is known to improve without end along some direction.
        tried: The last point of an unfinished search that was tried for `best`.
    """

    settings: Settings
    deadline: float
    gap: float
    report: Report
    best: Round | None = None
    bound: float | None = None
    has_ray: bool = False
    count: int = 0
    tried: Floats | None = None

    def last(self, relaxation: Relaxation) -> Round:
        """The round that settles the model, or at a limit the one with the best decisions."""
        failures = spent = 0
        while True:
            held, whole = relaxation.effort
            spent += held
            is_wasteful = self.count and _MOST_EFFORT * whole < spent and whole < _MODEST
            if is_wasteful and not relaxation.bundles:
                relaxation = relaxation.scattered(math.inf)
            try:
                after = self._round(relaxation)
            except SolveError:
                failures += 1
                if relaxation.is_exact or failures > _MOST_FAILURES:
                    raise
                after = relaxation.scattered()
            if isinstance(after, Round):
                return after
            relaxation, self.count = after, self.count + 1

    def _round(self, relaxation: Relaxation) -> Round | Relaxation:
        """The answer, or else the relaxation to try next."""
        master = relaxation.master()
        if (point := relaxation.search.unfinished_point) is not None and point is not self.tried:
            self._try(relaxation, master, point)
        # Once there is a ray, all that is left to show is that some decisions are feasible.
        found = self._solve(master, feasibility(master.program) if self.has_ray else master.program)
        now = Round(relaxation, master, found)
        if found.status == "infeasible" or (found.status == "unbounded" and relaxation.is_exact):
            return now
        if found.status == "unbounded":
            return self._cut_short(now) if self._is_late else self._along_ray(now)
        if not self.has_ray:
            self._note_bound(now)
        if found.values is None:
            return self._cut_short(now)
        verdict = relaxation.verdict(master, found.values)
        if self.has_ray and verdict.added < math.inf:
            return replace(now, solution=Solution("unbounded", found.solver))
        if not self.has_ray and (closed := self._closed(now, verdict.added)):
            return closed
        if self._is_late:
            return self._cut_short(now)
        if self.count >= _PATIENCE:
            return relaxation.dissolved(verdict)
        return relaxation.refined(verdict)

    def _try(self, relaxation: Relaxation, master: Master, point: Floats) -> None:
        """Keep the decisions of a point as the best ones, if they are feasible and that good."""
        self.tried, formulation = point, relaxation.search.masters.formulation
        prices = [parts.price for parts in formulation.terms.values() if parts.price is not None]
        program = master.fixed([*formulation.columns.values(), *prices], point)
        with suppress(SolveError):
            found = self._solve(master, program)
            if found.values is not None:
                added = relaxation.verdict(master, found.values).added
                self._achieved(Round(relaxation, master, found), added)

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def _cut_short(self, now: Round) -> Round:
        best = self.best or replace(now, solution=Solution("limit", now.solution.solver))
        return replace(best, solution=replace(best.solution, status="limit", bound=self.bound))

    def _solve(self, master: Master, program: Program) -> Solution:
        left = max(self.deadline - time.monotonic(), 0.0)
        settings = replace(self.settings, time_limit=left if left < math.inf else None)
        is_open = settings.solver is None and not settings.options and not program.integer.any()
        if is_open and master.own_columns > _MANY_MULTIPLIERS:
            settings = replace(settings, solver="clarabel")
        return master.in_full(solve_program(program, settings))

    def _note_bound(self, now: Round) -> None:
        found, sense = now.solution, now.master.program.sense
        is_tight = found.bound is None and found.status == "optimal"
        proved = found.objective if is_tight else found.bound
        if proved is not None and (self.bound is None or sense * proved > sense * self.bound):
            self.bound = proved

    def _achieved(self, now: Round, added: float) -> Round:
        """The round with the true objective of its decisions. It is kept if it is the best yet."""
        sense = now.master.program.sense
        assert now.solution.objective is not None
        objective = now.solution.objective + sense * added
        achieved = replace(now, solution=replace(now.solution, objective=objective))
        record = sense * math.inf if self.best is None else self.best.solution.objective
        assert record is not None
        if sense * objective < sense * record:
            self.best, record = achieved, objective
        self.report(record, self.bound)
        return achieved

    def _closed(self, now: Round, added: float) -> Round | None:
        """The answer, if this round's decisions are good enough."""
        found, program = now.solution, now.master.tiling.program
        achieved = self._achieved(now, added)
        assert found.values is not None and found.objective is not None
        if found.status == "limit" and self._is_late:
            return None
        if added <= _NOISE * (np.abs(program.cost) @ np.abs(found.values)):
            return now
        if added <= self.gap * abs(found.objective):
            return replace(achieved, solution=replace(achieved.solution, bound=self.bound))
        return None

    def _along_ray(self, now: Round) -> Relaxation:
        """Find that a ray of an unbounded master is one of the model, or else cut it off."""
        relaxation, ray = now.relaxation, self._solve(now.master, recession(now.master.program))
        if ray.values is None or ray.objective is None or abs(ray.objective) < 0.5:
            return relaxation.scattered()
        verdict = relaxation.verdict(now.master, ray.values, is_ray=True)
        self.has_ray = verdict.added < abs(ray.objective) * (1 - 1e-4)
        if self.has_ray:
            return relaxation
        if self.count >= _PATIENCE:
            return relaxation.scattered()
        return relaxation.refined(verdict)
