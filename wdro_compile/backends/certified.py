"""Solve a program in good units, and report as optimal only what the residuals confirm."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends import (
    clarabel,
    growth,
    highs,
    integers,
    offsets,
    outer_approximation,
    scaling,
)
from wdro_compile.backends.attempt import Attempt, attempted, not_confirmed
from wdro_compile.backends.auxiliary import feasibility, recession
from wdro_compile.backends.matrix_fractions import JoinedFractions
from wdro_compile.backends.residuals import is_feasible
from wdro_compile.backends.solution import GRACE_SECONDS, Settings, Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import OPTIMALITY_GAP

Engine = Callable[[Program, Settings], Solution]
_Run = Callable[[bool, Program], Solution]  # takes `Settings.is_doubted` first

_MOST_ATTEMPTS = 4
_MOST_SHIFTS = 2
_ROUGHEST = 1e-3  # an estimated error overstates the true one, but not by more than this allows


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
    if program.cones and program.integer.any() and settings.solver is None:
        highs.configured(settings)  # a wrong option is an error even if no master is needed
        return outer_approximation.solve(program, settings, solve)
    if program.cones and (fractions := JoinedFractions(program)).program is not program:
        return fractions.restored(solve(fractions.program, settings, engine))
    remaining = settings.countdown()

    def run(is_doubted: bool, scaled: Program) -> Solution:
        left = replace(remaining(), is_doubted=is_doubted)
        if left.time_limit is not None and program.integer.any() and not scaled.integer.any():
            left = replace(left, time_limit=max(left.time_limit, GRACE_SECONDS))
        return engine(scaled, left)

    if program.integer.any():
        found = integers.solve(program, partial(_checked, run=run))
    else:
        found = _checked(program, run, units)
    is_limited = settings.time_limit is not None or settings.options
    if found.status == "limit" and not is_limited and isinstance(settings.solver, str | None):
        raise SolveError(
            f"the solver {found.solver!r} stopped short of the optimum, though it had no limit.",
            because="it ran out of memory, or its tolerances leave a gap",
            remedy="set `time_limit` to get its best answer and bound, or choose another `solver`",
        )
    return found


def _checked(
    program: Program, run: _Run, units: scaling.Scaling | None = None, shifts: int = 0
) -> Solution:
    attempts: list[Attempt] = []
    has_offsets = False
    for attempt in _attempts(program, run, units):
        attempts.append(attempt)
        may_shift = shifts < _MOST_SHIFTS and not has_offsets
        if may_shift and (origin := _better_origin(program, attempt)) is not None:
            has_offsets = True
            with suppress(SolveError):
                shifted = partial(_checked, run=run, shifts=shifts + 1)
                return offsets.solved_from(program, origin, shifted)
    if unbounded := _endless_growth(program, attempts, run):
        return unbounded
    try:
        return _best(attempts, has_offsets)
    except SolveError:
        # A refused optimum in other units is too little to contradict a ray.
        first = attempts[0].solution
        if first and first.status == "unbounded" and _has_ray(program, run):
            return first
        raise


def _better_origin(program: Program, attempt: Attempt) -> Floats | None:
    """One near a continuous point, unless multipliers have shown that no offset has spoiled it."""
    found = attempt.solution
    if found is None or found.values is None or program.integer.any():
        return None
    if attempt.is_final and (found.duals is not None or found.status == "limit"):
        return None
    return offsets.cancelling_origin(program, found.values)


def _attempts(program: Program, run: _Run, units: scaling.Scaling | None) -> Iterator[Attempt]:
    """Solve in one set of units after another, until the answer is beyond doubt."""
    units, attempts = units or scaling.first(program), list[Attempt]()
    worth = 1 / units.objective

    def attempt_in(units: scaling.Scaling) -> Attempt:
        made = attempted(program, units, partial(run, len(attempts) > 1), worth)
        contrary = _refutation(program, made, run) or _improvement(program, made, units)
        attempts.append(contrary or made)
        return attempts[-1]

    while True:
        yield (last := attempt_in(units))
        if last.is_final or len(attempts) > _MOST_ATTEMPTS:
            return
        # One refinement of a sound answer is all that helps where the value is zero.
        if any(a.error is not None for a in attempts[:-1]) and _sound_optimum(attempts):
            return
        if last.log_ratios is not None:
            units = scaling.balanced(program, last.log_ratios)
        elif last.solution and last.solution.values is not None and len(attempts) < _MOST_ATTEMPTS:
            units = scaling.around(program, units, last.solution, last.size)
        else:
            yield attempt_in(scaling.trimmed(program))
            return


def _refutation(program: Program, attempt: Attempt, run: _Run) -> Attempt | None:
    """A feasible point of a program that Clarabel has called infeasible, or the final verdict.

    It says so wherever the optimum is very large in the units that it is given. The costs share in
    setting those, so the question is put again without them.
    """
    verdict = attempt.solution
    if verdict and (verdict.status, verdict.solver) == ("infeasible", "clarabel"):
        with suppress(SolveError):
            found = _checked(feasibility(program), run) if program.cost.any() else verdict
            if found.values is not None:
                return Attempt(replace(found, duals=None), failure=not_confirmed())
            if found.status == "infeasible" and found is not verdict:
                return Attempt(found, is_final=True)
    return None


def _improvement(program: Program, attempt: Attempt, units: scaling.Scaling) -> Attempt | None:
    """A better point with the same integers, than an optimum that no multipliers vouch for.

    A solver overlooks a column whose coefficients the scaling has had to make negligible.
    """
    found = attempt.solution
    if attempt.error is None or found is None or found.duals is not None or found.values is None:
        return None
    if found.objective is None or program.cones or scaling.is_tame(units.apply(program)):
        return None
    with suppress(SolveError):
        fixed = integers.solved_with_fixed(program, program.integer, found.values, solve)
        if fixed.values is not None and fixed.objective is not None:
            size = float(np.abs(program.cost) @ np.abs(found.values))
            noise = OPTIMALITY_GAP * size + integers.objective_rounding(program, fixed)
            if program.sense * (found.objective - fixed.objective) > noise:
                return Attempt(fixed, failure=not_confirmed())
    return None


def _endless_growth(program: Program, attempts: list[Attempt], run: _Run) -> Solution | None:
    """The verdict "unbounded", where the attempts hint at growth along a curve and it is proved."""
    first = attempts[0]
    is_hinted = any(attempt.is_drifting or attempt.failure for attempt in attempts)
    if not is_hinted or not program.cost.any() or not growth.is_possible(program):
        return None
    with suppress(SolveError):
        found = first.solution if first.error is not None else _checked(feasibility(program), run)
        if found and found.values is not None and growth.is_endless(program, found.values, solve):
            return Solution("unbounded", found.solver)
    return None


def _has_ray(program: Program, run: _Run) -> bool:
    """Whether the objective surely improves without end. An exponential can look as if it did."""
    if len(scaling.exponential_rows(program)):
        return False
    return abs(_checked(recession(program), run).objective or 0.0) > 0.5


def _sound_optimum(attempts: list[Attempt]) -> Solution | None:
    """The most accurate one. A point that holds only loosely needs a second opinion."""
    optima = [a for a in attempts if a.error is not None]
    sound = [a for a in optima if not a.is_rough and (a.is_close or len(optima) > 1)]
    return min(sound, key=lambda a: (not a.is_close, a.error)).solution if sound else None


def _best(attempts: list[Attempt], has_offsets: bool) -> Solution:
    """A checked optimum if there is one, and else a verdict that no attempt contradicts."""
    if optimum := _sound_optimum(attempts):
        return optimum
    last, optima = attempts[-1].solution, [a for a in attempts if a.error is not None]
    if last and last.status == "infeasible" and optima and not any(a.is_close for a in optima):
        return last  # only the tolerance on an offset had let a point through
    # Without offsets, an interior point looks rough where the multipliers are huge, as at an apex.
    usable = (a for a in optima if not a.is_rough or a.relative_error <= _ROUGHEST)
    best = min(usable, key=lambda a: a.error or 0.0, default=Attempt(None)).solution
    if best and best.solver != "highs" and not has_offsets:
        return best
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
