"""Cutting planes, to find nearly optimal decisions quickly.

Integers are relaxed here, a table's samples share one set of multipliers, and decisions that the
first cuts leave unbounded are kept in a wide box. That is harmless, because the point is only where
the exact method starts.

Each cut is taken between the best point so far and the program's solution, which damps the zigzag
of Kelley's method (in-out separation, after Ben-Ameur and Neto).
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends import scaling
from wdro_compile.backends.growing import Growing
from wdro_compile.conic.program import Program
from wdro_compile.solve.decomposition.affine import AffineStage
from wdro_compile.solve.decomposition.cells import Cells
from wdro_compile.solve.decomposition.master import Masters

_BOX = 1e4  # in units that bring the program's numbers near 1
_STEP = 0.2  # of the way from the best point to the program's solution
_ROUNDS_PER_DECISION = 25


class Source(Protocol):
    """Gives lower bounds on a stage's mean loss, as forms in the template's columns and a 1."""

    def first_forms(self) -> list[Floats]:
        """Bounds to begin with."""

    def form_at(self, point: Floats) -> tuple[Floats, Integers]:
        """The bound that is tight at a point, and the pieces that lead there."""

    def is_settled(self, one: Integers, other: Integers) -> bool:
        """Whether two points with these leading pieces are close enough to stop."""

    @property
    def tolerance(self) -> float:
        """The share of the loss that a bound may miss."""


@dataclass(frozen=True, eq=False)
class _Visit:
    """A point, and for each stage the tight bound and the leading pieces there."""

    point: Floats
    forms: Floats
    leaders: tuple[Integers, ...]


class CuttingPlanes:
    """A search over a master with one cell per stage.

    Args:
        typical: For each stage, a cell whose numbers have the usual sizes. It only sets the units.

    Attributes:
        point: The best so far, with a value for each column of the template and for the constant.
        is_cut_short: Whether a run has ended at its deadline.
    """

    def __init__(self, masters: Masters, typical: Mapping[AffineStage, Cells]) -> None:
        tiling = masters.over(typical).tiling
        relaxed = replace(tiling.program, integer=np.zeros_like(tiling.program.integer))
        units = scaling.balanced(relaxed)
        epigraphs = [at for stage in typical for at in stage.parts.epigraphs]
        self._program = _without_rows(units.apply(relaxed), tiling.constraint_starts[epigraphs])
        self.is_linear = not relaxed.cones
        self._places = tiling.column_starts
        self._units = np.r_[units.columns, 1.0][self._places]
        self._losses = np.array([stage.parts.sample_loss for stage in typical])
        self._decisions = self._places[list(masters.formulation.columns.values())]
        self.point: Floats | None = None
        self.is_cut_short = False

    def run(self, sources: list[Source], deadline: float) -> None:
        """Go on from `point`, with new cuts from a source per stage."""
        if not self._search(self._program, sources, deadline):
            self._search(_boxed(self._program, self._decisions), sources, deadline)

    def _search(self, program: Program, sources: list[Source], deadline: float) -> bool:
        """False if not even the first program has a solution."""
        growing, owners, losses = Growing(program), list[int](), self._losses
        scales, tolerances = self._units[losses], np.array([source.tolerance for source in sources])
        costs = np.r_[program.sense * program.cost, 0.0][self._places] / self._units

        def add(at: int, form: Floats) -> None:
            row = -form * self._units / scales[at]
            row[losses[at]] = 1.0
            used = np.flatnonzero(row[:-1])
            growing.add(self._places[used], row[used], float(row[-1]))
            owners.append(at)

        def visit(point: Floats) -> _Visit:
            forms, leaders = zip(*(source.form_at(point) for source in sources), strict=True)
            return _Visit(point, np.array(forms), leaders)

        def merit(seen: _Visit, prices: Floats) -> float:
            return float(
                costs @ seen.point + prices @ (seen.forms @ seen.point - seen.point[losses])
            )

        best = None if self.point is None else visit(self.point)
        for at, source in enumerate(sources):
            for form in [*source.first_forms(), *([best.forms[at]] if best else [])]:
                add(at, form)
        for number in range(_ROUNDS_PER_DECISION * (len(self._decisions) + 4)):
            if time.monotonic() > deadline:
                self.is_cut_short = True
                break
            if (found := growing.solve()) is None:
                return number > 0
            outer = np.r_[found[0], 1.0][self._places] * self._units
            prices = np.bincount(owners, found[1], len(sources)) / scales
            allowed = outer[losses] + growing.accuracy * scales + tolerances * np.abs(outer[losses])
            for step in (_STEP, 1.0) if best else (1.0,):
                seen = visit(best.point + step * (outer - best.point) if best else outer)
                violated = np.flatnonzero(seen.forms @ outer > allowed).tolist()
                pairs = zip(sources, seen.leaders, (best or seen).leaders, strict=True)
                is_near = best is not None and all(s.is_settled(a, b) for s, a, b in pairs)
                if step == 1 and (is_near or not violated):
                    self.point = outer
                    return True
                for at in violated:
                    add(at, seen.forms[at])
                if best is None or not violated or merit(seen, prices) < merit(best, prices):
                    best, self.point = seen, seen.point
                if violated and not is_near:
                    break
        return True


def _without_rows(program: Program, rows: Integers) -> Program:
    kept, matrix = np.ones(len(program.constant)), program.matrix.copy()
    kept[rows] = 0.0
    matrix.data *= np.repeat(kept, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    # They read 1 ≥ 0, as an interior-point method needs slack.
    return replace(program, matrix=matrix, constant=np.where(kept, program.constant, 1.0))


def _boxed(program: Program, columns: Integers) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    centres = np.clip(0.0, lower[columns], upper[columns])
    lower[columns] = np.maximum(lower[columns], centres - _BOX)
    upper[columns] = np.minimum(upper[columns], centres + _BOX)
    return replace(program, lower=lower, upper=upper)
