"""The stabilised cutting-plane loop: a proximal bundle method whose metric is the losses' Hessian.

Where the Hessian is right, its steps are Newton's. Where they overshoot, the cuts are taken only
part of the way to the master's solution (in-out separation, after Ben-Ameur and Neto). Nothing here
proves anything: it leaves a good point, and cuts around it, for a certified master to judge.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats
from wdro_compile.errors import SolveError
from wdro_compile.solve.benders.master import Cut, Master
from wdro_compile.solve.benders.mean_loss import MeanLoss, cuts_at
from wdro_compile.solve.benders.proximal import ProximalMaster
from wdro_compile.solve.driver import Budget, Stall
from wdro_compile.solve.oracles.oracle import Shape
from wdro_compile.tolerances import CANCELLATION, SOLVER_ACCURACY

_ITERATIONS_PER_COLUMN = 20
_MOST_BACKTRACKS = 20
_SHORTEST_STEP = 0.25  # of the way to the master's solution, but for backtracking
_STEEPEST = 1e4  # times the promised gain; a cut that errs by more would swamp a master's numbers
_WEAKEST = 1e-6  # the share of the metric at which a step is as good as the master's own


@dataclass(frozen=True, eq=False)
class Visit:
    """Values of the master's base columns, and a cut of each mean loss there."""

    values: Floats
    cuts: Sequence[Cut]

    @cached_property
    def losses(self) -> Floats:
        return self.bounds_at([cut.point for cut in self.cuts])

    def bounds_at(self, points: Sequence[Floats]) -> Floats:
        return np.array([cut.form @ point for cut, point in zip(self.cuts, points, strict=True)])


@dataclass
class _Trust:
    """How far the master's solutions are followed.

    Attributes:
        reach: The share of the way to a solution at which the next cut is taken.
        ridge: What the metric adds to the Hessian, for the directions that it misses.
        stiffness: The share of the metric that is used.
    """

    reach: float = 1.0
    ridge: float = 1e-2
    stiffness: float = 1.0

    def overshot(self, share: float) -> None:
        self.reach, self.stiffness = max(share, _SHORTEST_STEP), min(1.0, 4 * self.stiffness)
        self.ridge *= 2 if share < 0.1 else 1

    def learn(self, share: float, gain: float, depth: float) -> None:
        """
        Args:
            gain: Of the step, as a share of what the master promised. Newton's step has a half.
            depth: By which the new cut excludes the master's solution, as a share of the promise.
        """
        if gain > 0 and share >= 0.1:
            self.ridge = max(self.ridge / 10, CANCELLATION)
        if share == 1 and gain > 0.9:
            self.stiffness /= 4
        elif share < 1 and depth < 0.3:
            self.reach = min(1.0, 2 * self.reach)
        elif gain < 0.1:
            self.reach = max(_SHORTEST_STEP, self.reach / 2)
            self.stiffness = min(1.0, 2 * self.stiffness)


