"""One small linear program, solved for many costs or right-hand sides.

HiGHS solves one instance, and a matrix product then settles all others that share its basis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.errors import SolveError

_BATCH = 2048
_ROUNDING = 1e-10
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
        session = _Session(replace(self, matrix=self.matrix * np.outer(rows, columns)))
        values, points = np.empty(count), np.zeros((count, len(columns)))
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            values[batch], points[batch] = session.solve(costs[batch], rhs[batch])
        return values * cost_unit * rhs_unit, points * columns * rhs_unit

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        sizes = np.abs(self.matrix)
        rows = _reciprocal(sizes.max(axis=1, initial=0.0))
        return rows, _reciprocal((sizes * rows[:, None]).max(axis=0, initial=0.0))


def _reciprocal(sizes: Floats) -> Floats:
    return np.asarray(np.exp2(-np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))))


def _typical(numbers: Floats) -> float:
    sizes = np.abs(numbers[:_BATCH])
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0.0)]
    return float(1 / _reciprocal(np.median(sizes))) if sizes.size else 1.0


class _Session:
    """One instance of HiGHS that holds a family's matrix, and keeps its basis between solves."""

    def __init__(self, family: LinearFamily) -> None:
        import highspy

        self.family = family
        height, width = family.matrix.shape
        self.rows = np.arange(height, dtype=np.int32)
        self.columns = np.arange(width, dtype=np.int32)
        self.highs: Any = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        lower = np.where(family.is_nonnegative, 0.0, -np.inf)
        self.highs.addVars(width, lower, np.full(width, np.inf))
        entries, zeros = sparse.csr_array(family.matrix), np.zeros(height)
        self.highs.addRows(
            height, zeros, zeros, entries.nnz, entries.indptr, entries.indices, entries.data
        )

    def solve(self, costs: Floats, rhs: Floats) -> tuple[Floats, Floats]:
        points, values = np.zeros(costs.shape), np.full(len(costs), np.nan)
        is_open = np.asarray(np.isfinite(costs).all(axis=1) & np.isfinite(rhs).all(axis=1))
        misses = 0
        for at in range(len(costs)):
            if not is_open[at]:
                continue
            values[at], points[at] = self._one(costs[at], rhs[at])
            is_open[at] = False
            misses += 1
            is_worth_trying = misses < _PATIENCE or misses % _PATIENCE == 0
            if is_worth_trying and np.isfinite(values[at]) and is_open.any():
                others = np.flatnonzero(is_open)
                fits, solutions = self._at_basis(costs[others], rhs[others])
                settled = others[fits]
                points[settled], is_open[settled] = solutions[fits], False
                values[settled] = (costs[settled] * points[settled]).sum(axis=1)
                misses *= not settled.size
        return values, points

    def _one(self, cost: Floats, rhs: Floats) -> tuple[float, Floats]:
        highs, nowhere = self.highs, np.zeros(len(cost))
        upper = np.where(self.family.is_equality, rhs, np.inf)
        if not self.family.matrix.any():
            if (np.maximum(rhs, -upper) > 1e-7).any():
                return np.inf, nowhere
            falls = ((cost < 0) | ((cost > 0) & ~self.family.is_nonnegative)).any()
            return (-np.inf if falls else 0.0), nowhere
        highs.changeColsCost(len(cost), self.columns, np.ascontiguousarray(cost))
        highs.changeRowsBounds(len(rhs), self.rows, np.ascontiguousarray(rhs), upper)
        for _ in range(2):
            highs.run()
            status = highs.getModelStatus().name
            if status == "kOptimal":
                point = np.array(highs.getSolution().col_value)
                return float(cost @ point), point
            if status in ("kInfeasible", "kUnbounded"):
                return (np.inf if status == "kInfeasible" else -np.inf), nowhere
            highs.clearSolver()
        if cost.any():
            return (np.inf if self._one(nowhere, rhs)[0] == np.inf else -np.inf), nowhere
        raise SolveError(f"HiGHS stopped on a second stage with the status {status!r}.")

    def _at_basis(self, costs: Floats, rhs: Floats) -> tuple[Flags, Floats]:
        """For which instances the last basis is optimal, and their solutions."""
        family, matrix = self.family, self.family.matrix
        points = np.zeros(costs.shape)
        if not matrix.any():
            return np.zeros(len(costs), bool), points
        listed = np.asarray(self.highs.getBasicVariables()[1])
        basic, binding = listed[listed >= 0], np.setdiff1d(self.rows, -1 - listed[listed < 0])
        inverse = np.linalg.inv(matrix[binding[:, None], basic])
        prices = np.zeros(rhs.shape)
        points[:, basic] = rhs[:, binding] @ inverse.T
        prices[:, binding] = costs[:, basic] @ inverse
        fits = _satisfies(family, points, rhs) & _satisfies(family.dual, prices, -costs)
        return fits, points


def _satisfies(family: LinearFamily, points: Floats, rhs: Floats) -> Flags:
    slacks = points @ family.matrix.T - rhs
    misses = np.where(family.is_equality, np.abs(slacks), -slacks)
    has_signs = (points[:, family.is_nonnegative] >= -_ROUNDING).all(axis=1)
    return np.asarray(has_signs & (misses <= _ROUNDING * (1 + np.abs(rhs))).all(axis=1))
