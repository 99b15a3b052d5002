"""One small linear program, solved for many costs or right-hand sides.

HiGHS solves one instance, and a matrix product then settles all others that share its basis.
Its tolerances are absolute, so beside a capacity of 10⁹ it may overlook a demand of 5. So each
basis is checked number by number, and what it misses is magnified and solved for again (the
iterative refinement of Gleixner, Steffy and Wolter).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import DECISION_ACCURACY, SOLVER_ACCURACY, tolerance

_BATCH = 2048
_DENSE = 50_000  # entries of a matrix, up to which dense arithmetic is quicker
_SUM_NOISE = 4e-15  # of the terms that a number is the sum of
_REFINEMENTS = 6
_LARGEST = 1e12  # of a magnified cost or bound
_INFINITE = 1e19  # HiGHS refuses much more
_VERDICTS = {"kOptimal": 0.0, "kInfeasible": np.inf, "kUnbounded": -np.inf}
_PATIENCE = 8  # bases in a row that serve no other instance, before we try fewer of them


@dataclass(frozen=True, eq=False)
class LinearFamily:
    """min cost·y  with  matrix·y ≥ rhs,  equal in the marked rows, and the marked y ≥ 0."""

    matrix: Floats
    is_equality: Flags
    is_nonnegative: Flags

    @cached_property
    def dual(self) -> LinearFamily:
        """The family whose instance (−rhs, −cost) gives the multipliers of (cost, rhs)."""
        return LinearFamily(-self.matrix.T, ~self.is_nonnegative, ~self.is_equality)

    def solve(self, costs: Floats, rhs: Floats) -> tuple[Floats, Floats]:
        """The optimal value and solution for each row of costs and rhs. One row serves for all.

        The value is +∞ where the instance is infeasible, and −∞ where it is unbounded.
        """
        rows, columns = self._units
        count = max(len(costs), len(rhs))
        costs, rhs = costs * columns, rhs * rows
        cost_unit, rhs_unit = _typical(costs), _typical(rhs)
        costs = np.broadcast_to(costs / cost_unit, (count, len(columns)))
        rhs = np.broadcast_to(rhs / rhs_unit, (count, len(rows)))
        session = _Session(self)
        values, points = np.empty(count), np.zeros((count, len(columns)))
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            values[batch], points[batch] = session.solve(costs[batch], rhs[batch])
        return values * cost_unit * rhs_unit, points * columns * rhs_unit

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        row, column, values = self._entries
        rows, columns = (np.zeros(size) for size in self.matrix.shape)
        np.maximum.at(rows, row, np.abs(values))
        np.maximum.at(columns, column, np.abs(values) * _reciprocal(rows)[row])
        return _reciprocal(rows), _reciprocal(columns)

    @cached_property
    def _entries(self) -> tuple[Integers, Integers, Floats]:
        row, column = np.nonzero(self.matrix)
        return row, column, self.matrix[row, column]

    @cached_property
    def scaled(self) -> Any:
        """The matrix in good units. A large one is sparse, and so is all that comes from it."""
        (row, column, values), (rows, columns) = self._entries, self._units
        if self.matrix.size <= _DENSE:
            return self.matrix * np.outer(rows, columns)
        entries = values * rows[row] * columns[column], (row, column)
        return sparse.csr_array(entries, self.matrix.shape)


def _reciprocal(sizes: Floats) -> Floats:
    return np.asarray(np.exp2(-np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))))


def _typical(numbers: Floats) -> float:
    sizes = np.abs(numbers[:_BATCH])
    sizes = sizes[np.isfinite(sizes)]
    sizes = sizes[sizes > SOLVER_ACCURACY * sizes.max(initial=0.0)]
    return float(1 / _reciprocal(np.median(sizes))) if sizes.size else 1.0


@dataclass(frozen=True)
class _Basic:
    """For some instances, the solution that a basis gives, with what is only rounding set to zero.

    Attributes:
        levels: The decisions, then the surplus of each row.
        reduced: Their reduced costs.
        primal_miss: The most by which a level has the wrong sign. `dual_miss` is that of a cost.
    """

    levels: Floats
    reduced: Floats
    primal_miss: Floats
    dual_miss: Floats

    @property
    def is_optimal(self) -> Flags:
        return np.asarray((self.primal_miss == 0) & (self.dual_miss == 0))


class _Session:
    """One instance of HiGHS that holds  matrix·y − surplus = rhs,  and keeps its basis."""

    def __init__(self, family: LinearFamily) -> None:
        import highspy

        self.family = family
        height, self.width = family.matrix.shape
        self.rows = np.arange(height, dtype=np.int32)
        self.columns = np.arange(self.width + height, dtype=np.int32)
        self.lower = np.r_[np.where(family.is_nonnegative, 0.0, -np.inf), np.zeros(height)]
        self.upper = np.r_[np.full(self.width, np.inf), np.where(family.is_equality, 0.0, np.inf)]
        self.highs: Any = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("dual_feasibility_tolerance", SOLVER_ACCURACY)
        self.highs.addVars(len(self.columns), self.lower, self.upper)
        entries = _with_surplus(family.scaled)
        zeros = np.zeros(height)
        self.highs.addRows(
            height, zeros, zeros, entries.nnz, entries.indptr, entries.indices, entries.data
        )

    def solve(self, costs: Floats, rhs: Floats) -> tuple[Floats, Floats]:
        points, values = np.zeros(costs.shape), np.full(len(costs), np.nan)
        is_open = np.asarray(np.isfinite(costs).all(axis=1) & np.isfinite(rhs).all(axis=1))
        if not is_open.any():
            return values, points
        leeway = _leeway(rhs[is_open], self.family.is_equality)
        dual_leeway = _leeway(-costs[is_open], ~self.family.is_nonnegative)
        misses = 0
        for at in range(len(costs)):
            if not is_open[at]:
                continue
            values[at], points[at] = self._one(costs[at], rhs[at], leeway, dual_leeway)
            is_open[at] = False
            misses += 1
            is_worth_trying = misses < _PATIENCE or misses % _PATIENCE == 0
            if is_worth_trying and np.isfinite(values[at]) and is_open.any():
                others = np.flatnonzero(is_open)
                found = self._at_basis(costs[others], rhs[others])
                settled = others[found.is_optimal]
                points[settled] = found.levels[found.is_optimal, : self.width]
                values[settled] = (costs[settled] * points[settled]).sum(axis=1)
                is_open[settled] = False
                misses *= not settled.size
        return values, points

    def _one(
        self, cost: Floats, rhs: Floats, leeway: float, dual_leeway: float
    ) -> tuple[float, Floats]:
        nowhere = np.zeros(len(self.columns))
        verdict = self._run(np.r_[cost, np.zeros(len(rhs))], rhs, nowhere)
        for step in range(_REFINEMENTS + 1):
            if verdict:
                break
            found = self._at_basis(cost[None], rhs[None])
            point = found.levels[0, : self.width]
            miss, dual_miss = found.primal_miss[0], found.dual_miss[0]
            if found.is_optimal[0] or step == _REFINEMENTS:
                return float(cost @ point), point
            # The same program in the distance from this solution, where its misses have size 1.
            zoomed_cost = _magnified(found.reduced[0], dual_miss)
            verdict = self._run(zoomed_cost, 0 * rhs, _magnified(found.levels[0], miss))
            if verdict and (miss <= leeway if verdict > 0 else dual_miss <= dual_leeway):
                return float(cost @ point), point
        return verdict, nowhere[: self.width]

    def _run(self, cost: Floats, rhs: Floats, origin: Floats) -> float:
        """Zero where there is an optimum, and otherwise the infinite value."""
        highs, count = self.highs, len(self.columns)
        highs.changeColsCost(count, self.columns, np.clip(cost, -_INFINITE, _INFINITE))
        highs.changeColsBounds(count, self.columns, self.lower - origin, self.upper - origin)
        sides = np.clip(rhs, -_INFINITE, _INFINITE)
        highs.changeRowsBounds(len(rhs), self.rows, sides, sides)
        for _ in range(2):
            highs.run()
            status = highs.getModelStatus().name
            if status in _VERDICTS:
                return _VERDICTS[status]
            highs.clearSolver()
        if cost.any():
            return self._run(0 * cost, rhs, origin) or -np.inf
        raise SolveError(f"HiGHS stopped on a second stage with the status {status!r}.")

    def _at_basis(self, costs: Floats, rhs: Floats) -> _Basic:
        matrix, width = self.family.scaled, self.width
        listed = np.asarray(self.highs.getBasicVariables()[1] if len(self.rows) else [], int)
        is_basic, is_binding = np.zeros(width, bool), np.ones(len(self.rows), bool)
        is_basic[listed[(listed >= 0) & (listed < width)]] = True
        basic = np.flatnonzero(is_basic)
        is_binding[listed[listed >= width] - width] = is_binding[-1 - listed[listed < 0]] = False
        square = matrix[is_binding][:, basic]
        inverse = _inverse(square)

        points, surplus = _solved(inverse, matrix[:, basic], rhs, is_binding)
        prices, excess = _solved(inverse.T, matrix[is_binding].T, costs, is_basic)
        levels = np.hstack([np.zeros(costs.shape), surplus])
        reduced = np.hstack([-excess, np.zeros(rhs.shape)])
        levels[:, basic], reduced[:, width + np.flatnonzero(is_binding)] = points, prices
        misses = np.maximum(self.lower - levels, levels - self.upper)
        falls = np.where(np.isinf(self.lower), np.abs(reduced), -reduced)[:, self.upper > 0]
        primal_miss, dual_miss = misses.max(axis=1, initial=0.0), falls.max(axis=1, initial=0.0)
        return _Basic(levels, reduced, primal_miss, dual_miss)


def _with_surplus(matrix: Any) -> sparse.csr_array:
    if sparse.issparse(matrix):
        return sparse.hstack([matrix, -sparse.eye_array(matrix.shape[0])], "csr")
    return sparse.csr_array(np.hstack([matrix, -np.eye(len(matrix))]))


def _inverse(square: Any) -> Any:
    """With what is only rounding set to zero."""
    size = square.shape[0]
    if not sparse.issparse(square) or not size:
        inverse = np.linalg.inv(square) if size else np.zeros((0, 0))
        return _cleaned(inverse, abs(inverse) @ abs(square) @ abs(inverse)) if size else inverse
    from scipy.sparse.linalg import splu

    factors, runs = splu(square.tocsc()), range(0, size, _BATCH)
    columns = (factors.solve(np.eye(size, min(_BATCH, size - at), -at)) for at in runs)
    inverse = sparse.hstack([*map(sparse.csr_array, columns)], "csr")
    return inverse * (abs(inverse) > _SUM_NOISE * (abs(inverse) @ abs(square) @ abs(inverse)))


def _solved(inverse: Any, matrix: Any, sides: Floats, binding: Flags) -> tuple[Floats, Floats]:
    """The solutions of the binding rows, and the surplus of every row there."""
    sizes = np.abs(sides[:, binding]) @ abs(inverse).T
    points = sides[:, binding] @ inverse.T
    surplus = _cleaned(points @ matrix.T - sides, sizes @ abs(matrix).T + np.abs(sides))
    return _cleaned(points, sizes), np.where(binding, 0.0, surplus)


def _cleaned(sums: Floats, sizes: Floats) -> Floats:
    return np.where(np.abs(sums) > _SUM_NOISE * sizes, sums, 0.0)


def _magnified(numbers: Floats, miss: float) -> Floats:
    sizes = np.abs(numbers)
    unit = miss or sizes[sizes > 0].min(initial=1.0)
    return np.asarray(np.clip(numbers / unit, -_LARGEST, _LARGEST))


def _leeway(rhs: Floats, is_equality: Flags) -> float:
    """By how much an instance may be infeasible. Capacities have no say, as they may be vast."""
    spreads = np.ptp(rhs, axis=0)
    demands = np.where(is_equality | (spreads > 0), np.abs(rhs), rhs)
    return float(tolerance(DECISION_ACCURACY, demands.max(initial=0.0), spreads.max(initial=0.0)))
