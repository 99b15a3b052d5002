"""The master: the model's template tiled over cells instead of samples. It is a relaxation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import NONNEGATIVE
from wdro_compile.conic.linear import CONSTANT, MEAN, PLAIN, Linear
from wdro_compile.conic.program import Label, Program, Span, starts
from wdro_compile.conic.template import Constraint, Datum, Template
from wdro_compile.conic.tile import Scope, Tiling, tile
from wdro_compile.reformulate.formulation import Formulation
from wdro_compile.reformulate.programs import budget, sample_scope
from wdro_compile.solve.decomposition.affine import AffineStage
from wdro_compile.solve.decomposition.bundle import Bundle
from wdro_compile.solve.decomposition.cells import Cells


@dataclass(frozen=True, eq=False)
class Master:
    """A tiling over cells, and the part of its program that the cells hold.

    Attributes:
        holds: For each stage, which cell has which piece.
        columns: Which columns of the tiling are in `program`.
        rows: Likewise.
    """

    tiling: Tiling
    holds: Mapping[AffineStage, Flags]
    columns: Flags
    rows: Flags

    @cached_property
    def program(self) -> Program:
        whole = self.tiling.program
        if self.columns.all() and self.rows.all():
            return whole
        places = np.cumsum(self.rows) - 1
        return replace(
            whole,
            cost=whole.cost[self.columns],
            lower=whole.lower[self.columns],
            upper=whole.upper[self.columns],
            integer=whole.integer[self.columns],
            matrix=whole.matrix[np.flatnonzero(self.rows)][:, np.flatnonzero(self.columns)],
            constant=whole.constant[self.rows],
            equality=whole.equality[self.rows],
            cones=tuple(
                replace(block, rows=places[block.rows[self.rows[block.rows[:, 0]]]])
                for block in whole.cones
            ),
            columns=_thinned(whole.columns, self.columns),
            rows=_thinned(whole.rows, self.rows),
        )

    @property
    def own_columns(self) -> int:
        """How many multipliers the cells have."""
        return sum(
            len(stage.own[piece].columns) * int(held[:, piece].sum())
            for stage, held in self.holds.items()
            for piece in stage.unshared
        )

    def fixed(self, columns: list[int], point: Floats) -> Program:
        """`program` with these single columns of the template at their values in a point."""
        program = self.program
        places = (np.cumsum(self.columns) - 1)[self.tiling.column_starts[columns]]
        values = np.where(program.integer[places], np.round(point[columns]), point[columns])
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[places] = upper[places] = np.clip(values, lower[places], upper[places])
        return replace(program, lower=lower, upper=upper)

    def in_full(self, solution: Solution) -> Solution:
        """A solution of `program`, with zeros for the parts of the tiling that it leaves out."""
        values, duals = _spread(solution.values, self.columns), _spread(solution.duals, self.rows)
        return replace(solution, values=values, duals=duals, certificate=None)


class Masters:
    """Builds the masters of one formulation. Scopes other than the given stages stay whole."""

    def __init__(self, formulation: Formulation, stages: Sequence[AffineStage]) -> None:
        model, merged = formulation.model, {stage.parts.scope for stage in stages}
        self.formulation = formulation
        self._template = _with_rooms(formulation.template, stages)
        owners: list[Reduction | Chance] = [r for r in model.reductions.values() for _ in r.stages]
        owners += model.chances.values()
        self._budgets: dict[Hashable, float] = {owner.term: budget(owner) for owner in owners}
        self._whole = {at: sample_scope(o) for at, o in enumerate(owners) if at not in merged}

    def over(self, cells: Mapping[AffineStage, Cells], bundles: Iterable[Bundle] = ()) -> Master:
        """The master, whose last rows are the cuts of the bundles in their order."""
        cuts = (_cut_row(bundle.stage, cut.form) for bundle in bundles for cut in bundle.cuts)
        template = replace(self._template, constraints=(*self._template.constraints, *cuts))
        scopes = self._whole | {
            stage.parts.scope: Scope(range(len(own)), own.weights, partial(_table, stage, own))
            for stage, own in cells.items()
        }
        tiling = tile(template, [scopes[at] for at in sorted(scopes)], self._budgets.__getitem__)
        rows, columns = (np.ones(size, bool) for size in tiling.program.matrix.shape)
        holds = {stage: _holding_all(own) for stage, own in cells.items()}
        for stage, held in holds.items():
            for piece in np.flatnonzero(~held.all(axis=0)):
                for column in stage.own[piece].columns:
                    columns[tiling.columns(column)] = held[:, piece]
                for constraint in stage.own[piece].constraints:
                    rows[tiling.rows(constraint)].reshape(-1, len(held))[:] = held[:, piece]
        return Master(tiling, holds, columns, rows)


def _holding_all(cells: Cells) -> Flags:
    """Some cell must hold each piece, as its being finite restrains the price and the decisions."""
    holds = cells.holds.copy()
    holds[cells.weights.argmax()] |= ~holds.any(axis=0)
    return holds


def _cut_row(stage: AffineStage, form: Floats) -> Constraint:
    terms = {(column, PLAIN): -form[column] for column in np.flatnonzero(form[:-1]).tolist()}
    terms |= {(CONSTANT, PLAIN): -form[-1], (stage.parts.sample_loss, MEAN): 1.0}
    return Constraint(Label("cut", block="cuts"), None, NONNEGATIVE, (Linear(terms),))


def _table(stage: AffineStage, cells: Cells, sources: Sequence[Hashable]) -> Floats:
    named: dict[Hashable, Floats] = dict(zip(stage.features.sources, cells.means.T, strict=True))
    for piece in stage.unshared:
        rooms = cells.rooms_for(stage.own[piece])
        named |= {(piece, room): rooms[:, room] for room in stage.own[piece].faces}
    return np.array([named[source] for source in sources])


def _with_rooms(template: Template, stages: Sequence[AffineStage]) -> Template:
    """The template in which each room of each piece is a datum, with their numbers as source."""
    data, constraints = list(template.data), list(template.constraints)
    for stage in stages:
        for piece in stage.unshared:
            own, epigraph = stage.own[piece], stage.parts.epigraphs[piece]
            (row,) = constraints[epigraph].rows
            terms = {key: value for key, value in row.terms.items() if key[0] not in own.rooms}
            for column, room in own.rooms.items():
                terms[column, len(data)] = -1.0
                data.append(Datum(stage.parts.scope, (piece, room)))
            constraints[epigraph] = replace(constraints[epigraph], rows=(Linear(terms),))
    return replace(template, data=tuple(data), constraints=tuple(constraints))


def _spread(amounts: Floats | None, kept: Flags) -> Floats | None:
    if amounts is None:
        return None
    full = np.zeros(len(kept))
    full[kept] = amounts[: np.count_nonzero(kept)]
    return full


def _thinned(spans: Sequence[Span], kept: Flags) -> tuple[Span, ...]:
    return tuple(
        span if own.all() else Span(span.label, np.flatnonzero(own).tolist())
        for span, own in zip(spans, np.split(kept, starts(spans)[1:-1]), strict=True)
    )
