"""The dual polyhedron of a loss made of maxima and second stages, in one live instance of HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends import highs, scaling
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Label, Program, Span
from wdro_compile.conic.vertices import vertices_and_rays
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import CANCELLATION, DECISION_ACCURACY

_VERDICTS = {"kOptimal": 0.0, "kUnbounded": np.inf, "kInfeasible": -np.inf}
_OPTIONS = {"presolve": "off", "simplex_strategy": 4}  # a new cost keeps a basis primal feasible
_WIDEST = 1e9  # of the costs over their unit


@dataclass(frozen=True, eq=False)
class DualSet:
    """The weights θ with θ₀ = 1, the marked ones nonnegative, and  matrix·θ ≥ 0  or = 0."""

    matrix: sparse.csr_array
    is_equality: Flags
    is_signed: Flags

    def generators(self, most: int) -> tuple[Floats, Floats] | None:
        """Its vertices and rays, or None if they are more than `most`."""
        dense, signs = self.matrix.toarray(), np.eye(len(self.is_signed) - 1)[self.is_signed[1:]]
        found = vertices_and_rays(
            -np.vstack([dense[:, 1:], signs]),
            np.r_[dense[:, 0], np.zeros(len(signs))],
            np.r_[self.is_equality, np.zeros(len(signs), bool)],
            most,
        )
        return found and (np.insert(found[0], 0, 1.0, axis=1), np.insert(found[1], 0, 0.0, axis=1))

    def maxima(self, costs: Floats) -> tuple[Floats, Floats]:
        """The largest cost·θ and such a θ, for each row of costs. It may be ±∞."""
        values, weights = np.zeros(len(costs)), np.zeros(costs.shape)
        weights[:, 0], units = 1.0, self._units.columns
        scaled = costs[:, 1:] * units
        for at, cost in enumerate(scaled / -_typical(scaled)[:, None]):
            values[at] = self._verdict(cost)
            if not values[at]:
                weights[at, 1:] = self._highs.getSolution().col_value
        weights[:, 1:] *= units
        weights = np.where(self.is_signed, np.maximum(weights, 0.0), weights)
        return values + (costs * weights).sum(axis=1), weights

    @contextmanager
    def restricted(self) -> Iterator[None]:
        """The rows that `require` adds hold until the block ends."""
        first = self._highs.getNumRow()
        try:
            yield
        finally:
            added = np.arange(first, self._highs.getNumRow(), dtype=np.int32)
            self._highs.deleteRows(len(added), added)

    def require(self, row: Floats, least: float) -> None:
        """Keep only the weights with  row·θ ≥ least."""
        scaled = row[1:] * self._units.columns
        unit, used = _typical(scaled[None])[0], np.flatnonzero(scaled).astype(np.int32)
        self._highs.addRow((least - row[0]) / unit, np.inf, len(used), used, scaled[used] / unit)

    @cached_property
    def reach(self) -> Floats:
        """The size that each weight may be expected to have."""
        return np.append(1.0, self._units.columns)

    @cached_property
    def _program(self) -> Program:
        lower = np.where(self.is_signed[1:], 0.0, -np.inf)
        constant = self.matrix[:, [0]].toarray()[:, 0]
        return linear_program(
            0 * self.is_signed[1:], self.matrix[:, 1:], constant, self.is_equality, lower
        )

    @cached_property
    def _units(self) -> scaling.Scaling:
        return scaling.balanced(self._program)

    @cached_property
    def _highs(self) -> Any:
        return highs.loaded(
            self._units.apply(self._program), highs.configured(Settings(options=_OPTIONS))
        )

    @cached_property
    def _columns(self) -> Any:
        return np.arange(len(self.is_signed) - 1, dtype=np.int32)

    def _verdict(self, cost: Floats) -> float:
        """Zero where there is an optimum. Decisions may miss feasibility by a tolerance."""
        solver = self._highs
        for attempt in range(3):
            solver.changeColsCost(len(cost), self._columns, cost)
            solver.run()
            verdict = _VERDICTS.get(solver.getModelStatus().name)
            if verdict is None:
                solver.clearSolver()
            elif verdict <= 0 or attempt:
                return verdict
            else:
                cost = self._relieved(cost)
        raise SolveError("HiGHS reaches no verdict on the dual of a second stage.")

    def _relieved(self, cost: Floats) -> Floats:
        """The cost with each inequality of the second stage loosened, and a slight ray levelled."""
        cost = cost + DECISION_ACCURACY * self.is_signed[1:]
        _, has_ray, ray = self._highs.getPrimalRay()
        if has_ray and 0 < (gain := -cost @ ray) <= DECISION_ACCURACY * np.abs(ray).sum():
            return np.asarray(cost + 2 * gain * ray / (ray @ ray))
        return cost


def linear_program(
    cost: Any,
    matrix: Any,
    constant: Floats,
    equality: Flags,
    lower: Floats,
    upper: Floats | None = None,
    integer: Flags | None = None,
) -> Program:
    """Minimise cost·v with  matrix·v + constant ≥ 0,  or = 0 where marked."""
    height, width = matrix.shape
    return Program(
        maximize=False,
        cost=np.asarray(cost, float),
        offset=0.0,
        lower=lower,
        upper=np.full(width, np.inf) if upper is None else upper,
        integer=np.zeros(width, bool) if integer is None else integer,
        matrix=sparse.csr_array(matrix),
        constant=constant,
        equality=equality,
        cones=(),
        columns=(Span(Label("weight", block="search"), range(width)),),
        rows=(Span(Label("row", block="search"), range(height)),),
    )


def _typical(costs: Floats) -> Floats:
    """For each row a unit in which HiGHS overlooks none of it, as far as its range allows."""
    sizes = np.abs(costs)
    largest = sizes.max(axis=1, initial=0.0)
    counts = sizes > CANCELLATION * largest[:, None]
    logs = np.log(np.where(counts, sizes, 1.0)).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    return np.asarray(np.maximum(np.exp(logs), largest / _WIDEST))
