"""Find a solver through Pyomo, run it on a program, and check the point that it gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import Executable

from wdro_compile.arrays import Floats
from wdro_compile.backends import highs
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.export import digits, lowering, magnitudes, pyomo_interfaces, pyomo_quirks, quiet
from wdro_compile.export.pyomo_interfaces import Report
from wdro_compile.export.pyomo_model import build
from wdro_compile.export.pyomo_profiles import Profile, profile_of
from wdro_compile.tolerances import ACCEPTED_ERROR

_OTHER_SOLVER = "leave out `solver`, so that one is chosen by the program's class"


@dataclass(frozen=True)
class Runner:
    """A solver that is installed, with one time limit for all its runs."""

    interface: Any
    name: str
    profile: Profile
    remaining: Callable[[], Settings]

    @staticmethod
    def of(settings: Settings) -> "Runner":
        given = settings.solver
        name = name_of(given)
        if isinstance(given, str) and not _is_known(given):
            raise SolveError(
                f"there is no solver called {name!r}.",
                because="Pyomo knows no such name, and no executable has it",
                remedy=f"check the spelling, or {_OTHER_SOLVER}",
            )
        is_solver = all(hasattr(type(given), method) for method in ("solve", "available"))
        if not (isinstance(given, str) or is_solver):
            raise SolveError(
                f"{given!r} is not a solver.",
                remedy='give a name such as "highs", or an object from pyomo\'s SolverFactory',
            )
        profile, cause = profile_of(name), ""
        try:
            with quiet.muted():
                interface = pyo.SolverFactory(given) if isinstance(given, str) else given
                if isinstance(given, str):
                    pyomo_quirks.keep_environment(interface)
                if pyomo_interfaces.is_available(interface):
                    return Runner(interface, name, profile, settings.countdown())
        except Exception as error:  # as from a licence, or an option of its environment
            cause = f"{type(error).__name__}: {error}"
        if isinstance(given, str) and given in ("scip", "cplex"):  # their wheels have no executable
            return Runner.of(replace(settings, solver=f"{given}_direct"))
        raise SolveError(
            f"the solver {name!r} is not available.", because=cause, remedy=profile.install
        )

    @property
    def is_late(self) -> bool:
        return self.remaining().time_limit == 0

    @property
    def users_options(self) -> dict[str, Any]:
        return pyomo_interfaces.users_options(self.interface, self.remaining())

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
        if self.profile.family == "highs":
            highs.configured(self.remaining())  # Pyomo ignores an option that HiGHS rejects
        if huge := magnitudes.too_large(program):
            raise SolveError(
                f"the program has {' and '.join(huge)}.",
                because="solvers reject such numbers or take them for infinite, some silently",
                remedy=magnitudes.RESCALE,
            )

    def run(self, program: Program) -> tuple[Report, Floats | None]:
        """The solver's report on a minimisation, and its point if that may be trusted."""
        for further in self.profile.on_cones if program.cones else ({},):
            profile = replace(self.profile, options={**self.profile.options, **further})
            report, values = self._run_once(program, profile)
            is_lost = profile.is_local and report.claim == "infeasible"
            if not (report.is_stalled or is_lost):
                break
        return report, values

    def _run_once(self, program: Program, profile: Profile) -> tuple[Report, Floats | None]:
        model, variables = build(program, squared=profile.smooth or profile.cones == "quadratic")
        if profile.is_local:
            _start_inside(model)
        interface = pyomo_quirks.for_cones(self.interface) if program.cones else self.interface
        settings = self.remaining()
        if settings.time_limit == math.inf:
            settings = replace(settings, time_limit=None)
        try:
            report = pyomo_interfaces.run(interface, model, profile, settings)
        except Exception as error:  # each interface raises types of its own, down to Exception
            raise self.failure(program, f"{type(error).__name__}: {error}") from error
        if report.is_stalled and self.is_late:
            report = replace(report, condition="maxTimeLimit")
        if not program.integer.any() and not self._has_useful_bound(program, report):
            report = replace(report, bound=None)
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

    def _has_useful_bound(self, program: Program, report: Report) -> bool:
        """Without integers, the bound at a limit may be the value of the last iterate. On cones,
        Gurobi's lags far behind its point, so it only serves to show a tolerance of the user's."""
        if report.claim != "optimal":
            return False
        return not program.cones or any("tol" in str(name).lower() for name in self.users_options)

    def failure(self, program: Program, cause: str) -> SolveError:
        return SolveError(
            f"the solver {self.name!r} failed on this {program.problem_class}.",
            because=cause,
            remedy=f"check its options and that it takes such programs, or {_OTHER_SOLVER}",
        )


def name_of(solver: Any) -> str:
    if isinstance(solver, str):
        return solver
    if name := getattr(solver, "name", None):
        return str(solver.options.solver or name) if name == "asl" else str(name)
    # The classes that `SolverFactory` makes for appsi are all called LegacySolver.
    for kind in type(solver).__mro__:
        if kind.__module__.startswith("pyomo.contrib.appsi.solvers."):
            return f"appsi_{kind.__name__.lower()}"
    return type(solver).__name__.lower()


def _is_known(name: str) -> bool:
    """Pyomo takes any other name for an executable, and logs a traceback if there is none."""
    return name.partition(":")[0] in pyo.SolverFactory or (
        bool(name) and "\0" not in name and Executable(name).available()
    )


def _start_inside(model: Any) -> None:
    """The default start is the apex of each cone, where its gradient vanishes or is undefined."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.ub is None and variable.lb is not None and 0 <= variable.lb < 1:
            variable.set_value(1.0, skip_validation=True)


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
    slack = ACCEPTED_ERROR * (1 + program.magnitudes @ np.abs(values))
    violation = np.where(program.equality, np.abs(rows), -rows)
    inside = np.clip(values, program.lower, program.upper)
    return (
        _is_integral(program, values)
        and np.allclose(values, inside, rtol=ACCEPTED_ERROR, atol=ACCEPTED_ERROR)
        and bool((violation <= slack)[program.linear].all())
        and all(block.cone.contains(rows[block.rows], slack[block.rows]) for block in program.cones)
    )
