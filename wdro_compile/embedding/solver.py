"""The solver behind `pyo.SolverFactory("wdro_compile")`."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Termination

from wdro_compile.analysis.compilation import compiled
from wdro_compile.backends.solution import Settings
from wdro_compile.embedding.translation import Translation
from wdro_compile.errors import ModelError, SolveError, caution
from wdro_compile.problem import checked_settings
from wdro_compile.results.result import Result
from wdro_compile.solve import methods

_logger = logging.getLogger("pyomo.solvers")

# Pyomo's usual arguments that have nothing to act on, as no file is written and no point is read.
_IDLE = {"keepfiles", "report_timing", "solver_io", "symbolic_solver_labels", "warmstart"}
_LATE = 0.9  # of the time limit, past which a stop is put down to it

Pairs = list[tuple[Any, float | None]]


class Solver(OptSolver):  # type: ignore[misc]
    """Solves a linear or convex quadratic Pyomo model, with integers and worst-case blocks."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for capability in ("linear", "integer", "quadratic_objective", "quadratic_constraint"):
            self._capabilities[capability] = True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        suffixes: Sequence[str] | None = None,
        logfile: str | None = None,
        **others: Any,
    ) -> SolverResults:
        """The arguments are those of Pyomo's other solvers.

        Args:
            options: They add to `self.options` for this call. "method" and "subsolver" are the
                `method` and the `solver` of `Problem.solve`, and the rest are its `options`.
        """
        began = time.monotonic()
        given = {**self.options, **self._options_string_to_dict(options_string)}
        given |= {**(options or {}), **(others.pop("solver_options", None) or {})}
        limits = timelimit, others.pop("time_limit", None), given.pop("time_limit", None)
        seconds = next((limit for limit in limits if limit is not None), None)
        method, subsolver = given.pop("method", "auto"), given.pop("subsolver", None)
        settings = checked_settings(subsolver, seconds, given)
        if unknown := sorted(name for name in others.keys() - _IDLE if others[name] is not None):
            raise ModelError(
                "the solver has no such argument.",
                where=", ".join(unknown),
                remedy="pass a solver's own settings as options={...}",
            )
        with _log(tee, logfile) as log:
            with PauseGC():
                translation = Translation(model)
            log(
                f"wdro-compile: {len(translation.variables)} variables, "
                f"{len(translation.host.rows)} constraints, "
                f"{len(translation.joined.entries)} worst-case expressions"
            )
            answer = _Answer(translation, settings, method)
            results = answer.results(self.name)
            log(results.solver.message)
        results._smap_id = None
        if answer.has_solution:
            imports = _import_suffixes(translation.host)
            entries = answer.entries({*imports, *(suffixes or ())})
            if load_solutions:
                _load(entries, imports)
            else:
                _attach(results, entries)
        elif load_solutions:
            _logger.warning(
                "No solution was loaded into %s: %s", model.name, results.solver.message
            )
        results.solver.time = results.solver.wallclock_time = time.monotonic() - began
        return results

    def _get_version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("wdro-compile").split(".") if part.isdigit())


