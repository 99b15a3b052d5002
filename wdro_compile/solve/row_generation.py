"""Solve a program whose rows are mostly slack, by adding them only once they are violated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.algebra.polynomial import terms_in
from wdro_compile.analysis.arrays.forms import Family
from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.backends.session import Session
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.cones import NONNEGATIVE
from wdro_compile.conic.program import Label, Program, Span
from wdro_compile.conic.tile import Tiling
from wdro_compile.errors import SolveError
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve.engines import solve_program
from wdro_compile.tolerances import SOLVER_ACCURACY

_FIRST_ROWS = 150  # that a round may add, or a quarter of those added so far
_MOST_ROUNDS = 100
_KEPT, _DEFINING = -1, -2  # in place of a group. The second is for our own equations.
_DEEPEST = 3  # definitions within definitions
# The work of one round and of all, in simplex iterations on the whole program. An interior-point
# method takes about 2,000, and degeneracy does not slow it.
_ROUND_WORK, _ALL_WORK = 250, 1500
# Finer tolerances make HiGHS distrust the last basis and start over. Devex pricing spares it a
# solve per row for the steepest edge's first weights.
_ROUGH = {
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "simplex_dual_edge_weight_strategy": 1,
}


def lazy_constraints(formulation: Formulation) -> dict[int, int]:
    """The template's inequalities that set no cost, each with its number of samples, or 1."""
    model, template = formulation.model, formulation.template
    if any(column.integer for column in template.columns):
        return {}
    stated = zip(model.constraints, formulation.constraints, strict=True)
    runs = [run for condition, run in stated if not terms_in(condition.slack)]
    # The simplex method leaves a term's idle columns at zero. An interior point lets them drift.
    if all(constraint.cone.is_linear for constraint in template.constraints):
        costed = set(terms_in(model.objective))
        runs += (run for term, run in formulation.term_constraints.items() if term not in costed)
    counts: dict[int | None, int] = {
        scope: int(np.count_nonzero(formulation.owner(scope).samples.weights))
        for scope, owner in enumerate(formulation.owners)
        if runs and not isinstance(owner, Family)
    }
    found = ((at, template.constraints[at]) for run in runs for at in run)
    return {at: counts.get(c.scope, 1) for at, c in found if c.cone == NONNEGATIVE}


