"""Analyse a statement with as few of the host's bounds as it needs.

The host's bounds may change later. So each one that the analysis is told becomes a constraint of
the block, and one too many would restrict the host for nothing.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pyomo.environ as pyo
import sympy as sp
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from wdro_compile.algebra.interval import Interval
from wdro_compile.analysis.model import Model, analyse
from wdro_compile.embedding.statement import Statement
from wdro_compile.errors import ModelError

_MOST_TRIALS = 16  # each is one more analysis
_HINT = (
    "In a WorstCaseBlock, signs and bounds come from the symbols' assumptions, from the bounds of "
    "Pyomo variables and from the domains of mutable parameters."
)


class Premise(NamedTuple):
    """side · expression ≥ side · edge, for the bound expression with this name."""

    name: str
    side: int
    edge: float

    @property
    def group(self) -> tuple[str, int]:
        """The same for the members of one vector or component."""
        return self.name.partition("[")[0], self.side

    def __str__(self) -> str:
        return f"{self.name} {'>=' if self.side > 0 else '<='} {self.edge:g}"


def analysed(statement: Statement, radii: Sequence[float], premises: Sequence[Premise]) -> Model:
    symbols = {name: symbol for symbol, name in statement.names.items()}
    conditions = [
        (sp.Ge if side > 0 else sp.Le)(symbols[name], edge, evaluate=False)
        for name, side, edge in premises
    ]
    likeliest, *others = statement.declarations(radii, conditions)
    try:
        return analyse(likeliest)
    except ModelError:
        for declaration in others:
            with suppress(ModelError):
                return analyse(declaration)
        raise


def with_fewest_premises(
    statement: Statement, radii: Sequence[float], expressions: Mapping[str, Any]
) -> tuple[Model, list[Premise]]:
    """Try none, then the signs, then the bounds, and drop the groups that were not needed."""
    with suppress(ModelError):
        return analysed(statement, radii, []), []
    bounds = [
        Premise(name, side, edge)
        for name, expression in expressions.items()
        for side, edge in zip((1, -1), host_range(expression), strict=True)
        if math.isfinite(edge)
    ]
    premises = [bound._replace(edge=0.0) for bound in bounds if bound.side * bound.edge >= 0]
    try:
        model = analysed(statement, radii, premises)
    except ModelError:
        model, premises = _with_hint(statement, radii, bounds), bounds
    for group in [*dict.fromkeys(premise.group for premise in premises)][:_MOST_TRIALS]:
        fewer = [premise for premise in premises if premise.group != group]
        with suppress(ModelError):
            model, premises = analysed(statement, radii, fewer), fewer
    return model, premises


def host_range(expression: Any) -> Interval:
    """Where the host keeps an expression now. Being fixed is no bound, and nor is a value."""
    if pyo.is_potentially_variable(expression):
        return _interval(*compute_bounds_on_expr(expression, ignore_fixed=True))
    value = pyo.value(expression, exception=False)
    signed = Interval() if value is None else Interval(high=0.0) if value < 0 else Interval(0.0)
    if not expression.is_parameter_type():
        return signed
    return signed.meet(_interval(*expression.parent_component().domain.bounds()))


def _interval(low: float | None, high: float | None) -> Interval:
    return Interval(
        -math.inf if low is None else float(low), math.inf if high is None else float(high)
    )


def _with_hint(statement: Statement, radii: Sequence[float], bounds: Sequence[Premise]) -> Model:
    try:
        return analysed(statement, radii, bounds)
    except ModelError as error:
        error.add_note(_HINT)
        raise error from None
