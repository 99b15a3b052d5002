"""Choose the solver for a program."""

from dataclasses import replace

from wdro_compile.backends import certified, clarabel, highs
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program


def solve_program(program: Program, settings: Settings) -> Solution:
    """Solve with the solver in the settings, or else with the one that suits the program."""
    return certified.solve(program, settings, _engine)


def _engine(program: Program, settings: Settings) -> Solution:
    solver = settings.solver
    if solver is None and not (program.cones and program.integer.any()):
        return certified.embedded(program, settings)
    if isinstance(solver, str) and solver.lower() in ("highs", "clarabel"):
        return (highs.solve if solver.lower() == "highs" else clarabel.solve)(program, settings)
    from wdro_compile.export import pyomo_solver

    chosen = "scip_direct" if solver is None else solver
    return pyomo_solver.solve(program, replace(settings, solver=chosen))
