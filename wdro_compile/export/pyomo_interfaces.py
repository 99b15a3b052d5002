"""One way to run a solver, over Pyomo's three generations of interfaces.

A solver object is the user's: its own options override our defaults, and it is left as it was.
"""

import math
import subprocess
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo import opt
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from wdro_compile.backends import interrupt
from wdro_compile.backends.solution import Settings
from wdro_compile.export import pyomo_quirks, quiet
from wdro_compile.export.pyomo_profiles import Profile

Claim = Literal["optimal", "limit", "infeasible", "unbounded", "unknown"]

# By the name of the termination condition, in any generation. "unbounded" only claims that no
# feasible point is optimal.
_CLAIMS: dict[Claim, tuple[str, ...]] = {
    "optimal": ("optimal", "convergenceCriteriaSatisfied", "globallyOptimal", "locallyOptimal"),
    "infeasible": ("infeasible", "provenInfeasible", "locallyInfeasible"),
    "unbounded": ("unbounded", "infeasibleOrUnbounded"),
    "limit": (
        *("feasible", "intermediateNonInteger", "minStepLength", "interrupted"),
        *("maxTimeLimit", "maxIterations", "iterationLimit", "maxEvaluations"),
        *("objectiveLimit", "minFunctionValue", "userInterrupt", "resourceInterrupt"),
    ),
}
_STALLS = ("feasible", "minStepLength")
_LEAST_SECONDS = 1e-3  # some solvers take a limit of 0 for none


@dataclass(frozen=True)
class Report:
    """What a solver says about a minimisation.

    Attributes:
        condition: Pyomo's name for why it stopped.
        loaded: Whether the model's variables now hold a point.
        loose: Whether the solver has doubts about that point.
    """

    condition: str
    loaded: bool = False
    bound: float | None = None
    loose: bool = False

    @property
    def claim(self) -> Claim:
        for claim, conditions in _CLAIMS.items():
            if self.condition in conditions:
                return "limit" if claim == "optimal" and self.loose else claim
        return "limit" if self.loaded else "unknown"

    @property
    def is_stalled(self) -> bool:
        """Whether it gave up, with neither a verdict nor a limit that it had reached."""
        is_stopped = self.condition in _CLAIMS["limit"] and self.condition not in _STALLS
        return self.claim in ("limit", "unknown") and not is_stopped


def is_available(solver: Any) -> bool:
    if isinstance(solver, SolverBase | appsi.Solver):
        return bool(_unwrapped(solver).available())
    return bool(solver.available(exception_flag=False))


