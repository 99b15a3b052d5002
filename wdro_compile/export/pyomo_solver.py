"""Solve a program with any solver that Pyomo can reach."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.export import digits, lowering, magnitudes, pyomo_interfaces
from wdro_compile.export.pyomo_interfaces import Report
from wdro_compile.export.pyomo_model import build
from wdro_compile.export.pyomo_profiles import Profile, profile_of
from wdro_compile.tolerances import ACCEPTED_ERROR

# Pyomo redirects the process's output during a solve, and hangs if two threads do so at once.
_ONE_AT_A_TIME = threading.RLock()
_OTHER_SOLVER = "leave out `solver`, so that one is chosen by the program's class"


def solve(program: Program, settings: Settings) -> Solution:
    """Solve with `settings.solver`: a name that `SolverFactory` knows, or a solver object."""
    with _ONE_AT_A_TIME:
        solver = _Solver.of(settings)
        solver.check(program)
        # Interfaces disagree on the sign of a maximisation's bound, so they all get to minimise.
        sense = program.sense
        program = replace(
            program, maximize=False, cost=sense * program.cost, offset=sense * program.offset
        )
        report, values = solver.run(program)
        if report.claim not in ("optimal", "limit"):
            return _without_optimum(program, solver, report)

    objective = None if values is None else float(program.cost @ values + program.offset)
    bound = report.bound if report.bound is not None and math.isfinite(report.bound) else None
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
    _Solver.of(Settings(name))


@dataclass(frozen=True)
class _Solver:
    """A solver that is installed, with one time limit for all its runs."""

    interface: Any
    name: str
    profile: Profile
    remaining: Callable[[], Settings]

    @staticmethod
    def of(settings: Settings) -> "_Solver":
        given = settings.solver
        # Pyomo logs a traceback for a solver that it cannot find.
        with LoggingIntercept(module="pyomo"):
            interface = pyo.SolverFactory(given) if isinstance(given, str) else given
            is_solver = all(hasattr(type(interface), method) for method in ("solve", "available"))
            if isinstance(given, type) or not is_solver:
                raise SolveError(
                    f"{given!r} is not a solver.",
                    remedy='give a name such as "highs", or an object from pyomo\'s SolverFactory',
                )
            available = pyomo_interfaces.is_available(interface)
        name = name_of(given)
        profile = profile_of(name)
        if available:
            return _Solver(interface, name, profile, settings.countdown())
        if name == "scip" and isinstance(given, str):  # the extra has no executable
            return _Solver.of(replace(settings, solver="scip_direct"))
        if isinstance(given, str) and given.partition(":")[0] not in pyo.SolverFactory:
            raise SolveError(
                f"there is no solver called {name!r}.",
                because="Pyomo knows no such name, and no executable has it",
                remedy=f"check the spelling, or {_OTHER_SOLVER}",
            )
        raise SolveError(f"the solver {name!r} is not available.", remedy=profile.install)

    def check(self, program: Program) -> None:
        """Refuse what the solver would reject, or silently change."""
        lowering.refuse_semidefinite(program, f"the solver {self.name!r}")
        cones = self.profile.cones
        takes_integers = self.profile.integers or not program.integer.any()
        takes_cones = all(
            cones == "all" or (cones == "quadratic" and block.cone.is_quadratic)
            for block in program.cones
        )
        if not (takes_integers and takes_cones):
            raise SolveError(
                f"the solver {self.name!r} cannot take this {program.problem_class}.",
                remedy=_OTHER_SOLVER,
            )
        if huge := magnitudes.too_large(program):
            raise SolveError(
                f"the program has {' and '.join(huge)}.",
                because="solvers reject such numbers or take them for infinite, some silently",
                remedy=magnitudes.RESCALE,
            )

    def run(self, program: Program) -> tuple[Report, Floats | None]:
        """The solver's report on a minimisation, and its point if that may be trusted."""
        squared = self.profile.smooth or self.profile.cones == "quadratic"
        model, variables = build(program, squared=squared)
        settings = self.remaining()
        if settings.time_limit == math.inf:
            settings = replace(settings, time_limit=None)
        try:
            report = pyomo_interfaces.run(self.interface, model, self.profile, settings)
        except Exception as error:  # each interface raises types of its own, down to Exception
            raise self.failure(program, f"{type(error).__name__}: {error}") from error
        if not report.loaded:
            if report.claim == "optimal":
                raise self.failure(program, "it reported an optimum but gave no point")
            return report, None
        values = _values(program, variables)
        if report.claim != "optimal":
            return report, values if _is_feasible(program, values) else None
        if not _is_integral(program, values):
            raise self.failure(program, "it gave a fraction for an integer decision")
        return report, digits.restored(program, values) if self.profile.rounds else values

    def failure(self, program: Program, cause: str) -> SolveError:
        return SolveError(
            f"the solver {self.name!r} failed on this {program.problem_class}.",
            because=cause,
            remedy=f"check its options and that it takes such programs, or {_OTHER_SOLVER}",
        )


def name_of(solver: Any) -> str:
    if isinstance(solver, str):
        return solver
    return str(getattr(solver, "name", None) or type(solver).__name__.lower())


def _without_optimum(program: Program, solver: _Solver, report: Report) -> Solution:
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


def _has_ray(program: Program, solver: _Solver) -> bool:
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


def _values(program: Program, variables: list[Any]) -> Floats:
    """A variable in no row never reaches the solver, and may take any value in its bounds."""
    regular = lowering.with_regular_bounds(program)
    values = np.array([variable.value for variable in variables], float)
    return np.where(np.isnan(values), np.clip(0.0, regular.lower, regular.upper), values)


def _is_integral(program: Program, values: Floats) -> bool:
    integers = values[program.integer]
    return bool((np.abs(integers - integers.round()) <= 10 * ACCEPTED_ERROR).all())


def _is_feasible(program: Program, values: Floats) -> bool:
    """A solver that is stopped early may hand back a relaxation's point, or its last iterate."""
    rows = program.matrix @ values + program.constant
    slack = ACCEPTED_ERROR * (1 + abs(program.matrix) @ np.abs(values))
    violation = np.where(program.equality, np.abs(rows), -rows)
    inside = np.clip(values, program.lower, program.upper)
    return (
        _is_integral(program, values)
        and np.allclose(values, inside, rtol=ACCEPTED_ERROR, atol=ACCEPTED_ERROR)
        and bool((violation <= slack)[program.linear].all())
        and all(block.cone.contains(rows[block.rows], slack[block.rows]) for block in program.cones)
    )
