"""The rounds of Benders decomposition, as the driver calls for them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends import scaling
from wdro_compile.backends.auxiliary import recession
from wdro_compile.backends.session import Session
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.errors import SolveError
from wdro_compile.solve.benders.aggregation import Aggregations
from wdro_compile.solve.benders.cutting_planes import CuttingPlanes, Visit
from wdro_compile.solve.benders.duals import Decomposed
from wdro_compile.solve.benders.master import Cut, Master
from wdro_compile.solve.benders.mean_loss import MeanLoss, cuts_at
from wdro_compile.solve.driver import OVERHEAD, ROW, Budget, Record, Stall, size_of, work_of
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.oracles.affine import AffineOracle
from wdro_compile.solve.oracles.steps import BestStep
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import SOLVER_ACCURACY

_MOST_SEARCHES = 30  # by the cutting planes, which start anew for each choice of integers
_MANY_MULTIPLIERS = 1000  # past which the simplex method is slower than Clarabel


class Benders:
    """A relaxation for the driver."""

    name = "decomposition"

    def __init__(self, master: Master, gap: float, budget: Budget, record: Record) -> None:
        self._master, self._gap, self._budget, self._record = master, gap, budget, record
        self._session = Session()
        self._planes = CuttingPlanes(master, budget, self._note)
        self._aggregations = Aggregations(master, budget)
        self._violated: list[Cut] = []
        self._upper, self._searches, self._rays = math.inf, 0, 0
        self._is_enclosed = False
        self._has_integers = bool(master.base.integer.any())
        self._is_curved = not all(isinstance(loss.oracle, AffineOracle) for loss in master.losses)
        self._by_cuts = {loss for loss in master.losses if _suits_cuts(loss, master, budget)}
        self._search(None)

    def master(self, settings: Settings) -> Solved:
        try:
            return self._solved_master(settings)
        except SolveError:
            if not self._encloses():
                raise
        return self._solved_master(settings)

    def _encloses(self) -> bool:
        """Fewer cuts than columns, all nearly level, may leave a master unbounded by too little
        for a solver to confirm. Cuts all around the best point then bound it, once."""
        if self._is_enclosed or not self._is_curved or self._upper == math.inf:
            return False
        self._planes.enclose(self.tolerance(self._upper))
        self._is_enclosed = True
        return True

    def _solved_master(self, settings: Settings) -> Solved:
        grown, units = self._master.grown, None
        self._budget.spend(program := grown.program)
        if not self._has_integers:
            units = scaling.inherited(program, self._master.units, *grown.likes)
            is_open = settings.solver is None and not settings.options
            if is_open and self._aggregations.multipliers > _MANY_MULTIPLIERS:
                settings = replace(settings, solver="clarabel")
        return self._decomposed(solve_program(program, settings, self._session, units))

    def excess(self, solved: Solved) -> float:
        assert solved.solution.values is not None
        return self._examined(solved.solution.values, is_ray=False)

    def tolerance(self, objective: float) -> float:
        """An offset in the losses must not widen the gap, so it is measured by their spread too."""
        spread = float(self._planes.prices @ self._master.spreads)
        return max(self._gap, SOLVER_ACCURACY) * min(abs(objective), spread or math.inf)

    def refine(self, solved: Solved) -> None:
        values, size = solved.solution.values, self._master.grown.nonzeros
        assert values is not None
        self._master.add(self._violated)
        can_search = self._searches < _MOST_SEARCHES and not self._budget.is_spent(0.5)
        is_far = self._has_integers and self._aggregations.is_far and not self._budget.is_late(0.5)
        if can_search and (self._by_cuts or is_far):
            self._search(values)
        elif self._is_curved:
            raise Stall("the cuts do not close the gap.")
        else:
            self._by_cuts = set()
            self._aggregations.refine(self._master.points(values))
        self._check_growth(size)

    def has_ray(self, settings: Settings) -> bool:
        master, size = self._master, self._master.grown.nonzeros
        try:
            ray = solve_program(recession(master.grown.program), settings)
        except SolveError:
            if self._encloses():
                return False
            raise
        if ray.values is None or ray.objective is None or abs(ray.objective) < 0.5:
            raise Stall("the master is unbounded along a curve.")
        if self._is_curved:
            self._rays += 1
            if self._rays > 2 * len(ray.values) or self._upper == math.inf:
                raise Stall("cuts cannot prove a curved loss unbounded.")
            self._planes.cut_along(ray.values, self.tolerance(self._upper))
            return False
        # The model gains what the master does, less the excess. Rounding must not pass for a gain.
        if self._examined(ray.values, is_ray=True) < 0.999 * abs(ray.objective):
            return True
        master.add(self._violated)
        self._aggregations.refine(master.points(ray.values, is_ray=True))
        self._check_growth(size)
        return False

    def _search(self, start: Floats | None) -> None:
        self._searches += 1
        self._planes.run(self.tolerance if self._by_cuts else None, start)
        if centre := self._planes.centre:
            others = (cut for cut in centre.cuts if cut.loss not in self._by_cuts)
            self._aggregations.open_at({cut.loss: cut.point for cut in others})

    def _examined(self, values: Floats, is_ray: bool) -> float:
        """What the samples add to a master's objective. Notes the cuts and rows that it lacks."""
        master, points = self._master, self._master.points(values, is_ray)
        verdicts = self._aggregations.examine(points, values)
        others = {loss: point for loss, point in points.items() if loss not in verdicts}
        forms = {loss: verdict.cut for loss, verdict in verdicts.items()}
        forms |= zip(others, cuts_at(others), strict=True)
        cuts = [Cut(loss, point, forms[loss]) for loss, point in points.items()]
        self._violated, lower = [], np.array([cut.form @ cut.point for cut in cuts])
        if not np.isfinite(lower).all():
            return math.inf
        upper = np.where([loss.oracle.is_exact for loss in points], lower, np.inf)
        # What a solver's tolerance leaves out of the master's own rows is no fault of the cuts.
        counted = np.maximum(values[master.means], _highest(master.cuts, points))
        for at, loss in enumerate(points):
            if verdict := verdicts.get(loss):
                counted[at] = max(counted[at], verdict.counted)
                upper[at] = min(upper[at], verdict.upper)
        noise = master.rounding(cuts)
        rises = np.where(upper - counted > noise, upper - counted, 0.0)
        self._violated = list(compress(cuts, lower - counted > noise))
        self._aggregations.keep(list(compress(master.losses, rises)))
        return master.cost_of(rises, values, noise, is_ray) if rises.max() < math.inf else math.inf

    def _note(self, seen: Visit) -> None:
        """Keep the decisions of a visit, if they are feasible and the best so far."""
        master = self._master
        is_integral = not (seen.values[master.base.integer] % 1).any()
        if is_integral and all(loss.oracle.is_exact for loss in master.losses):
            objective = master.true_objective(seen.values, seen.cuts)
            if objective < self._upper:
                self._upper, values = objective, seen.values.copy()
                values[master.means] = seen.losses
                found = Solution("limit", "clarabel", values, master.base.sense * objective)
                self._record.offer(self._decomposed(found))

    def _check_growth(self, size: int) -> None:
        if self._master.grown.nonzeros == size:
            raise Stall("the master is not accurate enough to close the gap.")

    def _decomposed(self, solution: Solution) -> Decomposed:
        master, splits = self._master, self._aggregations.splits
        return Decomposed(master.formulation, master.tiling, solution, self.name, master, splits)