def solve_lazily(program: Program, groups: Integers, settings: Settings) -> Solution:
    """An optimum of some rows that satisfies the others is optimal, and they have no price."""
    part, remaining, session = _Part(program, groups == _DEFINING), settings.countdown(), Session()
    lazy, added, is_last = groups >= 0, 0, False
    last, work = np.full(len(program.cost), np.nan), float(_ALL_WORK)
    part.add(np.flatnonzero(~lazy & ~part.is_definition))
    magnitudes, lengths = program.magnitudes, sparse.linalg.norm(program.matrix, axis=1)
    with suppress(SolveError), np.errstate(divide="ignore"):
        for _ in range(_MOST_ROUNDS):
            own, left = part.program(), remaining()
            if is_ours := not (own.cones or settings.solver or settings.options):
                share = max(own.matrix.nnz / program.matrix.nnz, 1e-3)
                steps = int(max(min(work, _ROUND_WORK), 0) / share)
                left = replace(left, options={"simplex_iteration_limit": steps})
            # Only the last round's answer needs to be checked, and solved in better units.
            if is_rough := is_ours and not is_last:
                found = session(own, replace(left, options={**left.options, **_ROUGH}))
                work -= share * session.iterations
            if not is_rough or found.status in ("infeasible", "unbounded"):
                found, is_rough = solve_program(own, left, session), False
            if is_ours and found.status == "limit" and remaining().time_limit != 0:
                return _by_interior_point(program, remaining)
            if found.status == "unbounded":
                break
            if found.values is None:
                return replace(found, bound=None)
            values = part.completed(found.values)
            shortfalls = -(program.matrix @ values + program.constant)
            sizes = magnitudes @ np.abs(values) + np.abs(program.constant)
            violated = np.flatnonzero(lazy & (shortfalls > SOLVER_ACCURACY * sizes))
            if is_last := is_rough and not violated.size:
                continue
            if not violated.size:
                return replace(found, values=values, duals=part.spread(found.duals))
            if found.status == "limit":
                return Solution("limit", found.solver)
            # Rows that fail by rounding move nothing, and would join one sample at a time.
            worst, is_stuck, last = violated, np.allclose(values, last, SOLVER_ACCURACY, 0), values
            if not is_stuck:
                violated = violated[np.argsort(-shortfalls[violated] / lengths[violated])]
                leaders = np.sort(np.unique(groups[violated], return_index=True)[1])
                worst = violated[leaders[: max(_FIRST_ROWS, added // 4)]]
            added, lazy[worst] = added + len(worst), False
            if added > lazy.sum():
                break
            part.add(worst)
    return solve_program(program, remaining())


def _by_interior_point(program: Program, remaining: Callable[[], Settings]) -> Solution:
    try:
        return solve_program(program, replace(remaining(), solver="clarabel"))
    except SolveError:
        return solve_program(program, remaining())


def row_groups(formulation: Formulation, tiling: Tiling, lazy: Mapping[int, int]) -> Integers:
    """For each lazy row, a number that it shares with its copies for the other samples."""
    groups = np.where(tiling.program.equality, _DEFINING, _KEPT)
    for at in (at for run in formulation.constraints for at in run):
        groups[tiling.rows(at)] = _KEPT
    for at, count in lazy.items():
        rows = np.arange(*tiling.rows(at).indices(len(groups)))
        groups[rows] = rows - (rows - rows[:1]) % count
    return groups


class _Part:
    """Some rows of a program, with the columns that they hold. New ones come last, so that the
    last basis still fits. An equation that defines a free column joins once that column does."""

    def __init__(self, whole: Program, may_define: Flags) -> None:
        self._whole, self._levels = whole, _definitions(whole, may_define)
        self._is_inequality = whole.linear & ~whole.equality
        self._definition = np.full(len(whole.cost), -1)
        self.is_definition = np.zeros(len(whole.constant), bool)
        for rows, columns, _ in self._levels:
            self._definition[columns], self.is_definition[rows] = rows, True
        self.rows, self._columns = np.zeros((2, 0), np.int64)
        self._join(np.flatnonzero(whole.cost))

    def add(self, rows: Integers) -> None:
        if rows.size:
            self.rows = np.append(self.rows, rows)
            entries, whole = self._whole.matrix[rows].tocoo(), self._whole
            # A nonnegative column that only harms inequalities stays at zero.
            harms = (entries.data < 0) & self._is_inequality[rows[entries.row]]
            held = entries.col[~harms | (whole.lower[entries.col] != 0)]
            self._join(np.setdiff1d(held, self._columns))

    def _join(self, columns: Integers) -> None:
        self._columns, rows = np.append(self._columns, columns), self._definition[columns]
        self.add(rows[rows >= 0])

    def completed(self, own: Floats) -> Floats:
        """The values of all columns."""
        whole = self._whole
        values, is_left = np.clip(0.0, whole.lower, whole.upper), np.ones(len(whole.cost), bool)
        values[self._columns], is_left[self._columns] = own, False
        for rows, columns, pivots in reversed(self._levels):
            rest = whole.matrix[rows] @ values + whole.constant[rows]
            values[columns] -= np.where(is_left[columns], rest / pivots, 0.0)
        return np.asarray(values)

    def spread(self, own: Floats | None) -> Floats | None:
        """The multipliers of all rows."""
        height = len(self._whole.constant)
        return None if own is None else np.bincount(self.rows, own, height).astype(float)

    def program(self) -> Program:
        whole, rows, columns = self._whole, self.rows, self._columns
        places = np.zeros(len(whole.constant), np.int64)
        places[rows] = np.arange(len(rows))
        return replace(
            whole,
            cost=whole.cost[columns],
            lower=whole.lower[columns],
            upper=whole.upper[columns],
            integer=whole.integer[columns],
            matrix=whole.matrix[rows][:, columns],
            constant=whole.constant[rows],
            equality=whole.equality[rows],
            cones=tuple(replace(cone, rows=places[cone.rows]) for cone in whole.cones),
            columns=(Span(Label("column"), range(len(columns))),),
            rows=(Span(Label("row"), range(len(rows))),),
        )


def _definitions(program: Program, may_define: Flags) -> list[tuple[Integers, Integers, Floats]]:
    """Equations, each with a free column that no equation of its own or a later level holds, and
    that column's coefficient."""
    is_free: Flags = np.isinf(program.lower) & np.isinf(program.upper)
    rows, levels = np.flatnonzero(may_define), []
    for _ in range(_DEEPEST):
        entries = program.matrix[rows].tocoo()
        is_alone = is_free & (np.bincount(entries.col, minlength=len(is_free)) == 1)
        chosen = np.flatnonzero(is_alone[entries.col] & (entries.data != 0))[::-1]
        chosen = chosen[np.unique(entries.row[chosen], return_index=True)[1]]
        levels.append((rows[entries.row[chosen]], entries.col[chosen], entries.data[chosen]))
        rows = np.delete(rows, entries.row[chosen])
    return levels
