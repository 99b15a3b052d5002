"""Exact separation for maxima and second stages on a box, where the transport costs add up.

With the weights θ of a tangent, each coordinate gains a convex function of its slope g(θ). Chords
over the slopes' ranges give a linear program that is no lower. Only weights that reach the floor in
it can matter, which narrows the ranges and so lowers the chords. That often ends the proof. What is
left is a MILP with a binary for each move that is still in doubt, or at an order between 1 and ∞ a
search that splits the ranges (Falk and Soland).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends import certified
from wdro_compile.errors import SolveError
from wdro_compile.solve.generation.dual_set import DualSet, linear_program
from wdro_compile.solve.generation.proofs import Question
from wdro_compile.solve.generation.reach import Ends, Reach
from wdro_compile.tolerances import OPTIMALITY_GAP

_MOST_PASSES = 30
_STEEP = 1e100  # a slope that takes a coordinate as far as it can go
_NODES_PER_SPLIT = 30  # of a MILP, that take as long as narrowing the ranges once more
_WORTHWHILE = 0.9  # of the last pass's excess over the floor
_MARGIN = 1e-8  # of the slopes' size, by which a computed range is widened
# These programs are tiny, and the local search has usually found their optimum already.
_MILP_OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True, eq=False)
class SlopeSearch:
    reach: Reach
    is_cheap = False

    def highest(self, asked: Question) -> Ends:
        reach, table = self.reach, asked.function.table.toarray()
        points, most = reach.samples[asked.rows], np.full(len(asked.rows), np.inf)
        tolls = (
            asked.price * reach.norm.scale**reach.order if reach.order < np.inf else 0 * points[0]
        )
        for at, row in enumerate(asked.rows.tolist()):
            rooms = np.stack([reach.up[row], reach.down[row]])
            is_endless = np.isinf(rooms)
            if reach.has_corners:
                is_steep = asked.rates > tolls * (1 + OPTIMALITY_GAP)
                rooms[is_endless] = 0.0
            else:
                is_steep = np.isinf(asked.rates) | ((asked.rates > 0) & (tolls == 0))
            if asked.remaining().time_limit == 0 or (is_endless & is_steep).any():
                continue
            search = (_Sample if reach.has_corners else _SmoothSample)(
                asked.function.tape.dual,
                table @ np.r_[points[at], 1.0],
                table[:, :-1].T,
                rooms,
                tolls,
                float(asked.floors[at]),
                asked.rates.copy(),
                reach.order,
            )
            most[at], slopes = search.highest(asked)
            points[at] = reach.in_box(np.array([row]), slopes[None], asked.price).points[0]
        return Ends(points, most)


@dataclass(eq=False)
class _Sample:
    """Arrays of two rows are for the moves up and the moves down.

    Attributes:
        values: Of each row of the tape, at the sample.
        slopes: A row per coordinate, which times θ gives the slope there.
        rates: The most that the loss rises per unit of a move, among the weights that matter.
    """

    dual: DualSet
    values: Floats
    slopes: Floats
    rooms: Floats
    tolls: Floats
    floor: float
    rates: Floats
    order: float

    def highest(self, asked: Question) -> tuple[float, Floats]:
        """A bound, and slopes that lead to the best point that was met."""
        most, best, given = np.inf, np.zeros(len(self.tolls)), self.floor
        with self.dual.restricted():
            for _ in range(_MOST_PASSES if self._has_chords else 0):
                shares, constant = self._chords()
                relaxed = self.values + shares @ self.slopes
                (value,), (weights,) = self.dual.maxima(relaxed[None])
                if value == np.inf:  # a second stage is infeasible there
                    return np.inf, _STEEP * np.sign(shares)
                last, most = most, min(most, value + constant)
                if value > -np.inf and (found := self._value(weights)) > self.floor:
                    self.floor, best = found, self.slopes @ weights
                if most <= self.floor:
                    return self.floor, best
                if most - self.floor > _WORTHWHILE * (last - self.floor):
                    break
                self.dual.require(relaxed, self.floor - constant)
                self._narrow()
            if self.floor > given or not asked.nodes:  # a better point changes the master anyway
                return most, best
            bound, better = self._searched(asked)
        return min(most, bound), best if better is None else better

    @property
    def _has_chords(self) -> bool:
        return not (np.isinf(self.rates).all(axis=0) & self.rooms.any(axis=0)).any()

    @property
    def _may_pay(self) -> Flags:
        return np.asarray((self.rooms > 0) & (self.rates > self.tolls))

    @property
    def _must_pay(self) -> Flags:
        return np.asarray((self.rooms > 0) & (-self.rates[::-1] >= self.tolls))

    @property
    def _is_doubtful(self) -> Flags:
        """The coordinates whose gain bends within the range of their slope."""
        return np.asarray((self._may_pay & ~self._must_pay).any(axis=0))

    def _gains(self, slopes: Floats) -> Floats:
        margins = np.stack([slopes, -slopes]) - self.tolls
        return np.asarray((self.rooms * np.maximum(margins, 0.0)).sum(axis=0))

    def _value(self, weights: Floats) -> float:
        return float(self.values @ weights + self._gains(self.slopes @ weights).sum())

    def _chords(self) -> tuple[Floats, float]:
        """The slope of each coordinate's chord, which is a step, and the sum of their constants."""
        has_high, has_low = np.isfinite(self.rates)
        high, low = np.where(has_high, self.rates[0], 0.0), np.where(has_low, -self.rates[1], 0.0)
        rise, width = self._gains(high) - self._gains(low), high - low
        shares = np.divide(rise, width, out=np.zeros(len(rise)), where=width > 0)
        shares = np.where(has_high, np.where(has_low, shares, -self.rooms[1]), self.rooms[0])
        anchors = np.where(has_low, low, high)
        return shares, float((self._gains(anchors) - shares * anchors).sum())

    def _narrow(self) -> None:
        (doubtful,) = np.nonzero(self._is_doubtful)
        for rates, sign in zip(self.rates, (1.0, -1.0), strict=True):
            found = self.dual.maxima(sign * self.slopes[doubtful])[0]
            sizes = np.abs(self.slopes[doubtful]) @ self.dual.reach + np.abs(found)
            found = np.where(np.isfinite(found), found + _MARGIN * sizes, np.inf)
            rates[doubtful] = np.minimum(rates[doubtful], found)

    def _searched(self, asked: Question) -> tuple[float, Floats | None]:
        """The MILP. Where a slope has no bound it searches a bounded slice of the cone of the
        weights, which holds every vertex and ray scaled down. That shows no more than whether the
        floor is exceeded."""
        side, place = np.nonzero(self._may_pay & ~self._must_pay)
        sure = np.array([1.0, -1.0]) @ (self.rooms * self._must_pay)
        objective = self.values + sure @ self.slopes
        objective[0] -= self.floor + np.abs(sure) @ self.tolls
        margins = (1.0 - 2 * side)[:, None] * self.slopes[place]
        margins[:, 0] -= self.tolls[place]
        highs, lows = self.rates[side, place], self.rates[1 - side, place]
        highs, lows = highs - self.tolls[place], np.maximum(lows + self.tolls[place], 0.0)
        upper = np.r_[1.0, np.full(len(objective) - 1, np.inf)]
        lower = np.r_[1.0, np.where(self.dual.is_signed[1:], 0.0, -np.inf)]
        if is_sliced := not np.isfinite(highs + lows).all():
            upper, lower = self.dual.reach, np.where(self.dual.is_signed, 0.0, -self.dual.reach)
            widest = np.abs(margins) @ upper
            highs, lows = np.minimum(highs, widest), np.minimum(lows, widest)
        count, gains = len(side), -sparse.eye_array(len(side))
        matrix = sparse.block_array(
            [
                [self.dual.matrix, None, None],
                [None, gains, sparse.diags_array(highs)],
                [sparse.csr_array(margins), gains, sparse.diags_array(-lows)],
            ]
        )
        program = linear_program(
            -np.r_[objective, self.rooms[side, place], np.zeros(count)],
            matrix,
            np.r_[np.zeros(len(self.dual.is_equality) + count), lows],
            np.r_[self.dual.is_equality, np.zeros(2 * count, bool)],
            np.r_[lower, np.zeros(2 * count)],
            np.r_[upper, np.full(count, np.inf), np.ones(count)],
            np.arange(matrix.shape[1]) >= matrix.shape[1] - count,
        )
        options = {**_MILP_OPTIONS, "mip_max_nodes": asked.nodes}
        try:
            found = certified.solve(
                program, replace(asked.remaining(), solver=None, options=options)
            )
        except SolveError:
            return np.inf, None
        if found.status == "infeasible":
            return self.floor, None
        excess = np.inf if found.proved is None else max(-found.proved, 0.0)
        if is_sliced and excess > 1e-9 * np.abs(objective) @ upper:
            excess = np.inf
        if found.values is None:
            return self.floor + excess, None
        is_taken = margins @ found.values[: len(objective)] > 0
        signs = np.sign(sure)
        signs[place[is_taken]] = 1.0 - 2 * side[is_taken]
        return self.floor + excess * (not is_sliced or excess == np.inf), _STEEP * signs


