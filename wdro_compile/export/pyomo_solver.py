"""Solve a program with any solver that Pyomo can reach."""

import threading
from dataclasses import replace

import numpy as np

from wdro_compile.backends import auxiliary, certified, outer_approximation
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.export import lowering
from wdro_compile.export.pyomo_interfaces import Report
from wdro_compile.export.pyomo_runner import Runner
from wdro_compile.tolerances import ACCEPTED_ERROR

# Pyomo's temporary files, its capture of output and some solvers' environments are global.
_ONE_AT_A_TIME = threading.RLock()
_INFINITE = 1e20  # CPLEX and Xpress give a number like this where they have no bound


def solve(program: Program, settings: Settings) -> Solution:
    """Solve with `settings.solver`: a name that `SolverFactory` knows, or a solver object."""
    with _ONE_AT_A_TIME:
        solver = Runner.of(settings)
        solver.check(program)
        if _is_bounded_by_cones_alone(program, solver):
            found = outer_approximation.solve(program, solver.remaining(), _master_or_conic)
            return replace(found, solver=solver.name, duals=None)
        # Interfaces disagree on the sign of a maximisation's bound, so they all get to minimise.
        sense = program.sense
        program = replace(
            program, maximize=False, cost=sense * program.cost, offset=sense * program.offset
        )
        report, values = solver.run(program)
        if _has_given_up(program, solver, report):
            own = certified.solve(program, Settings(time_limit=solver.remaining().time_limit))
            if own.status in ("infeasible", "unbounded"):
                return Solution(own.status, solver.name)
            if own.status == "optimal" and values is None:
                cause = f"it stopped as {report.condition!r}, but there is an optimum"
                raise solver.failure(program, cause)
            # The gap to our own optimum decides about its point.
            is_known = own.status == "optimal"
            report = Report("optimal", bound=own.objective) if is_known else Report("maxTimeLimit")
        if report.claim not in ("optimal", "limit"):
            return _without_optimum(program, solver, report)

    objective = None if values is None else float(program.cost @ values + program.offset)
    bound = report.bound if report.bound is not None and abs(report.bound) < _INFINITE else None
    optimal = report.claim == "optimal"
    if objective is not None and bound is not None:
        # A solver also says "optimal" when it reaches a wide gap that its options allow.
        optimal &= objective - bound <= ACCEPTED_ERROR * max(1.0, abs(objective))
        bound = min(bound, objective)
    return Solution(
        "optimal" if optimal else "limit",
        solver.name,
        values,
        None if objective is None else sense * objective,
        None if bound is None or solver.profile.rounds else sense * bound,
    )


def require(name: str) -> None:
    """Raise `SolveError` unless a solver of this name is installed."""
    with _ONE_AT_A_TIME:
        Runner.of(Settings(name))


def _is_bounded_by_cones_alone(program: Program, solver: Runner) -> bool:
    """Whether a search over integers would start from a linear program that is unbounded.

    CPLEX and Xpress then call wrong points optimal, and Gurobi a bounded program unbounded. So our
    own search supplies the planes, and they solve its masters.
    """
    is_mixed_conic = program.cones and program.integer.any() and program.cost.any()
    if not (is_mixed_conic and solver.profile.linearises):
        return False
    linear, _ = lowering.split_cones(auxiliary.relaxation(program))
    return solver.run(linear)[0].claim in ("unbounded", "unknown")


def _master_or_conic(program: Program, settings: Settings) -> Solution:
    engine = certified.embedded if settings.solver is None else solve
    return certified.solve(program, settings, engine)


def _has_given_up(program: Program, solver: Runner, report: Report) -> bool:
    """Whether an interior-point method has stopped without a proof, and not at the user's limit."""
    if report.claim == "optimal" or program.integer.any():
        return False
    is_limited = solver.is_late or solver.users_options
    if report.claim == "limit" and not report.is_stalled and is_limited:
        return False
    return solver.profile.is_local or (report.is_stalled and bool(program.cones))


def _without_optimum(program: Program, solver: Runner, report: Report) -> Solution:
    """Tell infeasible from unbounded, which presolvers confuse, by programs that cannot be both."""
    search = report
    if program.cost.any():
        search, _ = solver.run(replace(program, cost=np.zeros_like(program.cost)))
    if search.claim in ("infeasible", "unbounded"):
        return Solution("infeasible", solver.name)
    if search.claim == "limit":
        return Solution("limit", solver.name)
    if search.claim == "optimal" and (report.claim == "unbounded" or _has_ray(program, solver)):
        return Solution("unbounded", solver.name)
    raise solver.failure(program, f"it stopped as {report.condition!r}, which was not confirmed")


def _has_ray(program: Program, solver: Runner) -> bool:
    """Whether the cost falls along a direction that never leaves the feasible set."""
    directions = replace(
        program,
        offset=0.0,
        constant=np.zeros_like(program.constant),
        lower=np.where(np.isfinite(program.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(program.upper), 0.0, 1.0),
        integer=np.zeros_like(program.integer),
    )
    _, ray = solver.run(directions)
    return ray is not None and bool(
        program.cost @ ray < -ACCEPTED_ERROR * np.abs(program.cost).max()
    )
