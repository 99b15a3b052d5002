"""Linear and mixed-integer linear programs, passed to HiGHS as arrays."""

import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wdro_compile.backends.interrupt import interruptibly
from wdro_compile.backends.solution import Settings, Solution, Status
from wdro_compile.conic.dual import dual
from wdro_compile.conic.program import Program
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.tolerances import SOLVER_ACCURACY

_QUICK_NONZEROS = 20_000
_DUAL_NONZEROS, DENSE_ROW = 5000, 5  # below which the dual is no quicker
_ZOOM = 2.0**22
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": SOLVER_ACCURACY,
    "dual_feasibility_tolerance": SOLVER_ACCURACY,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": SOLVER_ACCURACY,
    "mip_abs_gap": SOLVER_ACCURACY,
    "small_matrix_value": 1e-12,
    # These two solve smaller MILPs, which takes up to two thirds of a search that ends early.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}
# Presolve's aggregator takes quadratic time beside dense columns, and does not read the clock.
_MANY_ROWS, _LIGHT_PRESOLVE = 100_000, {"presolve_rule_off": 1 << 12}
# Tried in turn where the dual simplex method ends without a verdict. Strategy 4 is the primal one.
_OTHER_ALGORITHMS = ("solver", "ipm"), ("simplex_strategy", 4)
_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",  # the caller checks that a feasible point exists
    "kTimeLimit": "limit",
    "kIterationLimit": "limit",
    "kSolutionLimit": "limit",
    "kMemoryLimit": "limit",
    "kObjectiveBound": "limit",
    "kObjectiveTarget": "limit",
    "kInterrupt": "limit",
}


def solve(program: Program, settings: Settings) -> Solution:
    if program.cones:
        raise SolveError(
            f"HiGHS cannot solve a {program.problem_class}.",
            where=program.cones[0].label.source,
            remedy="leave out `solver`, and one that can is chosen",
        )
    if not (settings.is_doubted or settings.options) and _has_shorter_dual(program):
        remaining = settings.countdown()
        with suppress(SolveError):
            if found := _by_dual(program, settings):
                return found
        settings = remaining()
    if len(program.constant) > _MANY_ROWS and not program.integer.any():
        settings = replace(settings, options={**_LIGHT_PRESOLVE, **settings.options})
    # HiGHS ignores costs below its tolerance, such as a very light sample's, unless magnified.
    zoom = _ZOOM if settings.is_doubted and not program.integer.any() else 1.0
    highs = loaded(replace(program, cost=zoom * program.cost), configured(settings))
    run(highs, program)
    found = solution(highs, program)
    return found if found.duals is None else replace(found, duals=found.duals / zoom)


def _has_shorter_dual(program: Program) -> bool:
    """A column in one row, such as a sample's excess, is a mere bound in the dual."""
    matrix = program.matrix
    if program.integer.any() or matrix.nnz < max(_DUAL_NONZEROS, DENSE_ROW * matrix.shape[0]):
        return False
    return bool(2 * np.count_nonzero(np.bincount(matrix.indices) > 1) < matrix.shape[0])


def _by_dual(program: Program, settings: Settings) -> Solution | None:
    """None leaves it to the program itself to tell infeasible from unbounded."""
    mirror = dual(program, {})
    run(highs := loaded(mirror, configured(settings)), mirror)
    found = solution(highs, mirror)
    if found.values is None or found.duals is None:
        return Solution("limit", "highs") if found.status == "limit" else None
    values = np.where((program.upper == 0) & (program.lower != 0), -found.duals, found.duals)
    objective, duals = float(program.cost @ values) + program.offset, found.values
    return Solution("optimal", "highs", values, objective, duals=duals[: len(program.constant)])


def run(highs: Any, program: Program) -> None:
    """Solve what is loaded. A long solve pays a little for being open to Ctrl-C."""

    def attempts() -> None:
        if highs.getOptionValue("threads")[1]:
            highs.resetGlobalScheduler(True)  # or it refuses another number than the last
        highs.run()
        # Presolve has been seen to call an unbounded program infeasible, and a bounded one either.
        if _STATUSES.get(highs.getModelStatus().name) in (None, "infeasible", "unbounded"):
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.run()
        for name, value in _OTHER_ALGORITHMS:
            if highs.getModelStatus().name in _STATUSES:
                break
            _, usual = highs.getOptionValue(name)
            highs.clearSolver()
            highs.setOptionValue(name, value)
            highs.run()
            highs.setOptionValue(name, usual)

    def watched(stop: threading.Event) -> None:
        def check(event: Any) -> None:
            if stop.is_set():
                event.interrupt()

        callbacks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
        for callback in callbacks:
            callback.subscribe(check)
        try:
            attempts()
        finally:
            for callback in callbacks:
                callback.unsubscribe(check)
            highs.resetGlobalScheduler(False)  # its workers belong to this thread

    if program.integer.any() or program.matrix.nnz > _QUICK_NONZEROS:
        interruptibly(watched)
    else:
        attempts()


def configured(settings: Settings) -> Any:
    """An empty `highspy.Highs` with these settings."""
    import highspy

    highs = highspy.Highs()
    limit = {} if settings.time_limit is None else {"time_limit": float(settings.time_limit)}
    for name, value in {**_OPTIONS, **limit, **settings.options}.items():
        try:
            is_accepted = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
        except TypeError:
            is_accepted = False
        if not is_accepted:
            raise ModelError(
                "HiGHS does not accept an option.",
                where=f"{name}={value!r}",
                remedy="check its name and type against the HiGHS manual",
            )
    return highs


def loaded(program: Program, highs: Any) -> Any:
    """The `highspy.Highs`, now with the program as a minimisation without its offset."""
    import highspy

    matrix = program.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.sense * program.cost,
        program.lower,
        program.upper,
        -program.constant,
        np.where(program.equality, -program.constant, np.inf),
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS rejects the sizes of the program's coefficients.")
    return highs


def solution(highs: Any, program: Program) -> Solution:
    reported = highs.getModelStatus()
    status = _STATUSES.get(reported.name)
    if status is None:
        raise SolveError(
            f"HiGHS stopped with the status {highs.modelStatusToString(reported)!r}.",
            because="none of its algorithms reached a verdict",
            remedy="remove very large or very small constants, or choose another `solver`",
        )
    if status in ("infeasible", "unbounded"):
        return Solution(status, "highs")
    info, found = highs.getInfo(), highs.getSolution()
    is_mixed = program.integer.any()
    bound = program.sense * info.mip_dual_bound + program.offset if is_mixed else None
    if status == "limit" and info.primal_solution_status != 2:  # 2 is "feasible"
        return Solution(status, "highs", bound=bound)
    values = np.array(found.col_value)
    duals = np.array(found.row_dual) if status == "optimal" and not is_mixed else None
    objective = float(program.cost @ values) + program.offset
    return Solution(status, "highs", values, objective, bound, duals)