class _Answer:
    """A solve, in Pyomo's terms."""

    def __init__(self, translation: Translation, settings: Settings, method: str) -> None:
        self._translation, self._settings = translation, settings
        model = compiled(translation.statement)
        began = time.monotonic()
        self._outcome = outcome = methods.solve(model, settings, method)
        self._seconds = time.monotonic() - began
        self._result = Result(model, outcome)
        self._caveats = [*filter(None, [outcome.caveat]), *model.caveats]
        self.has_solution = outcome.objective is not None

    def results(self, name: str) -> SolverResults:
        host, results = self._translation.host, SolverResults()
        solver, problem = results.solver, results.problem
        solver.name, solver.termination_condition = name, self._termination()
        if solver.termination_condition == Termination.optimal:
            solver.status = SolverStatus.ok
        else:
            is_cut_short = self._outcome.status == "limit" and self.has_solution
            solver.status = SolverStatus.aborted if is_cut_short else SolverStatus.warning
        solver.message = solver.termination_message = self._message(solver.termination_condition)
        problem.sense = pyo.maximize if host.maximize else pyo.minimize
        problem.number_of_objectives = int(host.objective is not None)
        problem.number_of_variables = len(self._translation.variables)
        problem.number_of_constraints = len(host.rows)
        if self._outcome.status in ("optimal", "limit"):
            problem.lower_bound, problem.upper_bound = self._result.bounds
        if self._caveats:
            caution(f"the model's value is only a safe bound: {'; '.join(self._caveats)}")
        return results

    def entries(self, suffixes: set[str]) -> dict[str, Pairs]:
        """By Pyomo's word for them, the numbers with their components."""
        translation, result = self._translation, self._result
        values = translation.values(result).tolist()
        found: dict[str, Pairs] = {"Value": [*zip(translation.variables, values, strict=True)]}
        # What another solver has left in them would belong to other decisions.
        found["Value"] += ((variable, None) for variable in translation.left_out())
        self._label_blocks(values)
        rows = [row.constraint for row in translation.host.rows]
        for key, components, read in (
            ("Dual", rows, translation.duals),
            ("Rc", translation.variables, translation.reduced_costs),
        ):
            if key.lower() in suffixes and self._termination() == Termination.optimal:
                try:
                    pairs = zip(components, read(result).tolist(), strict=True)
                    found[key] = [(part, slope) for part, slope in pairs if not math.isnan(slope)]
                except SolveError as error:
                    caution(f"the suffix {key.lower()} is left empty, as {error}")
        return found

    def _label_blocks(self, values: Sequence[float]) -> None:
        entries, numbers = self._translation.joined.entries, self._translation.host.columns.numbers
        models = [block._compilations[at].analysis.model for block, at in entries]
        may_be_bound = [model.has_open_pieces or bool(model.caveats) for model in models]
        for (block, at), is_suspect in zip(entries, may_be_bound, strict=True):
            column = numbers.get(id(block._variable(at)))
            value = block._claimed(at) if column is None else values[column]
            is_blamed = is_suspect or not any(may_be_bound)
            block._answers[at] = value, self._caveats if is_blamed else []

    def _termination(self) -> Any:
        if self._outcome.status != "limit":
            return Termination(self._outcome.status)
        limit, options = self._settings.time_limit, self._settings.options
        if self.has_solution:
            # Pyomo's solvers call it optimal when the gap that was asked for is reached.
            lower, upper = self._result.bounds
            relative, absolute = (options.get(f"mip_{kind}_gap", -1) for kind in ("rel", "abs"))
            if self._result.gap <= float(relative) or upper - lower <= float(absolute):
                return Termination.optimal
        is_late = limit is not None and self._seconds >= _LATE * limit
        return Termination.maxTimeLimit if is_late else Termination.maxIterations

    def _message(self, termination: Any) -> str:
        facts = [f"{termination} after {self._seconds:.2f} s ({self._outcome.method})"]
        if self.has_solution and self._result.exact:
            facts.append(f"the value {self._result.value:.10g} is exact")
        elif self.has_solution:
            side = "a lower" if self._translation.host.maximize else "an upper"
            bounds = "[{:.10g}, {:.10g}]".format(*self._result.bounds)
            facts.append(
                f"the value {self._result.value:.10g} is {side} bound, with the optimum in {bounds}"
            )
        elif self._caveats:
            facts.append("this holds for a safe approximation of the model")
        return "; ".join([*facts, *self._caveats])


@contextmanager
def _log(tee: bool, path: str | None) -> Iterator[Callable[[str], None]]:
    with ExitStack() as stack:
        streams = [sys.stdout] if tee else []
        if path is not None:
            streams.append(stack.enter_context(open(path, "w", encoding="utf-8")))

        def write(line: str) -> None:
            for stream in streams:
                print(line, file=stream, flush=True)

        yield write


def _import_suffixes(host: Any) -> dict[str, list[Any]]:
    """By name, the outermost first."""
    found: dict[str, list[Any]] = {}
    for block in host.blocks:
        for suffix in block.component_objects(pyo.Suffix, active=True, descend_into=False):
            if suffix.import_enabled():
                found.setdefault(suffix.local_name, []).append(suffix)
    return found


def _load(entries: Mapping[str, Pairs], imports: Mapping[str, Sequence[Any]]) -> None:
    StaleFlagManager.mark_all_as_stale()
    for variable, value in entries["Value"]:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    for name, suffixes in imports.items():
        for suffix in suffixes:
            suffix.clear()
        if name in ("dual", "rc"):
            suffixes[0].update(entries.get(name.capitalize(), ()))


def _attach(results: SolverResults, entries: Mapping[str, Pairs]) -> None:
    """Leave the solution for `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap()
    is_optimal = results.solver.termination_condition == Termination.optimal
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.stoppedByLimit
    solution.gap = results.problem.upper_bound - results.problem.lower_bound
    for key, pairs in entries.items():
        table = solution.constraint if key == "Dual" else solution.variable
        for component, number in pairs:
            symbol = symbols.getSymbol(component, lambda _: f"x{len(symbols.bySymbol)}")
            table.setdefault(symbol, {})[key] = number
    results.solution.insert(solution)
    results._smap = symbols
