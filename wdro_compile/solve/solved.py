"""A solved program, and the way from the parts of a model to their values and multipliers in it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.tile import Tiling
from wdro_compile.data.chunks import Answer, Chunk
from wdro_compile.reformulate.array_columns import array_values
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Solved:
    """The solution's values and multipliers begin with those of the tiling.

    Attributes:
        caveat: Why the method has left a gap that no limit explains, if it has.
    """

    formulation: Formulation
    tiling: Tiling
    solution: Solution
    method: str
    caveat: str | None = field(default=None, kw_only=True)

    @property
    def duals(self) -> Floats:
        assert self.solution.duals is not None
        return self.solution.duals

    @property
    def level(self) -> float:
        """The objective, in the sense of minimising."""
        assert self.solution.objective is not None
        return self.tiling.program.sense * self.solution.objective

    def column(self, column: int) -> Floats:
        """The values of a column of the template: one, or one per sample."""
        assert self.solution.values is not None
        return self.solution.values[self.tiling.columns(column)]

    def over_masses(
        self, summand: SummandParts, job: Callable[[Floats, Floats], Answer]
    ) -> list[Answer]:
        """Call a job on runs of the samples that have weight, and on their masses on each piece."""
        samples = self.formulation.owner(summand.scope).samples
        masses = np.array([self.duals[self.tiling.rows(p.epigraph)] for p in summand.pieces])
        if len(masses) == 1:  # the program may hold stand-ins for the samples
            total = float(masses.sum())
            return samples.scan(lambda chunk: _on_one_piece(job, total, chunk.weighted()))
        return [job(Chunk(0, samples.values, samples.weights).weighted().values, masses)]

    def total_masses(self, summand: SummandParts) -> Floats:
        """The mass on each piece."""
        return np.asarray(np.sum(self.over_masses(summand, lambda _, own: own.sum(axis=1)), axis=0))

    def displacements(self, summand: SummandParts, piece: int) -> Floats:
        """Mass times step on a piece: a row per sample, or their sum if the piece is shared."""
        parts, tiling = summand.pieces[piece], self.tiling
        masses = self.duals[tiling.rows(parts.epigraph)].clip(np.finfo(float).tiny)
        is_apart = parts.supremum.slope_rows and not parts.supremum.is_shared
        count = len(masses) if parts.columns or is_apart else 1

        def duals(constraint: int, row: int) -> Floats:
            own = self.duals[tiling.rows(constraint)]
            if count > 1 and constraint not in parts.constraints:  # one row serves all samples
                return np.asarray(own[row] * (masses / masses.sum()))
            return np.asarray(own.reshape(-1, count)[row])

        return self.pushes(summand, piece, duals, count)

    def pushes(
        self, summand: SummandParts, piece: int, duals: Callable[[int, int], Floats], count: int
    ) -> Floats:
        """The displacements, in the summand's coordinates, that the multipliers of a slope give."""
        places = {j: place for place, j in enumerate(summand.coordinates)}
        scaled = np.zeros((count, len(places)))
        for constraint, row, coordinate, sign in summand.pieces[piece].supremum.slope_rows:
            scaled[:, places[coordinate]] -= sign * duals(constraint, row)
        norm = self.formulation.owner(summand.scope).space.norm
        return norm.on(summand.coordinates).unscaled(scaled) if places else scaled

    def outcome(self) -> Outcome:
        solution, formulation = self.solution, self.formulation
        if solution.values is None:
            return Outcome(
                solution.status, solution.solver, bound=solution.bound, method=self.method
            )
        model, values = formulation.model, solution.values[: self.tiling.column_starts[-1]]
        # A solver may overstep a simple bound by its tolerance.
        forms, decisions = model.indexing.forms if model.indexing else {}, {}
        values = np.clip(values, self.tiling.program.lower, self.tiling.program.upper) + 0.0
        for decision in (d for d in model.decisions if d.symbol not in forms):
            place = self.tiling.column_starts[formulation.columns[decision]]
            if not decision.symbol.is_integer:
                low, high = model.region.limits(decision)
                values[place] = min(max(values[place], low), high) + 0.0
            decisions[decision] = float(values[place])
        arrays = array_values(formulation, self.tiling.column_starts, values)
        if model.indexing:
            vector = model.indexing.quantities.vector(model.declaration.parameters, arrays)
            for decision in (d for d in model.decisions if d.symbol in forms):
                decisions[decision] = float(forms[decision.symbol].at(vector)[0])
        multipliers = (
            None if solution.duals is None else [*map(self._multipliers, formulation.constraints)]
        )
        return Outcome(
            solution.status,
            solution.solver,
            solution.objective,
            solution.bound,
            decisions,
            multipliers,
            self.method,
            arrays,
            values[self.tiling.program.integer],
            caveat=self.caveat,
        )

    def _multipliers(self, rows: range) -> Floats:
        """By entry, the sum over the rows that a constraint has become."""
        parts = [self.duals[self.tiling.rows(row)] for row in rows]
        size = max(map(len, parts), default=1)
        return sum((p if len(p) == size else p.sum() / size for p in parts), np.zeros(size))


def _on_one_piece(job: Callable[[Floats, Floats], Answer], total: float, chunk: Chunk) -> Answer:
    return job(chunk.values, total * chunk.weights[None])
