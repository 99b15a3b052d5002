"""What Pyomo's interfaces hide about particular solvers, read from the solvers' own objects.

Each function does nothing for an interface that lacks the attributes it looks for.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyomo.contrib.solver.solvers.gurobi.gurobi_direct import GurobiDirect
from pyomo.contrib.solver.solvers.gurobi.gurobi_persistent import GurobiPersistent

from wdro_compile.backends.interrupt import handler_kept

CTRL_C = "ctrlC"

_CPLEX_CTRL_C = {13, 113, 114}
# Limits on iterations, time, the objective, solutions, nodes, memory and work.
_CPLEX_LIMITS = {10, 11, 12, 21, 22, 25, 104, 105, 106, 107, 108, 111, 112, 131, 132}
# On time, nodes, iterations, the gap, solutions, memory and work.
_XPRESS_LIMITS = {1, 3, 4, 5, 6, 8, 14}


def true_condition(solver: Any, family: str, condition: str, message: str = "") -> str:
    """Why the solver stopped, where Pyomo reports Ctrl-C or a limit as an error or as unknown."""
    own = _own_model(solver)
    if family == "cplex" and own is not None:
        status = own.solution.get_status()
        if status in _CPLEX_CTRL_C or status in _CPLEX_LIMITS:
            return CTRL_C if status in _CPLEX_CTRL_C else "maxEvaluations"
    if family == "xpress" and own is not None and condition != "optimal":
        return "maxEvaluations" if own.attributes.stopstatus in _XPRESS_LIMITS else condition
    is_interrupted = condition == "interrupted" or "terminated by the user" in message
    if family in ("gurobi", "scip") and is_interrupted:
        return "interrupted" if has_callback(solver) else CTRL_C
    return condition


def has_callback(solver: Any) -> bool:
    """Whether code of the user's runs during the solve. It may print, and may stop the solver."""
    return bool(getattr(solver, "_callback", None))


def keep_environment(solver: Any) -> None:
    """Once it is collected, appsi's Gurobi would close the environment of the user's own models."""
    if hasattr(solver, "_num_instances"):
        solver._num_instances += 1


def for_cones(solver: Any) -> Any:
    """The newest direct interface to Gurobi is for linear rows only, so its sibling stands in."""
    if not isinstance(solver, GurobiDirect):
        return solver
    sibling = GurobiPersistent()
    for name in GurobiDirect.CONFIG:
        sibling.config[name] = solver.config[name]
    return sibling


@contextmanager
def prepared(solver: Any, family: str, is_quiet: bool) -> Iterator[None]:
    """Surround a solve with what this solver needs."""
    with ExitStack() as stack:
        if family == "xpress":
            problems: list[Any] = []

            def stop() -> None:
                problem = problems[-1] if problems else _own_model(solver)
                if problem is not None:
                    problem.interrupt()

            stack.enter_context(
                _before(solver, "_apply_solver_controls", lambda own, *_: problems.append(own))
            )
            stack.enter_context(handler_kept(stop))
        if family == "highs":
            import highspy

            highspy.Highs.resetGlobalScheduler(True)  # or a change of `threads` is refused
            if is_quiet:  # it prints a banner before it gets any option
                silence = "log_to_console", False
                stack.enter_context(
                    _before(
                        solver, "add_block", lambda *_: _own_model(solver).setOptionValue(*silence)
                    )
                )
        yield


def _own_model(solver: Any) -> Any:
    own = getattr(solver, "_solver_model", None)
    return getattr(solver, "_cplex_model", None) if own is None else own


@contextmanager
def _before(solver: Any, name: str, action: Callable[..., Any]) -> Iterator[None]:
    """Call `action` with the arguments of each call of a method of this one object."""
    if (method := getattr(solver, name, None)) is None:
        yield
        return

    def both(*arguments: Any) -> Any:
        action(*arguments)
        return method(*arguments)

    setattr(solver, name, both)
    try:
        yield
    finally:
        delattr(solver, name)
