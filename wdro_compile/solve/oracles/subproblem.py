"""The oracle of any summand: solves the samples' own programs, and takes the cut from the duals."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.linear import MEAN, Linear
from wdro_compile.conic.program import Label
from wdro_compile.conic.template import Column, Datum, Template
from wdro_compile.conic.tile import tile
from wdro_compile.errors import SolveError
from wdro_compile.reformulate.programs import budget, scope_of
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.oracles.forms import Batch, Features, shared_columns, without_noise
from wdro_compile.solve.oracles.oracle import Shape, secant_hessian, spread

_SAMPLES_PER_PROGRAM = 1024


@dataclass(frozen=True, eq=False)
class SubproblemOracle:
    """`template` has the summand's scope alone, and the model's numbering of columns."""

    columns: Integers
    features: Features
    template: Template

    is_exact = True

    def cut(self, point: Floats, batch: Batch) -> Floats:
        cuts = self._cuts(point, batch.data)
        return without_noise(batch.weights @ cuts, batch.weights @ np.abs(cuts), point)

    def shape(self, point: Floats, other: Floats, batch: Batch) -> Shape:
        here, there = self._cuts(point, batch.data), self._cuts(other, batch.data)
        changes = np.nan_to_num(here - there)[:, :-1]
        hessian = secant_hessian(changes, (point - other)[:-1], batch.weights)
        return Shape(hessian, spread(np.nan_to_num(here @ point), batch.weights))

    def _cuts(self, point: Floats, samples: Floats) -> Floats:
        """A row per sample."""
        parts = range(0, len(samples), _SAMPLES_PER_PROGRAM)
        try:
            found = [self._solved(point, samples[at:][:_SAMPLES_PER_PROGRAM]) for at in parts]
        except SolveError:
            return np.full((len(samples), len(point)), math.nan)
        return np.vstack([np.zeros((0, len(point))), *found])

    def _solved(self, point: Floats, samples: Floats) -> Floats:
        # The samples are independent, so their weights can wait. Uneven ones stall a solver.
        count = len(samples)
        scope = scope_of(self.features.variables, samples, np.ones(count))
        tiling = tile(self.template, [scope], lambda number: float(number))  # type: ignore[arg-type]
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
            constant=program.constant + coupling @ point[:-1],
            columns=tuple(span for span in program.columns if span.samples is not None),
        )
        found = solve_program(fixed, Settings())
        if found.status != "optimal" or found.values is None or found.duals is None:
            raise SolveError(f"the program of some samples is {found.status}.")
        rows = np.arange(len(found.duals))
        by_sample = sparse.csr_array((found.duals, (rows % count, rows)), (count, len(rows)))
        slopes = -(by_sample @ coupling).toarray()
        losses = (fixed.cost * found.values).reshape(-1, count).sum(axis=0)
        return np.column_stack([slopes, losses - slopes @ point[:-1]])


def subproblem_oracle(formulation: Formulation, summand: SummandParts) -> SubproblemOracle:
    template, scope, owner = formulation.template, summand.scope, formulation.owner(summand.scope)
    unnamed = Column(Label("shared"), None, -math.inf, math.inf, False)
    constraints = tuple(replace(c, scope=0) for c in template.constraints if c.scope == scope)
    columns = tuple(replace(c, scope=0) if c.scope == scope else unnamed for c in template.columns)
    # The only parameter that a piece can hold is its term's budget.
    radius = Datum(None, budget(owner))
    data = tuple(replace(d, scope=0) if d.scope == scope else radius for d in template.data)
    shared = shared_columns(formulation, (row for part in constraints for row in part.rows))
    variables = owner.space.support.variables
    return SubproblemOracle(
        np.array(sorted(shared), np.int64),
        Features(variables, tuple(range(len(variables))), ()),
        Template(False, Linear({(summand.sample_loss, MEAN): 1.0}), columns, constraints, data),
    )
