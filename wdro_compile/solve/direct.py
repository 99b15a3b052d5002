"""Solve program (11) as one program."""

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.model import Model
from wdro_compile.backends.conflict import conflicting
from wdro_compile.backends.solution import Settings
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.outcome import Outcome


def solve(model: Model, settings: Settings) -> Outcome:
    formulation = formulate(model)
    tiling = tiled(formulation)
    solution = solve_program(tiling.program, settings)
    if solution.values is None:
        return Outcome(solution.status, solution.solver, bound=solution.bound)
    decisions = {}
    for decision in model.decisions:
        value = float(solution.values[tiling.column_starts[formulation.columns[decision]]])
        # A solver may overstep a simple bound by its tolerance.
        low, high = model.region.limits(decision)
        decisions[decision] = (
            value if decision.symbol.is_integer else min(max(value, low), high)
        ) + 0.0
    return Outcome(solution.status, solution.solver, solution.objective, solution.bound, decisions)


def conflict(model: Model) -> list[Condition]:
    """Constraints of an infeasible model that cannot hold together."""
    formulation = formulate(model)
    tiling = tiled(formulation)
    suspects = [tiling.rows(position) for position in formulation.constraints]
    return [model.constraints[at] for at in conflicting(tiling.program, suspects, solve_program)]