class _SmoothSample(_Sample):
    """A move costs its toll times its length to the power of the order."""

    @property
    def _is_doubtful(self) -> Flags:
        return np.asarray(self._errors() > OPTIMALITY_GAP**2 * abs(self.floor))

    def _gains(self, slopes: Floats) -> Floats:
        sizes, rooms = np.abs(slopes), np.where(slopes > 0, *self.rooms)
        with np.errstate(all="ignore"):
            free = (sizes / (self.order * self.tolls)) ** (1 / (self.order - 1))
        lengths = np.where(sizes > 0, np.minimum(rooms, free), 0.0)
        return np.asarray(sizes * lengths - self.tolls * lengths**self.order)

    def _errors(self) -> Floats:
        """By how much each chord exceeds the gain in the middle of its range."""
        is_finite = np.isfinite(self.rates).all(axis=0)
        high, low = np.where(is_finite, self.rates, 0.0) * [[1.0], [-1.0]]
        errors = (self._gains(high) + self._gains(low)) / 2 - self._gains((high + low) / 2)
        return np.where(is_finite | ~self.rooms.any(axis=0), errors, np.inf)

    def _searched(self, asked: Question) -> tuple[float, Floats | None]:
        errors, nodes = self._errors(), asked.nodes - _NODES_PER_SPLIT
        if nodes < 0 or np.isinf(errors).any() or asked.remaining().time_limit == 0:
            return np.inf, None
        place, bounds = int(errors.argmax()), []
        middle = float(self.rates[0, place] - self.rates[1, place]) / 2
        for side, sign in enumerate((1.0, -1.0)):
            half = replace(self, rates=self.rates.copy())
            half.rates[side, place] = sign * middle
            with self.dual.restricted():
                self.dual.require(-sign * self.slopes[place], -sign * middle)
                bound, slopes = half.highest(asked._replace(nodes=nodes // 2))
            if half.floor > self.floor:
                return np.inf, slopes
            bounds.append(bound)
        return max(bounds), None
