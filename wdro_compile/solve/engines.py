"""Choose the solver for a program."""

import math
from dataclasses import replace

from wdro_compile.backends import certified, clarabel, highs, outer_approximation
from wdro_compile.backends.scaling import Scaling
from wdro_compile.backends.session import Session
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program

# SCIP can go on for ever with cones that hold only to its tolerance, and its NLP heuristics can
# abort the whole process.
_PROPOSAL_SECONDS = 2.0
_PROPOSAL_OPTIONS = {"nlp/disable": True}


def solve_program(
    program: Program,
    settings: Settings,
    session: Session | None = None,
    units: Scaling | None = None,
) -> Solution:
    """Solve with the solver in the settings, or else with the one that suits the program."""
    is_for_scip = any("/" in name for name in settings.options)  # as in "limits/gap"
    if settings.solver is None and is_for_scip and program.cones and program.integer.any():
        settings = replace(settings, solver="scip_direct")
    is_live = session is not None and not program.cones and settings.solver in (None, "highs")
    return certified.solve(program, settings, session if session and is_live else _engine, units)


def _engine(program: Program, settings: Settings) -> Solution:
    solver = settings.solver
    if solver is None:
        return certified.embedded(program, settings)
    if isinstance(solver, str) and solver.lower() in ("highs", "clarabel"):
        return (highs.solve if solver.lower() == "highs" else clarabel.solve)(program, settings)
    from wdro_compile.export import pyomo_runner, pyomo_solver

    if program.cones and "scip" in pyomo_runner.name_of(solver).lower():
        return _proved(program, settings)
    return pyomo_solver.solve(program, settings)


def _proved(program: Program, settings: Settings) -> Solution:
    """SCIP has called wrong points optimal on cones, so its answer only starts our own search."""
    from wdro_compile.export import pyomo_solver

    limit = settings.time_limit
    remaining = Settings(time_limit=limit).countdown()
    seconds = min(_PROPOSAL_SECONDS, math.inf if limit is None else limit / 2)
    options = {**_PROPOSAL_OPTIONS, **settings.options}
    proposal = pyomo_solver.solve(program, replace(settings, time_limit=seconds, options=options))
    if program.integer.any():
        found = outer_approximation.solve(program, remaining(), certified.solve, proposal.values)
        found = replace(found, duals=None)
    else:
        found = certified.solve(program, remaining())
    if found.status == "limit" and found.values is None:
        found = replace(found, values=proposal.values, objective=proposal.objective)
    return replace(found, solver=proposal.solver)
