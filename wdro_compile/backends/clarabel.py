"""Continuous conic programs, passed to Clarabel as arrays."""

import threading
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.dependent_columns import dependent_columns
from wdro_compile.backends.interrupt import interruptibly
from wdro_compile.backends.solution import Settings, Solution, Stalled, Status
from wdro_compile.backends.squares import Squares
from wdro_compile.conic.cones import ROTATED, Kind, unknown
from wdro_compile.conic.program import Program
from wdro_compile.errors import ModelError, SolveError

# Clarabel aims at the first tolerances and says "AlmostSolved" where it meets only the reduced
# ones. Those are tightened to its usual standard of "Solved", so neither status is a loose one.
# Aiming at 1e-9 is slower in all, as more answers then fail our checks and are solved again.
_OPTIONS = {
    "verbose": False,
    "max_iter": 500,
    "max_threads": 1,  # on the many small blocks of a tiled program, two take four times as long
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
    "reduced_tol_gap_abs": 1e-8,
    "reduced_tol_gap_rel": 1e-8,
    "reduced_tol_feas": 1e-8,
    "reduced_tol_ktratio": 1e-6,
}
# Tried in turn where the iteration stalls, as it can on exponential and power cones.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.9, "min_switch_step_length": 1e-3},
    {
        "max_step_fraction": 0.7,
        "equilibrate_enable": False,
        "static_regularization_constant": 1e-10,
    },
)
# Tried before those on many relative entropies, where full steps mostly stall.
_SHORTER_STEPS = {"max_step_fraction": 0.9}, {"max_step_fraction": 0.8}
_MANY_ENTROPIES = 100
# For a program whose answers keep failing our checks. Its units are then taken from its solution,
# and Clarabel's own rescaling would spoil them.
_CAREFUL = {
    "equilibrate_enable": False,
    "iterative_refinement_reltol": 1e-15,
    "iterative_refinement_abstol": 1e-15,
    "iterative_refinement_stop_ratio": 1.5,
}
# The supernodal factorisation only pays in a large program.
_SMALL, _SMALL_NONZEROS = {"direct_solve_method": "qdldl"}, 60_000
_MANY_CONES = 200
_QUICK_NONZEROS = 2000  # so few are solved before anyone could press Ctrl-C
_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",  # the caller checks that a feasible point exists
    "MaxTime": "limit",
}


def solve(program: Program, settings: Settings, hessian: sparse.sparray | None = None) -> Solution:
    """With a `hessian` H, half of v·H·v is added to what is minimised."""
    import clarabel

    if program.integer.any():
        raise SolveError(
            f"Clarabel cannot solve a {program.problem_class}.",
            remedy="leave out `solver`, and one that can is chosen",
        )
    if (
        hessian is None
        and not settings.is_doubted
        and (squares := Squares(program)).hessian is not None
    ):
        # Any other verdict is left to the cones, as it needs their certificate.
        with suppress(Stalled):
            found = solve(squares.program, settings, squares.hessian)
            if found.status in ("optimal", "limit"):
                return found if found.values is None else squares.restored(found)
    arrangement, cones = _arrangement(program)
    matrix, constant = _with_bounds(arrangement @ program.matrix, program)
    cones.append(clarabel.NonnegativeConeT(len(constant)))
    constant, width = np.append(arrangement @ program.constant, constant), len(program.cost)
    exponential = sum(len(b.rows) for b in program.cones if b.cone.kind is Kind.EXPONENTIAL)
    is_fragile = hessian is None and exponential > _MANY_CONES and not settings.is_doubted
    if is_fragile and (idle := dependent_columns(matrix, program.cost)).size:
        matrix = sparse.vstack([matrix, sparse.eye_array(width, format="csr")[idle]], format="csc")
        constant = np.append(constant, np.zeros(len(idle)))
        cones.append(clarabel.ZeroConeT(len(idle)))
    quadratic = sparse.csc_array((width, width)) if hessian is None else hessian.tocsc()
    problem = quadratic, program.sense * program.cost, matrix, constant
    size = matrix.nnz + quadratic.nnz
    dense = sum(b.rows.size * b.rows.shape[1] for b in program.cones if b.cone.order)

    limits_steps = {"MaxIterations": "limit"} if "max_iter" in settings.options else {}
    spent = 0.0
    first = _SHORTER_STEPS if _entropies(program) > _MANY_ENTROPIES else ()
    for retry in (*first, *_RETRIES):
        retry = {**_SMALL, **retry} if size + dense < _SMALL_NONZEROS else retry
        job = partial(_run, (*problem, cones, _settings(settings, retry, spent)))
        found = job(threading.Event()) if size + dense < _QUICK_NONZEROS else interruptibly(job)
        spent += found.solve_time
        reported = str(found.status)
        status = "limit" if reported in limits_steps else _STATUSES.get(reported)
        values = np.array(found.x)
        duals = arrangement.T @ np.array(found.z)[: arrangement.shape[0]]
        if status == "optimal":
            objective = float(program.cost @ values) + program.offset
            return Solution(status, "clarabel", values, objective, duals=duals)
        if status is not None:
            certificate = {"unbounded": values, "infeasible": duals}.get(status)
            return Solution(status, "clarabel", certificate=certificate)
    stalled = Stalled(
        f"Clarabel stopped with the status {reported!r}.",
        because="the optimum may be infinite or not attained, or the feasible set has no interior",
        remedy="bound the decisions, or choose another `solver`",
    )
    stalled.last = Solution("limit", "clarabel", values, duals=duals)
    raise stalled


