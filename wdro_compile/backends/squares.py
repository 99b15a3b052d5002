"""Move the squares that only the objective holds from their cones into a Hessian.

An interior-point method then takes fewer steps, and ends nearer to the optimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.program import Program

_DEEPEST = 5  # rows through which a cost may be handed down to a square


class Squares:
    """A free column that a cost pushes against its only row makes that row tight, and fixes its
    multiplier. So the row goes, and its other columns take over the cost. If the row is the x of a
    cone x·y ≥ ‖z‖² with a constant y, the cost falls on ‖z‖² / y.

    Attributes:
        program: Where `hessian` is set, it has a new column and an equation for each such z.
    """

    def __init__(self, whole: Program) -> None:
        self._whole = self.program = whole
        self.hessian: sparse.sparray | None = None
        is_constant = (np.diff(whole.matrix.indptr) == 0) & (whole.constant > 0)
        may_go = whole.linear
        for rows in (block.rows for block in whole.cones if block.cone == ROTATED):
            may_go[rows[:, 0]] = is_constant[rows[:, 1]]
        if (may_go == whole.linear).all():
            return
        self._prices = np.zeros(len(may_go))
        self._levels: list[tuple[Integers, Integers, Floats]] = []
        cost = self._handed_down(may_go)
        moved = [block.rows[self._prices[block.rows[:, 0]] > 0] for block in whole.cones]
        self._moved = [rows for rows in moved if rows.size]
        if self._moved:
            self._build(cost)

    def _handed_down(self, may_go: Flags) -> Floats:
        whole, entries = self._whole, self._whole.matrix.tocoo()
        cost, is_free = whole.sense * whole.cost, np.isinf(whole.lower) & np.isinf(whole.upper)
        for _ in range(_DEEPEST):
            is_left = (self._prices[entries.row] == 0) & (entries.data != 0)
            is_alone = is_free & (np.bincount(entries.col[is_left], minlength=len(cost)) == 1)
            pushes = cost[entries.col] * entries.data
            is_tight = np.where(whole.equality[entries.row], pushes != 0, pushes > 0)
            found = np.flatnonzero(is_left & is_tight & is_alone[entries.col] & may_go[entries.row])
            found = found[np.unique(entries.row[found], return_index=True)[1]]
            if not found.size:
                break
            rows, columns, pivots = entries.row[found], entries.col[found], entries.data[found]
            self._prices[rows] = cost[columns] / pivots
            cost -= self._prices[rows] @ whole.matrix[rows]
            cost[columns] = 0.0
            self._levels.append((rows, columns, pivots))
        return np.asarray(cost)

    def _build(self, cost: Floats) -> None:
        whole, is_kept = self._whole, self._prices == 0
        tails = np.concatenate([rows[:, 2:].ravel() for rows in self._moved])
        bends = [
            np.repeat(2 * self._prices[rows[:, 0]] / whole.constant[rows[:, 1]], rows.shape[1] - 2)
            for rows in self._moved
        ]
        is_kept[np.concatenate([rows[:, 1] for rows in self._moved])] = False
        self._kept, places, count = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1, len(tails)
        own = sparse.csr_array((-np.ones(count), (tails, range(count))), (len(is_kept), count))
        equality = whole.equality.copy()
        equality[tails] = True
        cones = (replace(b, rows=places[b.rows[is_kept[b.rows[:, 0]]]]) for b in whole.cones)
        self.program = replace(
            whole,
            cost=np.append(whole.sense * cost, np.zeros(count)),
            lower=np.append(whole.lower, np.full(count, -np.inf)),
            upper=np.append(whole.upper, np.full(count, np.inf)),
            matrix=sparse.hstack([whole.matrix, own], format="csr")[self._kept],
            constant=whole.constant[is_kept],
            equality=equality[is_kept],
            cones=tuple(block for block in cones if block.rows.size),
        )
        # The columns that have lost their rows are held at zero.
        diagonal = np.zeros(len(cost))
        diagonal[np.concatenate([columns for _, columns, _ in self._levels])] = 1.0
        self.hessian = sparse.diags_array(np.concatenate([diagonal, *bends]))

    def restored(self, found: Solution) -> Solution:
        """The solution of the whole program, from an optimum of the new one."""
        assert found.values is not None and found.duals is not None
        whole, duals = self._whole, self._prices.copy()
        values, wanted = found.values[: len(whole.cost)], np.zeros(len(duals))
        duals[self._kept], levels = found.duals, whole.matrix @ values + whole.constant
        for rows in self._moved:
            x, y, z = rows[:, 0], rows[:, 1], rows[:, 2:]
            wanted[x] = (levels[z] ** 2).sum(axis=1) / levels[y]
            duals[y] = (duals[z] ** 2).sum(axis=1) / (4 * duals[x])
        for rows, columns, pivots in reversed(self._levels):
            missing = wanted[rows] - whole.matrix[rows] @ values - whole.constant[rows]
            values[columns] += missing / pivots
        objective = float(whole.cost @ values) + whole.offset
        return replace(found, values=values, objective=objective, duals=duals)
