"""Solve a program in good units, and report as optimal only what the residuals confirm."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.backends import clarabel, highs, scaling
from wdro_compile.backends.residuals import accuracy, is_feasible
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError

Engine = Callable[[Program, Settings], Solution]

# Errors relative to the terms of the objective: past the first we try other units, and past the
# second the answer is refused. The third is absolute, for a scaled objective whose terms vanish.
_PRECISE = 2e-8
_ACCEPTABLE = 1e-6
_VANISHING = 1e-3


@dataclass(frozen=True)
class _Attempt:
    solution: Solution
    error: float = 0.0


def embedded(program: Program, settings: Settings) -> Solution:
    """HiGHS for a linear program and Clarabel for a curved one."""
    return (clarabel.solve if program.cones else highs.solve)(program, settings)


def solve(
    program: Program, settings: Settings | None = None, engine: Engine = embedded
) -> Solution:
    """The program's solution in its own units.

    Raises:
        SolveError: The engine failed, or its answer does not withstand the checks.
    """
    settings = settings or Settings()
    if not len(program.cost):
        return _without_columns(program)
    deadline = None if settings.time_limit is None else time.monotonic() + settings.time_limit

    def run(scaled: Program) -> Solution:
        left = None if deadline is None else max(deadline - time.monotonic(), 0.0)
        return engine(scaled, replace(settings, time_limit=left))

    attempts: list[_Attempt] = []
    failure: SolveError | None = None
    for units in _units_to_try(program, attempts):
        try:
            attempt = _attempt(program, units, run)
        except SolveError as error:
            failure = failure or error
            continue
        is_optimal = attempt.solution.status == "optimal"
        # A verdict that contradicts an earlier, nearly optimal point is not to be trusted.
        if attempt.error <= _PRECISE and (is_optimal or not attempts):
            return attempt.solution
        if is_optimal:
            attempts.append(attempt)
    best = min(attempts, key=lambda attempt: attempt.error, default=None)
    if best is not None and best.error <= _ACCEPTABLE:
        return best.solution
    if best is None and failure is not None:
        raise failure
    raise SolveError(
        "the solver's answer fails the check of its residuals, so it is not reported.",
        because="the optimum may be infinite or not attained, the feasible set may have no "
        "interior, or the model's numbers span too many orders of magnitude",
        remedy="bound the decisions, remove very large constants, or choose another `solver`",
    )


def _units_to_try(program: Program, attempts: list[_Attempt]) -> Iterator[scaling.Scaling]:
    first = scaling.balanced(program)
    yield first
    if attempts and (values := attempts[-1].solution.values) is not None:
        sizes = np.abs(values) / first.columns
        typical = float(np.median(sizes[sizes >= 1e-6 * sizes.max()])) or 1.0
        yield scaling.around(
            program, np.maximum(sizes, np.clip(typical, 1e-4, 1.0)) * first.columns
        )
    yield scaling.unscaled(program)


def _attempt(
    program: Program, units: scaling.Scaling, run: Callable[[Program], Solution]
) -> _Attempt:
    scaled = units.apply(program)
    found = run(scaled)
    if found.status == "unbounded":
        feasibility = run(replace(scaled, cost=np.zeros_like(scaled.cost))).status
        return _Attempt(
            Solution("unbounded" if feasibility == "optimal" else feasibility, found.solver)
        )
    error = 0.0
    if found.values is not None:
        values = np.where(scaled.integer, np.round(found.values), found.values)
        values = np.clip(values, scaled.lower, scaled.upper)
        found = replace(found, values=values, objective=float(scaled.cost @ values))
        found, error = _judged(scaled, found)
    return _Attempt(units.undo(found, program.offset), error)


def _judged(scaled: Program, found: Solution) -> tuple[Solution, float]:
    """The solution with the status that it deserves, and its relative error."""
    assert found.values is not None and found.objective is not None
    if not is_feasible(scaled, found.values):
        if found.status == "limit":
            return Solution("limit", found.solver, bound=found.bound), 0.0
        return found, np.inf
    if found.duals is not None:
        estimate = accuracy(scaled, found.values, found.duals)
        return found, estimate.error / max(estimate.magnitude, _VANISHING)
    magnitude = max(float(np.abs(scaled.cost) @ np.abs(found.values)), 1.0)
    if found.bound is not None and abs(found.objective - found.bound) > _ACCEPTABLE * magnitude:
        return replace(found, status="limit"), 0.0  # the user's options allowed a wide gap
    return found, 0.0


def _without_columns(program: Program) -> Solution:
    values = np.zeros(0)
    if not is_feasible(scaling.balanced(program).apply(program), values):
        return Solution("infeasible", "none")
    duals = np.zeros(len(program.constant))
    return Solution("optimal", "none", values, program.offset, program.offset, duals)
