"""One way to run a solver, over Pyomo's three generations of interfaces.

A solver object is the user's: its own options override our defaults, and it is left as it was.
"""

import math
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from wdro_compile.backends.solution import Settings
from wdro_compile.export.pyomo_profiles import Profile

Claim = Literal["optimal", "limit", "infeasible", "unbounded", "unknown"]

# By the name of the termination condition, in any generation. "unbounded" only claims that no
# feasible point is optimal.
_CLAIMS: dict[Claim, tuple[str, ...]] = {
    "optimal": ("optimal", "convergenceCriteriaSatisfied", "globallyOptimal", "locallyOptimal"),
    "infeasible": ("infeasible", "provenInfeasible"),
    "unbounded": ("unbounded", "infeasibleOrUnbounded"),
    "limit": (
        *("feasible", "intermediateNonInteger", "minStepLength", "interrupted"),
        *("maxTimeLimit", "maxIterations", "iterationLimit", "maxEvaluations"),
        *("objectiveLimit", "minFunctionValue", "userInterrupt", "resourceInterrupt"),
    ),
}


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


def is_available(solver: Any) -> bool:
    if isinstance(solver, SolverBase | appsi.Solver):
        return bool(_unwrapped(solver).available())
    return bool(solver.available(exception_flag=False))


def run(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    """Solve a model that minimises, and load the best point found."""
    if isinstance(solver, SolverBase):
        with _without_pipes(bool(solver.config.tee)) if profile.holds_gil else nullcontext():
            return _run_contrib(solver, model, profile, settings)
    if isinstance(solver, appsi.Solver):
        return _run_appsi(solver, model, profile, settings)
    return _run_legacy(solver, model, profile, settings)


@contextmanager
def _without_pipes(show_log: bool) -> Iterator[None]:
    """Keep Pyomo from reading a solver's log through a pipe, which a Python thread must empty.

    A solver that holds the GIL blocks for good, past any time limit, once its log fills the pipe.
    """
    mode = tee.OVERRIDE_CAPTURE_OUTPUT
    with ExitStack() as stack:
        for descriptor in () if show_log else (1, 2):
            stack.enter_context(tee.redirect_fd(descriptor, synchronize=False))
        stack.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", mode)
        tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
        yield


def _unwrapped(solver: Any) -> Any:
    """The newer interface under `SolverFactory`'s wrapper, which would keep our options."""
    for wrapper in (LegacySolverWrapper, appsi.LegacySolverInterface):
        if isinstance(solver, wrapper):
            return super(wrapper, solver)
    return solver


def _options(
    profile: Profile, own: Mapping[str, Any], settings: Settings, has_gap: bool = False
) -> dict[str, Any]:
    return {**profile.options, **({} if has_gap else profile.gaps), **own, **settings.options}


def _run_contrib(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    config = solver.config
    has_gap = any(getattr(config, gap, None) is not None for gap in ("rel_gap", "abs_gap"))
    results = _unwrapped(solver).solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=config.time_limit if settings.time_limit is None else settings.time_limit,
        solver_options=_options(profile, config.solver_options.value(), settings, has_gap),
    )
    status = results.solution_status
    loaded = status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if loaded:
        results.solution_loader.load_vars()
    condition = results.termination_condition.name
    return Report(condition, loaded, results.objective_bound, status != SolutionStatus.optimal)


def _run_appsi(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    # Each solver keeps its options under its own name, such as `highs_options`.
    attribute = next(name for name in dir(type(solver)) if name.endswith("_options"))
    config, own = solver.config, getattr(solver, attribute)
    has_gap = getattr(config, "mip_gap", None) is not None
    try:
        solver.config = config()
        solver.config.load_solution = False
        if settings.time_limit is not None:
            solver.config.time_limit = settings.time_limit
        setattr(solver, attribute, _options(profile, own, settings, has_gap))
        results = _unwrapped(solver).solve(model)
    finally:
        solver.config = config
        setattr(solver, attribute, own)
    loaded = results.best_feasible_objective is not None
    if loaded:
        results.solution_loader.load_vars()
    return Report(results.termination_condition.name, loaded, results.best_objective_bound)


def _run_legacy(solver: Any, model: Any, profile: Profile, settings: Settings) -> Report:
    options = _options(profile, getattr(solver, "options", {}), settings)
    keywords: dict[str, Any] = {"options": options, "load_solutions": False}
    if settings.time_limit is not None:
        if profile.time_option:
            options[profile.time_option] = math.ceil(settings.time_limit)
        else:
            keywords["timelimit"] = max(settings.time_limit, 1e-3)  # 0 would mean no limit
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    try:
        results = solver.solve(model, **keywords)
    except subprocess.TimeoutExpired:
        return Report("maxTimeLimit")
    condition = results.solver.termination_condition.name
    loose = results.solver.status != pyo.SolverStatus.ok
    loaded = len(results.solution) > 0 and Report(condition).claim in ("optimal", "limit")
    if loaded:
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo logs a warning, or refuses
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    return Report(condition, loaded, bound if isinstance(bound, int | float) else None, loose)
