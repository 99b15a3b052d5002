"""Prove the answer to a conic program with integers, or improve it until it can be proved.

SCIP has called a wrong point optimal on such a program with three variables, and it gives no
multipliers to check. So its integers are only a proposal. Fixing them leaves a conic program, whose
multipliers y give the valid cuts y·rows ≥ 0. A MILP over these cuts bounds the optimum and makes
the next proposal.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats
from wdro_compile.backends.integers import solved_with_fixed
from wdro_compile.backends.solution import Settings, Solution, Status
from wdro_compile.conic.program import Label, Program, Span
from wdro_compile.errors import SolveError

_GAP = 1e-7
_IDLE = 1e-9  # of the largest multiplier; a cone with smaller ones gives no cut


def proved(
    program: Program,
    proposal: Solution,
    time_limit: float | None,
    solve: Callable[[Program, Settings], Solution],
) -> Solution:
    """The solution of a scaled program. `solve` must be reliable without integers or cones."""
    remaining = Settings(time_limit=time_limit).countdown()
    best = Solution("limit", proposal.solver, proposal.values, proposal.objective)
    relaxed = solve(replace(program, integer=np.zeros_like(program.integer)), remaining())
    if relaxed.status == "limit":
        return best
    if relaxed.duals is None or not program.integer.any():
        return replace(relaxed, solver=proposal.solver)

    cuts, tried = [_cuts(program, relaxed.duals)], set[bytes]()
    best, values = Solution("limit", proposal.solver, bound=relaxed.objective), proposal.values
    while True:
        if values is not None:
            whole = np.round(values) * program.integer + 0.0
            if whole.tobytes() in tried:
                return _stalled(best)
            tried.add(whole.tobytes())
            fixed = solved_with_fixed(
                program, program.integer, whole, lambda p: solve(p, remaining())
            )
            best = _better(program, best, fixed)
            multipliers = fixed.certificate if fixed.duals is None else fixed.duals
            cuts += [] if multipliers is None else [_cuts(program, multipliers)]
        master = solve(_master(program, cuts), remaining())
        if master.status == "infeasible":
            status: Status = "infeasible" if best.values is None else "optimal"
            return replace(best, status=status, bound=best.objective)
        if master.status != "optimal":
            return best
        best, values = replace(best, bound=master.bound), master.values
        if best.values is not None and best.objective is not None and best.bound is not None:
            size = max(float(np.abs(program.cost) @ np.abs(best.values)), 1.0)
            if program.sense * (best.objective - best.bound) <= _GAP * size:
                return replace(best, status="optimal")


def _stalled(best: Solution) -> Solution:
    """The cuts' rounding hides the rest of the gap. The caller judges whether that is too much."""
    if best.values is None:
        raise SolveError(
            "no integers were found that leave a feasible conic program, nor proved not to exist.",
            remedy="give the curved constraints some slack, or choose another `solver`",
        )
    return replace(best, status="optimal")


def _better(program: Program, best: Solution, fixed: Solution) -> Solution:
    if fixed.objective is None:
        return best
    if best.objective is not None and program.sense * (best.objective - fixed.objective) <= 0:
        return best
    return replace(best, values=fixed.values, objective=fixed.objective)


def _cuts(program: Program, multipliers: Floats) -> sparse.csr_array:
    """For each cone that matters, the combination of rows that its multipliers give."""
    parts = []
    for block in program.cones:
        sizes = np.abs(multipliers[block.rows]).max(axis=1)
        matters = sizes > _IDLE * np.abs(multipliers).max()
        rows = block.rows[matters]
        weights = multipliers[rows] / sizes[matters, None]
        starts = np.arange(len(rows) + 1) * rows.shape[1]
        shape = len(rows), len(multipliers)
        parts.append(sparse.csr_array((weights.ravel(), rows.ravel(), starts), shape))
    return sparse.vstack(parts, format="csr")


def _master(program: Program, cuts: list[sparse.csr_array]) -> Program:
    linear = sparse.eye_array(len(program.constant), format="csr")[program.linear]
    rows = sparse.vstack([linear, *cuts], format="csr")
    cut_count = rows.shape[0] - linear.shape[0]
    equality = np.r_[program.equality[program.linear], np.zeros(cut_count, bool)]
    return replace(
        program,
        matrix=rows @ program.matrix,
        constant=rows @ program.constant,
        equality=equality,
        cones=(),
        rows=(Span(Label("cut", block="master"), range(rows.shape[0])),),
    )
