"""Read the host's decisions back, and say where the block's value is not the truth."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from wdro_compile.algebra.polynomial import Variable
from wdro_compile.embedding.compilation import Compilation
from wdro_compile.embedding.host_bounds import analysed
from wdro_compile.embedding.ranges import host_range
from wdro_compile.embedding.statement import Statement
from wdro_compile.errors import SolveError, WdroError
from wdro_compile.language.recourse import Recourse
from wdro_compile.results.point import Point
from wdro_compile.solve.chance_check import check_chances
from wdro_compile.solve.outcome import Outcome

# What solvers achieve with their default tolerances, with room for errors to add up.
_RELATIVE, _ABSOLUTE = 1e-5, 1e-6
_CHANGED = "the model has changed since it was solved"


def current_point(
    statement: Statement,
    compilation: Compilation,
    expressions: Mapping[str, Any],
    radii: Sequence[float],
    is_bound: bool,
) -> Point:
    """The statement at the values that the host's variables and parameters have now."""
    model = analysed(statement, radii, compilation.premises)
    decisions = {}
    for decision in model.decisions:
        name = statement.names[decision.symbol]
        value = pyo.value(expressions[name], exception=False)
        if value is None:
            raise SolveError(
                "a part of the Pyomo model has no value.",
                where=f"{name}: {expressions[name]}",
                because="the model has not been solved, or has no optimum; it is unbounded if its "
                f"objective pushes the block's value {'up' if compilation.side > 0 else 'down'}",
                remedy="solve it and check the termination condition, or give the variable a value",
            )
        low, high = model.region.limits(decision)
        allowed = min(max(round(value) if decision.symbol.is_integer else value, low), high)
        # A solver oversteps by its tolerance. Beyond that, only a symbol's own domain must hold.
        if _is_close(value, allowed):
            value = allowed
        elif not _is_admitted(decision, value):
            raise SolveError(
                "a value is ruled out by its symbol's assumptions.",
                where=f"{name} = {value}",
                remedy="solve the model with the block active, or drop the assumption",
            )
        decisions[decision.symbol] = float(value)
    return Point(model, decisions, is_bound=is_bound)


def true_value(statement: Statement, point: Point) -> float:
    try:
        return point.number(statement.quantity)
    except WdroError as error:
        if statement.written.has(Recourse):
            error.add_note(
                "The model's solver may have missed the feasibility of a second stage by its "
                "tolerance. Give the second stage a shortage at a high price, or tighten that."
            )
        raise


def gap(compilation: Compilation, claimed: float, truth: float) -> float:
    """How far the block's value lies on the safe side of the truth, beyond a solver's error."""
    return 0.0 if _is_close(claimed, truth) else compilation.side * (claimed - truth)


def doubts(
    statement: Statement, compilation: Compilation, point: Point, claimed: float, truth: float
) -> Iterator[str]:
    """Why the block's value should not be taken for the truth."""
    distance = gap(compilation, claimed, truth)
    facts = f"the block's value is {claimed:.8g}, but the term is {truth:.8g} at these decisions"
    if distance < 0:
        yield f"{facts}: {_why_unsafe(point)}"
    elif distance > 0 and not statement.is_relation:
        way = "down" if compilation.side > 0 else "up"
        yield f"{facts}: the model leaves it slack, and it is only a bound until pushed {way}"


def outdated(compilation: Compilation, expressions: Mapping[str, Any]) -> Iterator[str]:
    """The premises that the host has given up since, and that the block holds it to."""
    for premise in compilation.premises:
        low, high = host_range(expressions[premise.name])
        if low < premise.edge if premise.side > 0 else high > premise.edge:
            yield (
                f"the block enforces {premise}, which it was compiled with and which the model "
                "no longer asks for: build the block anew to use the wider bound"
            )


def _why_unsafe(point: Point) -> str:
    decisions = {decision: point.decisions[decision.symbol] for decision in point.model.decisions}
    try:
        check_chances(point.model, Outcome("optimal", "the host's", decisions=decisions))
    except SolveError as error:
        return f"{_CHANGED}, or {error}"
    if point.model.chances:
        return (
            "they meet the constraint only to within a solver's tolerance, and their last digits "
            "decide whether a sample on the boundary is safe"
        )
    return f"{_CHANGED}, or does not enforce the block"


def _is_admitted(decision: Variable, value: float) -> bool:
    is_fraction = decision.symbol.is_integer and value % 1
    return decision.domain.low <= value <= decision.domain.high and not is_fraction


def _is_close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
