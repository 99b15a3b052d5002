"""Solve a program in one set of units, and judge the answer by its residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends import scaling
from wdro_compile.backends.residuals import accuracy, is_feasible
from wdro_compile.backends.solution import Solution, Stalled
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError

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
_SURPRISING_EXPONENT = 3.0
_DIVERGED = 1e30


@dataclass(frozen=True)
class Attempt:
    """What a solver made of the program in some units, converted back.

    Attributes:
        is_final: Other units are unlikely to do better.
        error: How far the objective may be off, if the answer is acceptable as an optimum.
        log_ratios: Those to balance the exponential cones with next, where the verdict is suspect.
    """

    solution: Solution | None
    is_final: bool = False
    error: float | None = None
    log_ratios: Floats | None = None
    failure: SolveError | None = None


def not_confirmed() -> SolveError:
    return SolveError(
        "the solver's answer fails the check of its residuals, so it is not reported.",
        because="the optimum may be infinite or not attained, the feasible set may have no "
        "interior, or the model's numbers span too many orders of magnitude",
        remedy="bound the decisions, remove very large constants, or choose another `solver`",
    )


def attempted(
    program: Program, units: scaling.Scaling, run: Callable[[Program], Solution], worth: float
) -> Attempt:
    """Solve and judge.

    Args:
        worth: The objective's unit in the balanced program. Noise is measured in it, as other
            units may be the user's own, or those of a value that is itself noise.
    """
    scaled = units.apply(program)
    try:
        found = run(scaled)
        if found.status == "unbounded":
            feasible = run(replace(scaled, cost=np.zeros_like(scaled.cost)))
            if feasible.status != "optimal":
                found = replace(feasible, values=None, objective=None, bound=None)
    except SolveError as failure:
        last = failure.last if isinstance(failure, Stalled) and _is_sane(failure.last) else None
        return Attempt(last and units.undo(last, program.offset), failure=failure)
    if found.values is None:
        log_ratios = _suspected_log_ratios(program, units, found)
        is_final = found.status == "limit" or (log_ratios is None and scaling.is_tame(scaled))
        return Attempt(units.undo(found, program.offset), is_final, log_ratios=log_ratios)
    values = np.where(scaled.integer, np.round(found.values), found.values)
    values = np.clip(values, scaled.lower, scaled.upper)
    found = replace(found, values=values, objective=float(scaled.cost @ values))
    offset = (units.origin_cost + program.offset) * units.objective
    judged = _judged(scaled, found, offset, worth * units.objective)
    assert judged.solution is not None
    error = None if judged.error is None else judged.error / units.objective
    return replace(judged, solution=units.undo(judged.solution, program.offset), error=error)


def _is_sane(iterate: Solution | None) -> bool:
    """One that has diverged says nothing of the solution's size, and units from it overflow."""
    parts = () if iterate is None else (iterate.values, iterate.duals)
    return all(part is None or (np.abs(part) < _DIVERGED).all() for part in parts)


def _judged(scaled: Program, found: Solution, offset: float, worth: float) -> Attempt:
    """The point with the status that it deserves, in the units of the scaled program."""
    assert found.values is not None and found.objective is not None
    if not is_feasible(scaled, found.values):
        if found.status == "limit":
            return Attempt(Solution("limit", found.solver, bound=found.bound), is_final=True)
        return Attempt(found, failure=not_confirmed())
    if found.status == "limit":
        return Attempt(found, is_final=True)
    if not scaled.cost.any():
        return Attempt(found, is_final=True, error=0.0)
    if found.duals is not None:
        dual_noise, error_noise = _NOISE[scaling.is_tame(scaled), found.solver == "highs"]
        estimate = accuracy(scaled, found.values, found.duals, dual_noise)
        is_acceptable = estimate.error <= _ACCEPTABLE * estimate.magnitude + error_noise * worth
        allowed = max(_PRECISE * abs(found.objective + offset), _ROUNDING * estimate.magnitude)
        return Attempt(found, estimate.error <= allowed, estimate.error if is_acceptable else None)
    magnitude = max(float(np.abs(scaled.cost) @ np.abs(found.values)), 1.0)
    gap = 0.0 if found.bound is None else abs(found.objective - found.bound)
    if 0 < gap <= _NOISE[True, True][1] * magnitude:
        found = replace(found, bound=found.objective)  # beside a value of zero it would look wide
    if gap > _ACCEPTABLE * magnitude:
        # The user's options have allowed a wide gap.
        return Attempt(replace(found, status="limit"), is_final=True)
    return Attempt(found, is_final=True, error=0.0)


def _suspected_log_ratios(
    program: Program, units: scaling.Scaling, verdict: Solution
) -> Floats | None:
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
    if not (np.abs(seen) > _SURPRISING_EXPONENT).any():
        return None
    factors = units.rows.diagonal()
    return np.asarray(seen - np.log(factors[cones[:, 2]] / factors[cones[:, 1]]))
