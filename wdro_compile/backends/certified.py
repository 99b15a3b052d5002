"""Solve a program in good units, and report as optimal only what the residuals confirm."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends import clarabel, highs, scaling
from wdro_compile.backends.integers import leakproof
from wdro_compile.backends.outer_approximation import proved
from wdro_compile.backends.residuals import accuracy, is_feasible
from wdro_compile.backends.solution import Settings, Solution, Stalled
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError

Engine = Callable[[Program, Settings], Solution]

_PRECISE = 1e-7  # of the optimal value; past this error we try other units
_ROUNDING = 1e-14  # of the objective's terms; no other units could do better
_ACCEPTABLE = 1e-6  # of the objective's terms; past this error an answer is refused
# In scaled units, the reduced cost and the error that are noise where an objective's terms vanish.
# The key says whether the scaling is tame, and whether the solver ends on a vertex.
_NOISE = {
    (True, True): (1e-6, 1e-12),
    (True, False): (1e-6, 1e-8),
    (False, True): (1e-15, 1e-15),
    (False, False): (1e-9, 1e-10),
}
_MOST_ATTEMPTS = 4
_SURPRISING_TILT = 3.0


@dataclass(frozen=True)
class _Attempt:
    """What a solver made of the program in some units, converted back.

    Attributes:
        is_final: Other units are unlikely to do better.
        error: How far the objective may be off, if the answer is acceptable as an optimum.
    """

    solution: Solution | None
    is_final: bool = False
    error: float | None = None
    tilts: Floats | None = None
    failure: SolveError | None = None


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

    def run(scaled: Program) -> Solution:
        found = engine(scaled, remaining())
        is_doubted = scaled.cones and "scip" in found.solver.lower()
        return proved(scaled, found, remaining().time_limit, solve) if is_doubted else found

    return leakproof(program, lambda node: _checked(node, run, units if node is program else None))


def _checked(
    program: Program, run: Callable[[Program], Solution], units: scaling.Scaling | None
) -> Solution:
    """Solve in one set of units after another, until the answer is beyond doubt."""
    units, attempts = units or scaling.balanced(program), list[_Attempt]()
    while True:
        attempts.append(last := _attempt(program, units, run))
        # One refinement of an acceptable answer is all that helps where the value is zero.
        is_refined = any(attempt.error is not None for attempt in attempts[:-1])
        if last.is_final or is_refined or len(attempts) > _MOST_ATTEMPTS:
            break
        if last.tilts is not None:
            units = scaling.balanced(program, last.tilts)
        elif last.solution and last.solution.values is not None and len(attempts) < _MOST_ATTEMPTS:
            units = scaling.around(program, units, last.solution.values, last.solution.duals)
        else:
            attempts.append(_attempt(program, scaling.trimmed(program), run))
            break
    return _best(attempts)


def _best(attempts: list[_Attempt]) -> Solution:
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
    raise _not_confirmed()


def _not_confirmed() -> SolveError:
    return SolveError(
        "the solver's answer fails the check of its residuals, so it is not reported.",
        because="the optimum may be infinite or not attained, the feasible set may have no "
        "interior, or the model's numbers span too many orders of magnitude",
        remedy="bound the decisions, remove very large constants, or choose another `solver`",
    )


def _attempt(
    program: Program, units: scaling.Scaling, run: Callable[[Program], Solution]
) -> _Attempt:
    scaled = units.apply(program)
    try:
        found = run(scaled)
        if found.status == "unbounded":
            feasible = run(replace(scaled, cost=np.zeros_like(scaled.cost)))
            found = (
                found
                if feasible.status == "optimal"
                else replace(feasible, values=None, objective=None, bound=None)
            )
    except SolveError as failure:
        last = failure.last if isinstance(failure, Stalled) else None
        return _Attempt(last and units.undo(last, program.offset), failure=failure)
    if found.values is None:
        tilts = _suspected_tilts(program, units, found)
        is_final = found.status == "limit" or (tilts is None and scaling.is_tame(scaled))
        return _Attempt(units.undo(found, program.offset), is_final, tilts=tilts)
    values = np.where(scaled.integer, np.round(found.values), found.values)
    values = np.clip(values, scaled.lower, scaled.upper)
    found = replace(found, values=values, objective=float(scaled.cost @ values))
    judged = _judged(scaled, found, (units.origin_cost + program.offset) * units.objective)
    assert judged.solution is not None
    error = None if judged.error is None else judged.error / units.objective
    return replace(judged, solution=units.undo(judged.solution, program.offset), error=error)


def _judged(scaled: Program, found: Solution, offset: float) -> _Attempt:
    """The point with the status that it deserves, in the units of the scaled program."""
    assert found.values is not None and found.objective is not None
    if not is_feasible(scaled, found.values):
        if found.status == "limit":
            return _Attempt(Solution("limit", found.solver, bound=found.bound), is_final=True)
        return _Attempt(found, failure=_not_confirmed())
    if found.status == "limit":
        return _Attempt(found, is_final=True)
    if not scaled.cost.any():
        return _Attempt(found, True, 0.0)
    if found.duals is not None:
        dual_noise, error_noise = _NOISE[scaling.is_tame(scaled), found.solver == "highs"]
        estimate = accuracy(scaled, found.values, found.duals, dual_noise)
        is_acceptable = estimate.error <= _ACCEPTABLE * estimate.magnitude + error_noise
        allowed = max(_PRECISE * abs(found.objective + offset), _ROUNDING * estimate.magnitude)
        return _Attempt(found, estimate.error <= allowed, estimate.error if is_acceptable else None)
    magnitude = max(float(np.abs(scaled.cost) @ np.abs(found.values)), 1.0)
    if found.bound is not None and abs(found.objective - found.bound) > _ACCEPTABLE * magnitude:
        # The user's options have allowed a wide gap.
        return _Attempt(replace(found, status="limit"), is_final=True)
    return _Attempt(found, True, 0.0)


def _suspected_tilts(program: Program, units: scaling.Scaling, verdict: Solution) -> Floats | None:
    """Where a certificate leans on exponential cones, if that is far from where we expected.

    A solver takes exp(25) for infinity, and so a bounded or feasible program for the opposite.
    """
    cones = scaling.exponential_rows(program)
    if verdict.certificate is None or not len(cones):
        return None
    if verdict.status == "unbounded":
        rows = units.apply(program).matrix @ verdict.certificate
        x, y = rows[cones[:, :2]].T
    else:
        rows = verdict.certificate
        x, y = rows[cones[:, 1]] - rows[cones[:, 0]], -rows[cones[:, 0]]
    matters = y > 1e-6 * np.abs(rows).max()
    seen = np.clip(np.divide(x, y, out=np.full(len(y), np.nan), where=matters), -40, 40)
    if not (np.abs(seen) > _SURPRISING_TILT).any():
        return None
    factors = units.rows.diagonal()
    return np.asarray(seen - np.log(factors[cones[:, 2]] / factors[cones[:, 1]]))


def _without_columns(program: Program) -> Solution:
    values = np.zeros(0)
    if not is_feasible(scaling.balanced(program).apply(program), values):
        return Solution("infeasible", "none")
    duals = np.zeros(len(program.constant))
    return Solution("optimal", "none", values, program.offset, program.offset, duals)