def run(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    """Solve a model that minimises, and load the best point found."""
    if settings.time_limit is not None:
        settings = replace(settings, time_limit=max(settings.time_limit, _LEAST_SECONDS))
    logs = _log_streams(solver)
    if not logs:
        settings = replace(settings, options={**settings.options, **profile.quiet})
    generation = _run_appsi if isinstance(solver, appsi.Solver) else _run_legacy
    generation = _run_contrib if isinstance(solver, SolverBase) else generation
    with (
        _output(logs, profile),
        interrupt.never_swallowed(),
        pyomo_quirks.prepared(solver, profile.family, not logs),
    ):
        report = generation(solver, model, profile, settings)
    if report.condition == pyomo_quirks.CTRL_C:
        interrupt.hand_back()
        return replace(report, condition="interrupted")
    return report


def _log_streams(solver: Any) -> list[Any]:
    """Where the user has told a solver object to show its log."""
    config = getattr(solver, "config", None)
    if isinstance(solver, SolverBase):
        return list(solver.config.tee)
    if isinstance(solver, appsi.Solver):
        logger = getattr(config, "solver_output_logger", None)
        is_logged = logger is not None and logger.isEnabledFor(solver.config.log_level)
        return [sys.stdout] * solver.config.stream_solver + [logger] * is_logged
    return [sys.stdout] * bool(getattr(config, "tee", False) or pyomo_quirks.has_callback(solver))


def _output(logs: list[Any], profile: Profile) -> AbstractContextManager[None]:
    if not logs:
        return quiet.muted()
    return quiet.uncaptured() if profile.holds_gil or logs == [sys.stdout] else nullcontext()


def _unwrapped(solver: Any) -> Any:
    """The newer interface under `SolverFactory`'s wrapper, which would keep our options."""
    for wrapper in (LegacySolverWrapper, appsi.LegacySolverInterface):
        if isinstance(solver, wrapper):
            return super(wrapper, solver)
    return solver


def users_options(solver: Any, settings: Settings) -> dict[str, Any]:
    """Those of the solver object, and over them those of the call."""
    if isinstance(solver, SolverBase):
        own = solver.config.solver_options.value()
    elif isinstance(solver, appsi.Solver):
        own = getattr(solver, _appsi_options(solver))
    else:
        own = getattr(getattr(solver, "config", None), "options", getattr(solver, "options", {}))
    return {**dict(own.items()), **settings.options}


def _appsi_options(solver: Any) -> str:
    """Each solver keeps its options under its own name, such as `highs_options`."""
    return next(name for name in dir(type(solver)) if name.endswith("_options"))


def _options(
    solver: Any, profile: Profile, settings: Settings, has_gap: bool = False
) -> dict[str, Any]:
    given = users_options(solver, settings)
    # Gurobi and Xpress ignore case, and the oldest interfaces all know "mipgap".
    names = {str(name).lower() for name in given}
    ours = {**profile.options, **({} if has_gap or "mipgap" in names else profile.gaps)}
    return {name: value for name, value in ours.items() if name.lower() not in names} | given


def _run_contrib(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    config = solver.config
    has_gap = any(getattr(config, gap, None) is not None for gap in ("rel_gap", "abs_gap"))
    results = _unwrapped(solver).solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=config.time_limit if settings.time_limit is None else settings.time_limit,
        solver_options=_options(solver, profile, settings, has_gap),
    )
    status = results.solution_status
    loaded = status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if loaded:
        results.solution_loader.load_vars()
    condition = pyomo_quirks.true_condition(
        solver, profile.family, results.termination_condition.name
    )
    return Report(condition, loaded, results.objective_bound, status != SolutionStatus.optimal)


def _run_appsi(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    attribute = _appsi_options(solver)
    config, own = solver.config, getattr(solver, attribute)
    has_gap = getattr(config, "mip_gap", None) is not None
    try:
        solver.config = config()
        solver.config.load_solution = False
        if settings.time_limit is not None:
            solver.config.time_limit = settings.time_limit
        setattr(solver, attribute, _options(solver, profile, settings, has_gap))
        results = _unwrapped(solver).solve(model)
    finally:
        solver.config = config
        setattr(solver, attribute, own)
    loaded = results.best_feasible_objective is not None
    if loaded:
        results.solution_loader.load_vars()
    condition = pyomo_quirks.true_condition(
        solver, profile.family, results.termination_condition.name
    )
    return Report(condition, loaded, results.best_objective_bound)


def _run_legacy(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    options = _options(solver, profile, settings)
    keywords: dict[str, Any] = {"options": options, "load_solutions": False}
    if (seconds := settings.time_limit) is not None:
        if profile.time_option:
            is_whole = profile.family == "glpk"
            options[profile.time_option] = math.ceil(seconds) if is_whole else float(seconds)
        else:
            keywords["timelimit"] = seconds
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    try:
        results = solver.solve(model, **keywords)
    except subprocess.TimeoutExpired:
        return Report("maxTimeLimit")
    stated, message = results.solver.termination_condition.name, results.solver.termination_message
    condition = pyomo_quirks.true_condition(solver, profile.family, stated, str(message))
    loose = results.solver.status != pyo.SolverStatus.ok
    has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0
    claim = Report(condition, has_point).claim
    loaded = len(results.solution) > 0 and (claim == "optimal" or (claim == "limit" and has_point))
    if loaded:
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo logs a warning, or refuses
        results.solution(0).status = opt.SolutionStatus.feasible
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    return Report(condition, loaded, bound if isinstance(bound, int | float) else None, loose)
