"""A stage's loss at fixed shared columns, by solving its part of the template for some samples."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial, Variable
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.linear import CONSTANT, MEAN, Linear
from wdro_compile.conic.program import Label
from wdro_compile.conic.template import Column, Datum, Template
from wdro_compile.conic.tile import Scope, tile
from wdro_compile.data.chunks import Chunk
from wdro_compile.errors import SolveError
from wdro_compile.reformulate.formulation import StageParts
from wdro_compile.reformulate.programs import budget
from wdro_compile.solve.engines import solve_program

_BATCH = 1024  # samples in one program


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A template with one scope and the model's numbering. It refers to no term and no samples.

    Attributes:
        columns: The shared columns that its rows hold.
    """

    variables: tuple[Variable, ...]
    template: Template
    columns: list[int]

    def tangent(self, point: Floats, chunk: Chunk) -> Floats:
        """The slope of the chunk's weighted loss along each column, followed by its value."""
        total = np.zeros(len(point))
        for at in range(0, len(chunk.values), _BATCH):
            values, weights = chunk.values[at : at + _BATCH], chunk.weights[at : at + _BATCH]
            try:
                total += self._solved(point, values, weights)
            except SolveError:
                return np.full(len(point), math.nan)
        return total

    def _solved(self, point: Floats, values: Floats, weights: Floats) -> Floats:
        # The samples are independent, so their weights can wait. Uneven ones stall a solver.
        scope = scope_of(self.variables, values, np.ones(len(weights)))
        tiling = tile(self.template, [scope], lambda number: cast(float, number))
        program, is_own = tiling.program, [c.scope is not None for c in self.template.columns]
        own = np.flatnonzero(np.repeat(is_own, np.diff(tiling.column_starts)))
        coupling = program.matrix[:, tiling.column_starts[self.columns]]
        fixed = replace(
            program,
            cost=program.cost[own],
            lower=program.lower[own],
            upper=program.upper[own],
            integer=program.integer[own],
            matrix=program.matrix[:, own],
            constant=program.constant + coupling @ point[self.columns],
            columns=tuple(span for span in program.columns if span.samples is not None),
        )
        found = solve_program(fixed, Settings())
        if found.status != "optimal" or found.values is None or found.duals is None:
            raise SolveError(f"the program of some samples is {found.status}.")
        tangent = np.zeros(len(point))
        tangent[self.columns] = -(
            coupling.T @ (found.duals.reshape(-1, len(weights)) * weights).ravel()
        )
        tangent[-1] = (fixed.cost * found.values).reshape(-1, len(weights)).sum(axis=0) @ weights
        return tangent


def subproblem(template: Template, reduction: Reduction, parts: StageParts) -> Subproblem:
    scope, unnamed = parts.scope, Column(Label("shared"), None, -math.inf, math.inf, False)
    constraints = tuple(replace(c, scope=0) for c in template.constraints if c.scope == scope)
    columns = tuple(replace(c, scope=0) if c.scope == scope else unnamed for c in template.columns)
    # The only parameter that a piece can hold is the budget.
    radius = Datum(None, budget(reduction))
    data = tuple(replace(d, scope=0) if d.scope == scope else radius for d in template.data)
    used = {c for part in constraints for row in part.rows for c, _ in row.terms} - {CONSTANT}
    return Subproblem(
        reduction.space.support.variables,
        Template(False, Linear({(parts.sample_loss, MEAN): 1.0}), columns, constraints, data),
        sorted(column for column in used if columns[column].scope is None),
    )


def scope_of(variables: Sequence[Variable], values: Floats, weights: Floats) -> Scope:
    def table(sources: Sequence[Hashable]) -> Floats:
        points = Points.rows(variables, values)
        return np.array([points.monomial(cast(Monomial, source)) for source in sources])

    return Scope(range(len(weights)), weights, table)
