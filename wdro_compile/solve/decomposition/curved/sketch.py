"""The model's program with a few samples and some affine forms in place of each cut stage."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import MEAN, PLAIN, Linear
from wdro_compile.conic.program import Label, Program, Span
from wdro_compile.conic.template import Column
from wdro_compile.conic.tile import tile
from wdro_compile.data.chunks import Chunk
from wdro_compile.reformulate.formulation import Formulation
from wdro_compile.reformulate.programs import budget, sample_scope
from wdro_compile.solve.decomposition.curved.subproblems import Subproblem, scope_of
from wdro_compile.solve.decomposition.curved.tangents import CutStage

_FEASIBILITY = 1e-9  # of a row's terms


class Sketch:
    """A program in which a stage's mean loss is that of some kept samples, plus a new column.

    Attributes:
        remainders: Where those new columns are.
        is_held: Which of them stand in a constraint.
    """

    def __init__(
        self, formulation: Formulation, stages: Sequence[CutStage], kept: Sequence[Chunk]
    ) -> None:
        model, template = formulation.model, formulation.template
        width = len(template.columns)
        added = {stage.parts.sample_loss: width + at for at, stage in enumerate(stages)}

        def widened(form: Linear) -> Linear:
            means = ((c, v) for (c, datum), v in form.terms.items() if datum == MEAN and c in added)
            return Linear(form.terms | {(added[c], PLAIN): v for c, v in means})

        remainder = Column(Label("remainder", block="cuts"), None, -math.inf, math.inf, False)
        template = replace(
            template,
            objective=widened(template.objective),
            columns=(*template.columns, *[remainder] * len(stages)),
            constraints=tuple(
                replace(part, rows=tuple(map(widened, part.rows))) for part in template.constraints
            ),
        )
        owners: list[Reduction | Chance] = [r for r in model.reductions.values() for _ in r.stages]
        owners += model.chances.values()
        budgets: dict[Hashable, float] = {owner.term: budget(owner) for owner in owners}
        few = {
            stage.parts.scope: scope_of(stage.loss.variables, chunk.values, chunk.weights)
            for stage, chunk in zip(stages, kept, strict=True)
        }
        scopes = [few.get(at) or sample_scope(owner) for at, owner in enumerate(owners)]
        tiling = tile(template, scopes, budgets.__getitem__)
        cones = tuple(block for block in tiling.program.cones if block.rows.size)
        self.tiling = replace(tiling, program=replace(tiling.program, cones=cones))
        self.remainders = tiling.column_starts[width:-1]
        self._single = np.flatnonzero([c.scope is None for c in template.columns[:width]])
        self.is_held = abs(tiling.program.matrix[:, self.remainders]).sum(axis=0) > 0
        self._width = width
        self._kept = [(s.parts.sample_loss, c.weights) for s, c in zip(stages, kept, strict=True)]
        self._common = [at for at, c in enumerate(template.columns) if c.scope not in few]

    def adopted(self, other: Sketch, values: Floats) -> Floats:
        """A solution of another sketch, with the loss of its kept samples in the remainders."""
        own = np.zeros(len(self.tiling.program.cost))
        for column in self._common:
            own[self.tiling.columns(column)] = values[other.tiling.columns(column)]
        own[self.remainders] += [w @ values[other.tiling.columns(c)] for c, w in other._kept]
        return own

    def point(self, values: Floats) -> Floats:
        """The value of each single column of the template, and a 1."""
        point: Floats = np.r_[np.zeros(self._width), 1.0]
        point[self._single] = values[self.tiling.column_starts[self._single]]
        return point

    def above(self, forms: Sequence[Floats], margins: Floats | float = 0.0) -> Program:
        """The program whose remainders are at least these forms, which have a row per stage."""
        program, table = self.tiling.program, np.concatenate(forms)
        rows = np.zeros((len(table), len(program.cost)))
        rows[:, self.tiling.column_starts[self._single]] = -table[:, self._single]
        rows[np.arange(len(table)), np.tile(self.remainders, len(forms))] = 1.0
        return replace(
            program,
            matrix=sparse.vstack([program.matrix, sparse.csr_array(rows)], format="csr"),
            constant=np.r_[
                program.constant, -(table[:, -1].reshape(len(forms), -1) + margins).ravel()
            ],
            equality=np.r_[program.equality, np.zeros(len(table), bool)],
            rows=(*program.rows, Span(Label("cut", block="cuts"), range(len(table)))),
        )

    def prices(self, duals: Floats) -> Floats:
        """What a unit of each stage's loss costs, by the multipliers of a program from `above`."""
        own = duals[len(self.tiling.program.constant) :]
        return np.asarray(own.reshape(-1, len(self.remainders)).sum(axis=0))

    def allows(self, values: Floats, losses: Floats) -> bool:
        """Whether a solution stays feasible when its remainders are at least these losses."""
        program = self.tiling.program
        change = program.matrix[:, self.remainders] @ (losses - values[self.remainders]).clip(0)
        slack = (program.matrix @ values + program.constant).clip(0)
        miss = np.where(program.linear & ~program.equality, -change - slack, np.abs(change))
        activity = abs(program.matrix) @ np.abs(values) + np.abs(program.constant)
        return bool((miss <= _FEASIBILITY * activity).all())


def anchor(stage: CutStage) -> Chunk:
    """The sample that a master keeps, without weight, for the domain of a subproblem.

    Whether a piece's multipliers exist does not depend on the sample, so one stands for all.
    """
    count = int(isinstance(stage.loss, Subproblem))
    return Chunk(0, stage.subsample.values[:count], np.zeros(count))
