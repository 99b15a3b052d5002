"""The master with a quadratic penalty on the step from a centre. Nothing here is certified."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats
from wdro_compile.backends import clarabel
from wdro_compile.backends.auxiliary import feasibility, relaxation
from wdro_compile.backends.solution import Settings, Stalled
from wdro_compile.conic.program import Program
from wdro_compile.solve.benders.master import Cut, Master
from wdro_compile.solve.driver import Budget, Stall
from wdro_compile.solve.oracles.affine import AffineOracle
from wdro_compile.solve.oracles.oracle import Shape
from wdro_compile.tolerances import SOLVER_ACCURACY

_TOLERANCES = "tol_gap_abs", "tol_gap_rel", "tol_feas"
_PRECISE: dict[str, Any] = dict.fromkeys(_TOLERANCES, SOLVER_ACCURACY / 10)
_LENIENT: dict[str, Any] = dict.fromkeys(_TOLERANCES, 1e-7)
# Enough for a start, in half the time.
_ROUGH: dict[str, Any] = {**dict.fromkeys(_TOLERANCES, 1e-6), "iterative_refinement_enable": False}


class ProximalMaster:
    """Its integers are relaxed or fixed. It is solved for the step, so offsets cost no digits."""

    def __init__(self, master: Master, budget: Budget) -> None:
        self._master, self._budget = master, budget
        self._units = master.units
        self._scaled = self._units.apply(relaxation(master.base))
        self._numbers = {loss: at for at, loss in enumerate(master.losses)}
        self.shared = np.unique(np.concatenate([*master.places.values()]))

    @cached_property
    def _nudge(self) -> Floats:
        """Costs for the shared multipliers of a support, as if one more sample were on each piece.

        They are best at their least, but cost nothing while their piece leads nowhere. An
        interior-point method would then raise them until the piece leads everywhere.
        """
        master, nudge = self._master, np.zeros(len(self._scaled.cost))
        for loss, places in master.places.items():
            if isinstance(oracle := loss.oracle, AffineOracle):
                unit = max(len(loss.samples), 1000) * self._units.columns[master.mean_of[loss]]
                nudge[places[oracle.curved :]] = oracle.multiplier_costs(loss.subsample) / unit
        return nudge * self._units.columns

    def metric(self, shapes: Sequence[Shape], prices: Floats, ridge: float) -> sparse.csc_array:
        """The priced Hessians, and a ridge in units that bring the program's numbers near 1."""
        units, shared = self._units, self.shared
        parts = [(ridge / units.objective / units.columns[shared] ** 2, shared, shared)]
        for shape, price, places in zip(shapes, prices, self._master.places.values(), strict=True):
            down, across = np.nonzero(shape.hessian)
            parts.append((price * shape.hessian[down, across], places[down], places[across]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csc_array((values, (rows, columns)), (len(units.columns),) * 2)

    def nearest_to_zero(self) -> Floats:
        """A feasible point to start from."""
        program = feasibility(self._scaled)
        return self._solved(program, sparse.eye_array(len(program.cost)), _PRECISE)[0]

    def solve(
        self,
        centre: Floats,
        cuts: Sequence[Cut],
        metric: sparse.csc_array,
        is_fixed: bool,
        is_rough: bool,
    ) -> tuple[Floats, Floats, Floats]:
        """The solution, the multiplier of each cut, and their sum for each mean loss."""
        master, base, units = self._master, self._master.base, self._units
        (rows, constant), owners = master.rows(cuts), [self._numbers[cut.loss] for cut in cuts]
        sizes, is_free = units.columns[master.means][owners], ~(base.integer & is_fixed)
        slacks = (rows @ centre + constant) / sizes
        rows.data *= units.columns[rows.indices] / np.repeat(sizes, np.diff(rows.indptr))
        program = replace(
            self._scaled,
            cost=self._scaled.cost + is_rough * base.sense * self._nudge,
            lower=np.where(is_free, base.lower - centre, 0.0) / units.columns,
            upper=np.where(is_free, base.upper - centre, 0.0) / units.columns,
            matrix=sparse.vstack([self._scaled.matrix, rows], format="csr"),
            constant=np.concatenate([units.rows @ (base.matrix @ centre + base.constant), slacks]),
            equality=np.concatenate([base.equality, np.zeros(len(cuts), bool)]),
        )
        hessian = metric.copy()
        hessian.data *= units.columns[metric.indices] * units.objective
        hessian.data *= np.repeat(units.columns, np.diff(metric.indptr))
        step, duals = self._solved(program, hessian, _ROUGH if is_rough else _PRECISE)
        shares = duals[len(base.constant) :] / sizes / units.objective
        values = np.clip(centre + step, base.lower, base.upper)
        return values, shares, np.bincount(owners, shares, len(master.losses)).astype(float)

    def _solved(
        self, program: Program, hessian: sparse.sparray, options: dict[str, Any]
    ) -> tuple[Floats, Floats]:
        self._budget.spend(program, hessian.nnz)
        try:
            found = clarabel.solve(program, Settings(options=options), hessian)
        except Stalled:
            found = clarabel.solve(program, Settings(options=_LENIENT), hessian)
        if found.values is None or found.duals is None:
            raise Stall(f"the master is {found.status}.")
        return self._units.columns * found.values, found.duals
