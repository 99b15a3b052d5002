"""Solve program (11) as one program."""

from collections.abc import Iterator
from dataclasses import dataclass

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.conflict import conflicting
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.tile import Tiling
from wdro_compile.language.terms import Term
from wdro_compile.reformulate.formulation import Formulation, formulate
from wdro_compile.reformulate.pieces import Options
from wdro_compile.reformulate.programs import budget, tiled
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution, and the way from the parts of a model to their values in it."""

    formulation: Formulation
    tiling: Tiling
    solution: Solution

    def column(self, column: int) -> Floats:
        """The values of a column of the template: one, or one per sample."""
        assert self.solution.values is not None
        return self.solution.values[self.tiling.columns(column)]

    def by_sample(self, scope: int, amounts: Floats, moved_by: int | None = None) -> Floats:
        """Amounts with a row per copy of a scope, divided among the samples that have weight.

        Args:
            moved_by: The piece whose displacements they are, unless they are masses.
        """
        return amounts

    def cut_flows(self, scope: int) -> Iterator[tuple[float, Integers, Floats, list[int]]]:
        """Mass that the epigraph rows of a scope do not hold, if the program has cuts.

        Each share of it comes with every sample's piece and step, and the steps' coordinates.
        """
        return iter(())

    def term_value(self, term: Term) -> float:
        """The bound on a term that the program's variables give."""
        reduction, parts = self.formulation.model.reductions[term], self.formulation.terms[term]
        weights = reduction.samples.weights[reduction.samples.weights > 0]
        transport = 0.0 if parts.price is None else budget(reduction) * self.column(parts.price)[0]
        return float(
            term.sense
            * (transport + sum(weights @ self.column(s.sample_loss) for s in parts.stages))
        )

    def outcome(self) -> Outcome:
        solution, model = self.solution, self.formulation.model
        if solution.values is None:
            return Outcome(solution.status, solution.solver, bound=solution.bound)
        decisions = {}
        for decision in model.decisions:
            value = float(self.column(self.formulation.columns[decision])[0])
            if not decision.symbol.is_integer:
                # A solver may overstep a simple bound by its tolerance.
                low, high = model.region.limits(decision)
                value = min(max(value, low), high)
            decisions[decision] = value + 0.0
        return Outcome(
            solution.status, solution.solver, solution.objective, solution.bound, decisions
        )


def solved(model: Model, settings: Settings, options: Options | None = None) -> Solved:
    return solved_whole(formulate(model, options), settings)


def solved_whole(formulation: Formulation, settings: Settings) -> Solved:
    tiling = tiled(formulation)
    return Solved(formulation, tiling, solve_program(tiling.program, settings))


def conflict(formulation: Formulation, tiling: Tiling) -> list[Condition]:
    """Constraints that cannot hold together in an infeasible tiling."""
    model = formulation.model
    starts = tiling.constraint_starts
    suspects = [slice(starts[run.start], starts[run.stop]) for run in formulation.constraints]
    return [model.constraints[at] for at in conflicting(tiling.program, suspects, solve_program)]
