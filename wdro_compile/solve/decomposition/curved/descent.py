"""Descend on a corrected subsample, then surround the best point with cuts until the gap closes.

Only the master without a box gives a bound, and only a pass over all samples gives an objective.
So neither the subsample nor the box can change the answer.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends import scaling
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.reformulate.formulation import Formulation
from wdro_compile.solve.decomposition.curved.sketch import Sketch, anchor
from wdro_compile.solve.decomposition.curved.tangents import CutStage
from wdro_compile.solve.direct import Solved
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.progress import Report

_CORRECTIONS = 15
_STEP = 0.3  # of the way from the centre to the master's solution
_MOST_MISSES = 12  # points outside the domain, after which it is taken to bind
_FIRST_REACH, _MOST_REACH = 1e-3, 1e7  # of the box, in the columns' usual sizes
_ROUNDS_PER_COLUMN = 40
_LAST_BOUND_SECONDS = 0.5  # past a time limit
_NOISE = 1e-10  # of the objective's terms: the solvers are no more accurate than this


class _Stall(SolveError):
    """Cuts cannot settle this model."""


@dataclass(frozen=True, eq=False)
class _Visit:
    """Values of the master's columns, and the mean loss of each stage there."""

    values: Floats
    losses: Floats


class Descent:
    """One solve. Objectives and bounds are kept in the sense of minimising."""

    def __init__(
        self, formulation: Formulation, stages: Sequence[CutStage], settings: Settings, gap: float
    ) -> None:
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self._deadline = time.monotonic() + limit
        self._formulation, self._stages = formulation, stages
        self._settings, self._gap = settings, gap
        self._master = Sketch(formulation, stages, [anchor(stage) for stage in stages])
        self._program = self._master.tiling.program
        self._costs = self._program.sense * self._program.cost
        self._shared = sorted({column for stage in stages for column in stage.loss.columns})
        self._places = self._master.tiling.column_starts[self._shared]
        self._cuts: list[Floats] = []
        self._misses = 0
        self._prices = self._costs[self._master.remainders]
        self._best: Floats | None = None
        self._upper, self._lower, self._solver = math.inf, -math.inf, "none"

    def solved(self, report: Report) -> Solved | None:
        """None where the model has to be solved whole: after a stall, or if it may be unbounded."""
        try:
            solution = self._surrounded(*self._start(report), report)
        except SolveError:
            if time.monotonic() < self._deadline:
                return None
            solution = self._at_limit()
        tiling = self._master.tiling
        if self._cuts:
            tiling = replace(tiling, program=self._master.above(self._cuts))
        return Solved(self._formulation, tiling, solution)

    def _start(self, report: Report) -> tuple[_Visit | None, Floats]:
        """A nearly optimal point if the subsample gives one, and the shared columns' usual sizes.

        The subsample has nearly the curvature of all samples. With its slope corrected to theirs,
        its optimum is therefore nearly a Newton step.
        """
        stages, width = self._stages, len(self._formulation.template.columns) + 1
        sketch = Sketch(self._formulation, stages, [stage.subsample for stage in stages])
        places = sketch.tiling.column_starts[self._shared]
        sizes = scaling.balanced(sketch.tiling.program).columns[places]
        corrections, best = np.zeros((len(stages), width)), None
        with suppress(SolveError):
            for _ in range(_CORRECTIONS):
                found = self._solve(_relaxed(sketch.above([corrections])), Settings())
                if found.values is None or found.duals is None:
                    break
                self._prices = sketch.prices(found.duals)
                if (seen := self._visit(self._master.adopted(sketch, found.values))) is None:
                    break
                self._tell(report)
                gain = math.inf if best is None else self._merit(best) - self._merit(seen)
                best = min(best or seen, seen, key=self._merit)
                if gain <= self._allowed(seen.values) / 100:
                    break
                point = self._master.point(seen.values)
                corrections = self._cuts[-1] - [stage.rough_tangent(point) for stage in stages]
        return best, np.maximum(sizes, np.abs(best.values[self._places]) if best else 0.0)

    def _surrounded(self, centre: _Visit | None, sizes: Floats, report: Report) -> Solution:
        """Cut between a centre and the master's solution in a box around it."""
        if centre is None:
            # The subsample may have no optimum, or one outside the domain of other samples.
            found = self._solve(_aimless(self._program), Settings())
            if found.status == "infeasible":
                return found
            centre = self._forced(found.values)
        reach, has_integers = _FIRST_REACH, self._program.integer.any()
        is_relaxed, middle = True, centre.values[self._places]
        for _ in range(_ROUNDS_PER_COLUMN * (len(sizes) + 4)):
            padded = self._with_cuts(is_relaxed, self._margins(centre))
            found = self._solve(self._boxed(padded, middle, reach * sizes), self._settings)
            if found.duals is not None and is_relaxed:
                self._prices = self._master.prices(found.duals)
            upper = self._merit(centre) if is_relaxed and has_integers else self._upper
            outer = found.values
            if outer is not None and upper - self._objective(outer) > self._allowed(outer) / 2:
                is_across = not is_relaxed and (outer - centre.values)[self._program.integer].any()
                # Between two points with different integers there is nothing feasible.
                seen = self._forced(outer) if is_across else self._towards(outer, centre)
                is_fractional = not (is_relaxed or self._is_integral(centre.values))
                if is_fractional or self._merit(seen) < self._merit(centre):
                    reach *= 2.0 if np.array_equal(seen.values, outer) else 1.2
                    centre, middle = seen, seen.values[self._places]
            else:
                found = self._bounded(self._with_cuts(is_relaxed))
                if found.status == "infeasible":
                    return found
                if self._is_closed():
                    return self._answer(Solution("optimal", self._solver))
                if has_integers and found.values is not None:
                    is_relaxed = False
                reach *= 4
            self._tell(report)
            if reach > _MOST_REACH:
                break
        raise _Stall("the gap does not close.")

    def _with_cuts(self, is_relaxed: bool, margins: Floats | float = 0.0) -> Program:
        program = self._master.above(self._cuts, margins)
        return _relaxed(program) if is_relaxed else program

    def _is_closed(self) -> bool:
        if self._best is None:
            return False
        if self._lower - self._upper > self._allowed(self._best):
            raise _Stall("the bounds have crossed, so a cut is inaccurate.")
        return self._upper - self._lower <= self._allowed(self._best)

    def _margins(self, centre: _Visit) -> Floats:
        """What to add to the cuts of terms in constraints, so that solutions become feasible."""
        affordable = self._allowed(centre.values) / 4 / max(self._prices.sum(), 1e-300)
        margins = np.minimum(affordable, self._gap * np.abs(centre.losses))
        return np.where(self._master.is_held, margins, 0.0)

    def _towards(self, outer: Floats, centre: _Visit) -> _Visit:
        """Visit a point on the way to a master's solution, and that too unless it is cut off."""
        step = _STEP
        while (seen := self._visit(centre.values + step * (outer - centre.values))) is None:
            step /= 4
        counted = outer[self._master.remainders]
        raised = self._prices @ (self._cuts[-1] @ self._master.point(outer) - counted)
        promised = self._merit(centre) - self._objective(outer)
        # Where little is promised, it remains to satisfy the constraints that hold a term.
        if step == _STEP and (raised <= promised / 2 or promised < self._allowed(outer) / 2):
            return min(seen, self._visit(outer) or seen, key=self._merit)
        return seen

    def _forced(self, values: Floats | None) -> _Visit:
        if values is None or (seen := self._visit(values)) is None:
            raise _Stall("the master has no solution in the domain of the loss.")
        return seen

    def _visit(self, values: Floats) -> _Visit | None:
        """Cut at a point that satisfies the master's own rows, unless it is outside a domain."""
        point, master = self._master.point(values), self._master
        self._time_left()
        forms = np.array([stage.tangent(point) for stage in self._stages])
        if not np.isfinite(forms).all():
            self._misses += 1
            if self._misses > _MOST_MISSES:
                raise _Stall("the domain of the loss is in the way.")
            return None
        self._cuts.append(forms)
        seen, true = _Visit(values, forms @ point), values.copy()
        true[master.remainders] = seen.losses
        is_feasible = self._is_integral(values) and master.allows(values, seen.losses)
        if is_feasible and self._objective(true) < self._upper:
            self._best, self._upper = true, self._objective(true)
        return seen

    def _is_integral(self, values: Floats) -> bool:
        return not (values[self._program.integer] % 1).any()

    def _tell(self, report: Report) -> None:
        sense = self._program.sense
        report(sense * self._upper, sense * self._lower if self._lower > -math.inf else None)

    def _objective(self, values: Floats) -> float:
        return float(self._costs @ values + self._program.sense * self._program.offset)

    def _merit(self, seen: _Visit) -> float:
        excess = seen.losses - seen.values[self._master.remainders]
        return self._objective(seen.values) + float(self._prices @ excess)

    def _allowed(self, values: Floats) -> float:
        noise = _NOISE * float(np.abs(self._costs) @ np.abs(values))
        return max(0.9 * self._gap * abs(self._objective(values)), noise)

    def _boxed(self, program: Program, middle: Floats, reach: Floats) -> Program:
        lower, upper, places = program.lower.copy(), program.upper.copy(), self._places
        reach = np.where(program.integer[places], np.maximum(reach, 1.0), reach)
        lower[places] = np.maximum(lower[places], middle - reach)
        upper[places] = np.minimum(upper[places], middle + reach)
        return replace(program, lower=lower, upper=upper)

    def _bounded(self, program: Program) -> Solution:
        """Solve a master without a box, and note its bound."""
        try:
            found = self._solve(program, self._settings)
        except SolveError:
            # It is often nearly unbounded, until the box has grown.
            return Solution("limit", self._solver)
        if found.status == "optimal" and found.objective is not None:
            proved = found.objective if found.bound is None else found.bound
            self._lower = max(self._lower, program.sense * proved)
        return found

    def _solve(self, program: Program, settings: Settings) -> Solution:
        found = solve_program(program, replace(settings, time_limit=self._time_left()))
        self._solver = found.solver
        if found.status == "limit":
            raise _Stall("a master was not solved to the end.")
        return found

    def _time_left(self) -> float | None:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise _Stall("the time is up.")
        return left if left < math.inf else None

    def _at_limit(self) -> Solution:
        self._deadline = time.monotonic() + _LAST_BOUND_SECONDS
        if self._cuts:
            self._bounded(self._with_cuts(is_relaxed=True))
        try:
            is_closed = self._is_closed()
        except _Stall:
            is_closed, self._lower = False, -math.inf
        return self._answer(Solution("optimal" if is_closed else "limit", self._solver))

    def _answer(self, verdict: Solution) -> Solution:
        sense, lower = self._program.sense, min(self._lower, self._upper)
        objective = None if self._best is None else sense * self._upper
        bound = sense * lower if math.isfinite(lower) else None
        return replace(verdict, values=self._best, objective=objective, bound=bound)


def _relaxed(program: Program) -> Program:
    return replace(program, integer=np.zeros_like(program.integer))


def _aimless(program: Program) -> Program:
    return replace(_relaxed(program), cost=np.zeros_like(program.cost))