def _entropies(program: Program) -> int:
    """How many exponential cones have a second entry that varies."""
    lengths = np.diff(program.matrix.indptr)
    blocks = (block.rows for block in program.cones if block.cone.kind is Kind.EXPONENTIAL)
    return sum(int(np.count_nonzero(lengths[rows[:, 1]])) for rows in blocks)


def _run(arguments: tuple[Any, ...], stop: threading.Event) -> Any:
    import clarabel

    try:
        solver = clarabel.DefaultSolver(*arguments)
    except Exception as error:  # it has no class of its own
        if not str(error).startswith("Bad settings"):
            raise
        raise _bad_option(str(error)) from error
    solver.set_termination_callback(lambda _info: stop.is_set())
    return solver.solve()


def _settings(settings: Settings, retry: dict[str, Any], spent: float) -> Any:
    import clarabel

    chosen = clarabel.DefaultSettings()
    if settings.time_limit is not None:
        chosen.time_limit = max(settings.time_limit - spent, 0.0)
    care = _CAREFUL if settings.is_doubted else {}
    for name, value in {**_OPTIONS, **care, **retry, **settings.options}.items():
        try:
            setattr(chosen, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise _bad_option(f"{name}={value!r}") from error
    return chosen


def _bad_option(culprit: str) -> ModelError:
    return ModelError(
        "Clarabel does not accept an option.",
        where=culprit,
        remedy="check its name, type and value against clarabel.DefaultSettings()",
    )


def _arrangement(program: Program) -> tuple[sparse.csr_array, list[Any]]:
    """The map from the program's rows to Clarabel's, in which each cone is one run."""
    import clarabel

    equalities = np.flatnonzero(program.equality)
    inequalities = np.flatnonzero(program.linear & ~program.equality)
    cones = [clarabel.ZeroConeT(len(equalities)), clarabel.NonnegativeConeT(len(inequalities))]
    order = np.concatenate([equalities, inequalities, *(b.rows.ravel() for b in program.cones)])
    diagonal = np.ones(len(order))
    parts: list[tuple[Floats, Integers, Integers]] = [(diagonal, np.arange(len(order)), order)]
    start = len(equalities) + len(inequalities)
    for block in program.cones:
        count, size = block.rows.shape
        if block.cone.is_quadratic:
            cones += [clarabel.SecondOrderConeT(size)] * count
        elif block.cone.kind is Kind.POWER:
            cones += [clarabel.PowerConeT(block.cone.exponent)] * count
        elif block.cone.kind is Kind.EXPONENTIAL:
            cones += [clarabel.ExponentialConeT()] * count
        elif block.cone.kind is Kind.SEMIDEFINITE:
            # Clarabel reads the upper triangle by columns, with √2 off the diagonal.
            cones += [clarabel.PSDTriangleConeT(block.cone.order)] * count
            (above, right), run = block.cone.places, slice(start, start + count * size)
            by_columns = np.lexsort((above, right))
            order[run] = block.rows[:, by_columns].ravel()
            diagonal[run] = np.tile(np.where(above == right, 1.0, np.sqrt(2))[by_columns], count)
        else:
            raise unknown(block.cone)
        if block.cone == ROTATED:
            # x·y ≥ ‖z‖² is the second-order cone on ((x + y)/2, (x − y)/2, z).
            heads, half = start + size * np.arange(count), np.full(count, 0.5)
            diagonal[heads], diagonal[heads + 1] = 0.5, -0.5
            parts += [(half, heads, block.rows[:, 1]), (half, heads + 1, block.rows[:, 0])]
        start += count * size
    if len(parts) == 1:
        return sparse.csr_array(
            (diagonal, order, np.arange(len(order) + 1)), (len(order),) * 2
        ), cones
    data, rows, columns = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return sparse.csr_array((data, (rows, columns)), (len(order), len(order))), cones


def _with_bounds(rows: sparse.csr_array, program: Program) -> tuple[sparse.csc_array, Floats]:
    """Clarabel's matrix, which is minus ours with a row per bound, and those rows' constants."""
    below, above = (np.flatnonzero(np.isfinite(side)) for side in (program.lower, program.upper))
    count = len(below) + len(above)
    arrays = (
        np.concatenate([-rows.data, -np.ones(len(below)), np.ones(len(above))]),
        np.concatenate([rows.indices, below, above]),
        np.append(rows.indptr, rows.nnz + 1 + np.arange(count)),
    )
    matrix = sparse.csr_array(arrays, (rows.shape[0] + count, rows.shape[1])).tocsc()
    return matrix, np.append(-program.lower[below], program.upper[above])