def _suits_cuts(loss: MeanLoss, master: Master, budget: Budget) -> bool:
    """Cuts alone can only approach a curved loss. Where samples take steps of their own, they need
    some seven rounds per column, which may be less work than to split those samples off."""
    if not isinstance(oracle := loss.oracle, AffineOracle):
        return True
    if not (oracle.is_exact and isinstance(way := next(iter(oracle.steps.values()), 0), BestStep)):
        return False
    # The budget pays for only so many steps that reach a face.
    radius = master.formulation.owner(loss.parts.scope).radius
    clearance = way.clearance(loss.subsample.data[:, : len(loss.parts.coordinates)])
    stepping = len(loss.samples) * radius / max(clearance, radius)
    columns, base = len(oracle.columns), size_of(master.base)
    by_cuts = 7 * (columns + 1) * work_of(base + 4 * columns**2 + OVERHEAD * oracle.count / 10)
    own_rows = (master.own_rows(piece) for piece in loss.parts.pieces)
    block = max(master.base.matrix[rows].nnz + ROW * len(rows) for rows in own_rows)
    return by_cuts < min(budget.work / 2, 3 * work_of(base + 2 * stepping * block))


def _highest(cuts: Iterable[Cut], points: Mapping[MeanLoss, Floats]) -> list[float]:
    """For each mean loss, the highest of its cuts at its point."""
    highest = dict.fromkeys(points, -math.inf)
    for cut in cuts:
        highest[cut.loss] = max(highest[cut.loss], float(cut.form @ points[cut.loss]))
    return [*highest.values()]
