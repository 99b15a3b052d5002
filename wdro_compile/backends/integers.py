"""Make sure that a mixed-integer solution does not live off the solver's tolerances.

In a row such as x ≤ 10⁹·z, a z that passes for 0 still lets x be large. So the rows are checked
with the integers as constants, and the search branches on those that leak.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends import offsets
from wdro_compile.backends.auxiliary import relaxation
from wdro_compile.backends.residuals import violated_rows
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import OPTIMALITY_GAP

_PER_TERM = 1e-15  # the rounding that each term adds to a sum
_TIE_BREAK = 1e-6  # the weight of rows that do not leak, in choosing an integer to branch on
_MOST_BRANCHES = 100
_HUGE = 1e7


def with_fixed(program: Program, columns: Flags, values: Floats) -> Program:
    """The program with these columns' values moved into its constants. The columns stay, idle."""
    matrix = program.matrix @ sparse.diags_array(1.0 * ~columns)
    matrix.eliminate_zeros()
    return replace(
        offsets.shifted(program, np.where(columns, values, 0.0)),
        cost=np.where(columns, 0.0, program.cost),
        lower=np.where(columns, 0.0, program.lower),
        upper=np.where(columns, 1.0, program.upper),
        integer=program.integer & ~columns,
        matrix=matrix,
    )


def solved_with_fixed(
    program: Program, columns: Flags, values: Floats, solve: Callable[[Program], Solution]
) -> Solution:
    found = solve(with_fixed(program, columns, values))
    if found.values is None:
        return found
    return replace(found, values=np.where(columns, values, found.values))


def solve(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """The solution of a mixed-integer program. `solve` may be misled by a leak or an offset."""
    start = solve(relaxation(program)).values if offsets.may_have_offsets(program) else None
    if start is None:
        start = np.zeros(len(program.cost))
    huge = program.integer & (np.abs(start) > _HUGE)
    if huge.any():
        centred = offsets.shifted(program, offsets.origin_near(program, start))
        if offsets.may_have_offsets(centred):  # so they are huge in their moves too
            return _rounded(program, huge, start, solve)
    return _centred(program, start, solve)


def _centred(program: Program, start: Floats, solve: Callable[[Program], Solution]) -> Solution:
    """Search with the far columns measured from a point, and again if the answer is far from it."""
    if not program.integer.any():
        return solve(program)
    origin = offsets.origin_near(program, start) if start.any() else start
    search = partial(_leakproof, solve=solve)
    found = offsets.solved_from(program, origin, search)
    if found.status != "optimal" or found.values is None:
        return found
    further = offsets.origin_near(offsets.shifted(program, origin), found.values - origin)
    if not further.any():
        return found
    again = offsets.solved_from(program, origin + further, search)
    return again if again.status == "optimal" else _best(program, [again, found], again)


def _leakproof(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    branches = iter(range(_MOST_BRANCHES))

    def search(node: Program) -> Solution:
        found = solve(node)
        if found.values is None or found.objective is None or not node.integer.any():
            return found
        leaks = violated_rows(with_fixed(node, node.integer, found.values), found.values)
        if not leaks.any():
            return found
        honest = solved_with_fixed(node, node.integer, found.values, solve)
        if found.status == "limit" or honest.status == "limit":
            return replace(found, status="limit", values=honest.values, objective=honest.objective)
        size = float(np.abs(node.cost) @ np.abs(found.values)) + abs(node.offset)
        if honest.objective is not None:
            cost, rounding = node.sense * honest.objective, objective_rounding(node, honest)
            if cost - node.sense * found.objective <= OPTIMALITY_GAP * size + rounding:
                is_met = found.bound is not None and cost - node.sense * found.bound <= rounding
                bound = honest.objective if is_met else found.bound
                return replace(honest, solver=found.solver, bound=bound, duals=None)
        if next(branches, None) is None:
            raise SolveError(
                "the integer decisions act through coefficients that are too large to enforce.",
                because="the solver takes a tiny fraction of an integer for zero",
                remedy="tighten the bounds on the decisions, and any big-M constants",
            )
        reach = abs(node.matrix).T @ (leaks + _TIE_BREAK)
        column = np.arange(len(reach)) == np.argmax(reach * node.integer)
        level = found.values
        below = replace(node, upper=np.where(column, level - 1, node.upper))
        above = replace(node, lower=np.where(column, level + 1, node.lower))
        open_sides = (side for side in (below, above) if (side.lower <= side.upper).all())
        sides = [_solved_in_bounds(side, column, search) for side in open_sides]
        return _best(node, [solved_with_fixed(node, column, level, search), *sides], found)

    return search(program)


def objective_rounding(program: Program, solution: Solution) -> float:
    """What rounding in the rows is worth. That is all there is to an optimum of zero."""
    if solution.values is None or solution.duals is None:
        return 0.0
    return _PER_TERM * float(np.abs(solution.duals) @ program.activity(solution.values))


def _rounded(
    program: Program, huge: Flags, start: Floats, solve: Callable[[Program], Solution]
) -> Solution:
    """Solve with the huge integers as real numbers, and round them if that costs nothing.

    An integer cannot be scaled, so the coefficients of a huge one may be lost otherwise.
    """
    search = partial(_centred, start=start, solve=solve)
    relaxed = search(replace(program, integer=program.integer & ~huge))
    if relaxed.values is None or relaxed.objective is None:
        return relaxed
    bound = relaxed.objective if relaxed.bound is None else relaxed.bound
    roundings = (rule(relaxed.values) for rule in (np.round, np.floor, np.ceil))
    search = partial(_centred, start=np.where(huge, 0.0, relaxed.values), solve=solve)
    tried = [solved_with_fixed(program, huge, values, search) for values in roundings]
    best = _best(program, tried, relaxed)
    size = float(np.abs(program.cost) @ np.abs(relaxed.values))
    loss = np.inf if best.objective is None else abs(best.objective - bound)
    if loss > _PER_TERM * size:
        try:
            return _best(program, [_centred(program, relaxed.values, solve), best], relaxed)
        except SolveError:
            if loss > OPTIMALITY_GAP * size:
                raise
    return replace(best, status=relaxed.status, bound=bound)


def _solved_in_bounds(
    node: Program, column: Flags, search: Callable[[Program], Solution]
) -> Solution:
    is_fixed = (node.lower == node.upper)[column].all()
    return solved_with_fixed(node, column, node.lower, search) if is_fixed else search(node)


def _best(program: Program, branches: list[Solution], parent: Solution) -> Solution:
    costs = {b: program.sense * b.objective for b in branches if b.objective is not None}
    best = min(costs, key=costs.__getitem__, default=Solution("infeasible", parent.solver))
    if any(branch.status == "limit" for branch in branches):
        return replace(best, status="limit", bound=parent.bound, duals=None)
    return replace(best, duals=None)