class CuttingPlanes:
    """
    Args:
        note: Is told of each visit that has seen all samples.

    Attributes:
        centre: The best point so far.
        prices: What a unit of each mean loss costs there.
    """

    def __init__(self, master: Master, budget: Budget, note: Callable[[Visit], None]) -> None:
        self._master, self._budget, self._note = master, budget, note
        self._proximal, self._trust = ProximalMaster(master, budget), _Trust()
        self._shapes: list[Shape] = []
        self._cuts: list[Cut] = []
        self._is_sampled = False
        self.centre: Visit | None = None
        self.prices = np.maximum(master.base.sense * master.base.cost[master.means], 0.0)

    def run(self, tolerance: Callable[[float], float] | None, start: Floats | None = None) -> None:
        """Move the centre towards the optimum, and give the master the cuts that were taken.

        Args:
            tolerance: The gap that the cuts should come to prove, given the objective. Without one,
                stop as soon as the centre is a good start for scenario aggregation.
            start: A solution of the master to go on from, with its integers fixed. Without one,
                they are relaxed.
        """
        master = self._master
        with suppress(SolveError):  # the master's rounds do not depend on this loop
            starts = [self._proximal.nearest_to_zero() if start is None else start]
            if start is None and not all(loss.is_small for loss in master.losses):
                self._is_sampled = True
                self._descend(starts, None, is_fixed=False)
                # The optimum of a subsample may lie outside the domain of other samples.
                starts = starts if self.centre is None else [self.centre.values, *starts]
            self._is_sampled, self._cuts, self.centre = False, list(master.cuts), None
            self._descend(starts, tolerance, is_fixed=start is not None)
        if not self._is_sampled:
            master.add([cut for cut in self._cuts if cut not in master.cuts])

    def cut_along(self, ray: Floats, gap: float) -> None:
        """Cut where the losses have bent away from their tangents at the centre by half a gap."""
        if self.centre is None:
            raise Stall("no point in the domain of the loss is known.")
        ray = ray[: len(self.centre.values)]
        bend = ray @ (self._metric() @ ray)
        if not bend or not (seen := self._visit(self.centre.values + math.sqrt(gap / bend) * ray)):
            raise Stall("cuts cannot prove a curved loss unbounded.")
        self._master.add(seen.cuts)

    def enclose(self, gap: float) -> None:
        """Cut on both sides of the centre along each column, so far out that the slopes there
        outweigh the sum of all those at the centre."""
        gap *= (10 * len(self._proximal.shared)) ** 2
        for column, sign in itertools.product(self._proximal.shared, (1.0, -1.0)):
            axis = np.zeros(len(self._master.base.cost))
            axis[column] = sign
            with suppress(Stall):
                self.cut_along(axis, gap)

    def _descend(
        self, starts: Sequence[Floats], tolerance: Callable[[float], float] | None, is_fixed: bool
    ) -> None:
        master, budget = self._master, self._budget
        visits = (self._visit(values[: len(master.base.cost)]) for values in starts)
        if (centre := next(filter(None, visits), None)) is None:
            return
        self.centre, weight = centre, 1.0
        self._shapes = self._shapes or self._measured(centre, centre)
        working = list(self._cuts)
        for _ in range(_ITERATIONS_PER_COLUMN * (len(self._proximal.shared) + 4)):
            # A mere start leaves half of the time to scenario aggregation.
            if budget.is_spent(0.5) or budget.is_late(0.5 if tolerance is None else 1.0):
                return
            metric, known = self._metric(), len(self._cuts)
            try:
                outer, shares, self.prices = self._proximal.solve(
                    centre.values, working, weight * metric, is_fixed, is_rough=tolerance is None
                )
            except SolveError:
                # With few cuts, a ridge that has grown faint may leave the master unbounded.
                if self._trust.ridge >= _Trust.ridge:
                    raise
                self._trust.ridge = min(1e4 * self._trust.ridge, _Trust.ridge)
                continue
            promised = self._merit(centre) - master.objective(outer)
            resolution = float(self.prices @ [shape.resolution for shape in self._shapes])
            enough = resolution if tolerance is None else tolerance(master.objective(outer)) / 4
            enough = max(enough, float(self.prices @ master.rounding(centre.cuts)))
            if promised > enough:
                # Once the metric is weakened to prove the gap, a cut must be near to be of use.
                step = outer - centre.values
                bend = float(step @ (metric @ step)) * (weight < 1)
                share = min(self._trust.reach, math.sqrt(2 * enough / bend) if bend > 0 else 1.0)
                seen = self._step(centre, outer, share, promised)
            else:
                seen = self._visit(outer) or centre
            gain = self._merit(centre) - self._merit(seen)
            if gain > max(enough, 3 * resolution):
                self._shapes, weight = self._measured(seen, centre), min(1.0, 10 * weight)
            # A constraint that holds a term is met only in the limit, so that comes before merit.
            if gain > (0.0 if promised > enough or self._is_feasible(centre) else -enough):
                self.centre = centre = seen
            if promised <= enough and (tolerance is None or self._is_feasible(centre)):
                if tolerance is None or weight <= _WEAKEST:
                    return
                weight /= 100
            working = self._active(working, shares) + self._cuts[known:]

    def _step(self, centre: Visit, outer: Floats, share: float, promised: float) -> Visit:
        """Visit a point on the way to the master's solution, and learn how far to trust that."""
        for _ in range(_MOST_BACKTRACKS):
            seen = self._visit(centre.values + share * (outer - centre.values))
            gain = -math.inf if seen is None else self._merit(centre) - self._merit(seen)
            # A cut that is far below the loss at the centre says little about the optimum.
            error = math.inf if seen is None else self._error(seen, centre) / promised
            if seen is not None and (gain > 0 or error <= 5):
                break
            if seen is not None and error > _STEEPEST:
                del self._cuts[-len(seen.cuts) :]
            share *= max(0.1, share * promised / (share * promised - gain) / 2)
            self._trust.overshot(share)
        else:
            raise Stall("no step stays in the domain of the loss.")
        bounds = seen.bounds_at([*self._master.points(outer).values()])
        depth = float(self.prices @ (bounds - outer[self._master.means])) / promised
        self._trust.learn(share, gain / (share * promised), depth)
        far = self._visit(outer) if share < 1 and depth < 0.05 else None
        return min(seen, far or seen, key=self._merit)

    def _visit(self, values: Floats) -> Visit | None:
        """None outside the domain of a loss."""
        points = self._master.points(values)
        forms = _cuts_of_subsamples(points) if self._is_sampled else cuts_at(points)
        if not all(np.isfinite(form).all() for form in forms):
            return None
        seen = Visit(values, [*map(Cut, points, points.values(), forms)])
        self._cuts += seen.cuts
        if not self._is_sampled:
            self._note(seen)
        return seen

    def _active(self, cuts: Sequence[Cut], shares: Floats) -> list[Cut]:
        """The cuts that bind, and the latest of the others. The rest would only slow the solver."""
        recent = len(cuts) - 2 * len(self._proximal.shared) - 5 * len(self._master.losses)
        binds = shares > math.sqrt(SOLVER_ACCURACY) * shares.max(initial=0.0) / len(cuts)
        return [cut for at, cut in enumerate(cuts) if binds[at] or at >= recent]

    def _metric(self) -> sparse.csc_array:
        trust = self._trust
        return self._proximal.metric(self._shapes, trust.stiffness * self.prices, trust.ridge)

    def _measured(self, here: Visit, there: Visit) -> list[Shape]:
        pairs = zip(here.cuts, there.cuts, strict=True)
        shapes = [a.loss.oracle.shape(a.point, b.point, a.loss.subsample) for a, b in pairs]
        self._master.spreads = np.array([shape.spread for shape in shapes])
        return shapes

    def _merit(self, seen: Visit) -> float:
        """The objective, with the true losses at their prices in place of the master's columns."""
        rises = seen.losses - seen.values[self._master.means]
        return self._master.objective(seen.values) + float(self.prices @ rises)

    def _error(self, seen: Visit, centre: Visit) -> float:
        bounds = seen.bounds_at([cut.point for cut in centre.cuts])
        return float(self.prices @ (centre.losses - bounds))

    def _is_feasible(self, seen: Visit) -> bool:
        return self._master.true_objective(seen.values, seen.cuts) < math.inf


def _cuts_of_subsamples(points: Mapping[MeanLoss, Floats]) -> list[Floats]:
    return [loss.oracle.cut(point, loss.subsample) for loss, point in points.items()]
