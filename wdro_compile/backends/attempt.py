"""Solve a program in one set of units, and judge the answer by its residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.backends import scaling
from wdro_compile.backends.auxiliary import feasibility
from wdro_compile.backends.offsets import significant_size
from wdro_compile.backends.residuals import accuracy, holds_closely, is_feasible, misses_plainly
from wdro_compile.backends.solution import Solution, Stalled
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import ACCEPTED_ERROR, CANCELLATION, OPTIMALITY_GAP, SOLVER_ACCURACY

# In scaled units, the reduced cost and the error that are noise where an objective's terms vanish.
# The key says whether the scaling is tame, and whether the solver ends on a vertex.
_NOISE = {
    (True, True): (1e-6, 1e-12),
    (True, False): (1e-6, 1e-8),
    (False, True): (1e-15, 1e-15),
    (False, False): (1e-9, 1e-10),
}
_SURPRISING_EXPONENT = 3.0
_IN_CERTIFICATE = 1e-6  # of its largest entry; a smaller one is a solver's noise
_OVERSTATED = 50  # at least, by the estimate of an error that comes from exponential cones
_DIVERGED = 1e30


@dataclass(frozen=True)
class Attempt:
    """What a solver made of the program in some units, converted back.

    Attributes:
        is_final: Other units are unlikely to do better.
        error: How far the objective may be off, if the answer is acceptable as an optimum.
        size: What that error should be small beside. Zero asks for the finest units.
        is_close: The rows hold even if their large terms are offsets.
        is_rough: The error is acceptable only beside terms that may be offsets.
        is_drifting: The optimum may lie at infinity.
        log_ratios: Those to balance the exponential cones with next, where the verdict is suspect.
    """

    solution: Solution | None
    is_final: bool = False
    error: float | None = None
    size: float | None = None
    is_close: bool = True
    is_rough: bool = False
    is_drifting: bool = False
    log_ratios: Floats | None = None
    failure: SolveError | None = None

    @property
    def relative_error(self) -> float:
        return (self.error or 0.0) / max(self.size or 0.0, 1.0)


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
            feasible = run(feasibility(scaled))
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
    solution = units.undo(found, program.offset)
    assert solution.values is not None
    is_tame = scaling.is_tame(scaled)
    # A search over integers is checked by the program in which they are fixed.
    is_hidden = not (is_tame or scaled.integer.any()) and misses_plainly(program, solution.values)
    if is_hidden or not is_feasible(scaled, values):
        if found.status == "limit":
            return Attempt(Solution("limit", found.solver, bound=solution.bound), is_final=True)
        return Attempt(solution, failure=not_confirmed())
    if found.status == "limit":
        return Attempt(solution, is_final=True)
    if found.duals is None:
        return _judged_by_gap(scaled, found, solution)
    assert solution.duals is not None
    is_vertex = found.solver == "highs"
    is_close = holds_closely(program, solution.values, is_vertex)
    if not scaled.cost.any():
        return Attempt(solution, is_close, 0.0, 0.0, is_close)
    dual_noise, error_noise = _NOISE[is_tame, is_vertex]
    estimate = accuracy(scaled, values, found.duals, dual_noise)
    error, magnitude = estimate.error / units.objective, estimate.magnitude / units.objective
    is_rounding = error <= CANCELLATION * magnitude
    size = 0.0 if is_rounding else significant_size(program, solution.values, solution.duals)
    is_precise = is_rounding or error <= OPTIMALITY_GAP * size
    # Clarabel resolves a logarithm no further, however near to zero it is, as a daily return is.
    floor = SOLVER_ACCURACY * estimate.logarithms / units.objective
    is_precise |= error <= min(floor, _OVERSTATED * ACCEPTED_ERROR * size)
    if error > ACCEPTED_ERROR * magnitude + error_noise * worth + 10 * floor:
        return Attempt(solution, is_precise, is_drifting=estimate.is_drifting)
    judged = Attempt(solution, False, error, size, is_close, is_drifting=estimate.is_drifting)
    if is_precise:
        return replace(judged, is_final=is_close, size=0.0)
    rounding = 10 * CANCELLATION * float(np.abs(solution.duals) @ program.activity(solution.values))
    return replace(judged, is_rough=error > ACCEPTED_ERROR * max(size, 1.0) + rounding)


def _is_sane(iterate: Solution | None) -> bool:
    """One that has diverged says nothing of the solution's size, and units from it overflow."""
    parts = () if iterate is None else (iterate.values, iterate.duals)
    return all(part is None or (np.abs(part) < _DIVERGED).all() for part in parts)


def _judged_by_gap(scaled: Program, found: Solution, solution: Solution) -> Attempt:
    """A feasible point without multipliers, as it was `found` and in the program's own units."""
    assert found.values is not None and found.objective is not None
    magnitude = max(float(np.abs(scaled.cost) @ np.abs(found.values)), 1.0)
    gap = 0.0 if found.bound is None else abs(found.objective - found.bound)
    if gap > ACCEPTED_ERROR * magnitude:
        # The user's options have allowed a wide gap.
        return Attempt(replace(solution, status="limit"), is_final=True)
    if 0 < gap <= _NOISE[True, True][1] * magnitude:
        solution = replace(solution, bound=solution.objective)  # beside zero it would look wide
    return Attempt(solution, is_final=True, error=0.0)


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
    matters = y > _IN_CERTIFICATE * np.abs(rows).max()
    seen = np.clip(np.divide(x, y, out=np.full(len(y), np.nan), where=matters), -40, 40)
    if not (np.abs(seen) > _SURPRISING_EXPONENT).any():
        return None
    factors = units.rows.diagonal()
    return np.asarray(seen - np.log(factors[cones[:, 2]] / factors[cones[:, 1]]))
