"""Solve a program in good units, and report as optimal only what the residuals confirm."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wdro_compile.backends import clarabel, highs, scaling
from wdro_compile.backends.attempt import Attempt, attempted, not_confirmed
from wdro_compile.backends.auxiliary import feasibility, recession
from wdro_compile.backends.integers import leakproof
from wdro_compile.backends.outer_approximation import proved
from wdro_compile.backends.residuals import is_feasible
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError

Engine = Callable[[Program, Settings], Solution]
_Run = Callable[[bool, Program], Solution]  # takes `Settings.is_doubted` first

_GRACE_SECONDS = 2.0
_MOST_ATTEMPTS = 4


def embedded(program: Program, settings: Settings) -> Solution:
    """HiGHS for a linear program and Clarabel for a curved one."""
    return (clarabel.solve if program.cones else highs.solve)(program, settings)


def solve(
    program: Program,
    settings: Settings | None = None,
    engine: Engine = embedded,
    units: scaling.Scaling | None = None,
) -> Solution:
    """The program's solution in its own units.

    Args:
        units: Those to try first, where a like program has been balanced already.

    Raises:
        SolveError: The engine failed, or its answer does not withstand the checks.
    """
    settings = settings or Settings()
    if not len(program.cost):
        return _without_columns(program)
    remaining = settings.countdown()

    def run(is_doubted: bool, scaled: Program) -> Solution:
        left = replace(remaining(), is_doubted=is_doubted)
        if left.time_limit is not None and program.integer.any() and not scaled.integer.any():
            # Checking the best integers is quick, and without it the whole search would be lost.
            left = replace(left, time_limit=max(left.time_limit, _GRACE_SECONDS))
        found = engine(scaled, left)
        is_proposal = scaled.cones and "scip" in found.solver.lower()
        return proved(scaled, found, remaining().time_limit, solve) if is_proposal else found

    return leakproof(program, lambda node: _checked(node, run, units if node is program else None))


def _checked(program: Program, run: _Run, units: scaling.Scaling | None) -> Solution:
    attempts = _attempts(program, run, units)
    try:
        return _best(attempts)
    except SolveError:
        # A refused optimum in other units is too little to contradict a ray.
        first = attempts[0].solution
        if first and first.status == "unbounded" and _has_ray(program, run):
            return first
        raise


def _attempts(program: Program, run: _Run, units: scaling.Scaling | None = None) -> list[Attempt]:
    """Solve in one set of units after another, until the answer is beyond doubt."""
    units, attempts = units or scaling.balanced(program), list[Attempt]()
    worth = 1 / units.objective

    def attempt_in(units: scaling.Scaling) -> Attempt:
        made = attempted(program, units, partial(run, len(attempts) > 1), worth)
        return _refutation(program, made, run) or made

    while True:
        attempts.append(last := attempt_in(units))
        # One refinement of an acceptable answer is all that helps where the value is zero.
        is_refined = any(attempt.error is not None for attempt in attempts[:-1])
        if last.is_final or is_refined or len(attempts) > _MOST_ATTEMPTS:
            break
        if last.log_ratios is not None:
            units = scaling.balanced(program, last.log_ratios)
        elif last.solution and last.solution.values is not None and len(attempts) < _MOST_ATTEMPTS:
            units = scaling.around(program, units, last.solution.values, last.solution.duals)
        else:
            attempts.append(attempt_in(scaling.trimmed(program)))
            break
    return attempts


def _refutation(program: Program, attempt: Attempt, run: _Run) -> Attempt | None:
    """A feasible point of a program that Clarabel has called infeasible, if there is one.

    It says so wherever the optimum is very large in the units that it is given. The costs share in
    setting those, so the question is put again without them.
    """
    verdict = attempt.solution
    if verdict and (verdict.status, verdict.solver) == ("infeasible", "clarabel"):
        with suppress(SolveError):
            found = _best(_attempts(feasibility(program), run)) if program.cost.any() else verdict
            if found.values is not None:
                return Attempt(replace(found, duals=None), failure=not_confirmed())
    return None


def _has_ray(program: Program, run: _Run) -> bool:
    """Whether the objective surely improves without end. An exponential can look as if it did."""
    if len(scaling.exponential_rows(program)):
        return False
    return abs(_best(_attempts(recession(program), run)).objective or 0.0) > 0.5


def _best(attempts: list[Attempt]) -> Solution:
    """A checked optimum if there is one, and else a verdict that no attempt contradicts."""
    optima = [(a.error, a.solution) for a in attempts if a.error is not None and a.solution]
    if optima:
        return min(optima, key=lambda optimum: optimum[0])[1]
    answers = [attempt.solution for attempt in attempts if attempt.solution and not attempt.failure]
    if not answers and attempts[0].failure:
        raise attempts[0].failure
    if answers[-1].status == "limit":
        return answers[-1]
    if {answer.status for answer in answers} in ({"infeasible"}, {"unbounded"}):
        return answers[0]
    raise not_confirmed()


def _without_columns(program: Program) -> Solution:
    values = np.zeros(0)
    if not is_feasible(scaling.balanced(program).apply(program), values):
        return Solution("infeasible", "none")
    duals = np.zeros(len(program.constant))
    return Solution("optimal", "none", values, program.offset, program.offset, duals)
