"""Analyse a statement with as few of the host's bounds as it needs.

The host's bounds may change later. So each one that the analysis is told becomes a constraint of
the block, and one too many would restrict the host for nothing.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import pyomo.environ as pyo
import sympy as sp

from wdro_compile.analysis.model import Model, analyse
from wdro_compile.embedding.ranges import host_range
from wdro_compile.embedding.statement import Statement
from wdro_compile.errors import ModelError
from wdro_compile.pieces.covered import cell_count

_MOST_TRIALS = 16  # each is one more analysis
_NEEDS_BOUNDS = (
    "In a WorstCaseBlock, signs and bounds come from the symbols' assumptions, from the bounds of "
    "Pyomo variables and from the domains of mutable parameters."
)
_NEEDS_NUMBERS = (
    "In a WorstCaseBlock, mutable parameters and fixed variables count as decisions, as they can "
    "change. This term compiles with numbers in their place: bind={symbol: pyo.value(component)}."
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


def conditions_of(statement: Statement, premises: Sequence[Premise]) -> list[Any]:
    symbols = {name: symbol for symbol, name in statement.names.items()}
    return [
        (sp.Ge if side > 0 else sp.Le)(symbols[name], edge, evaluate=False)
        for name, side, edge in premises
    ]


def analysed(statement: Statement, radii: Sequence[float], premises: Sequence[Premise]) -> Model:
    likeliest, *others = statement.declarations(radii, conditions_of(statement, premises))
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
    found: list[tuple[Model, list[Premise]]] = []
    for premises in _ever_more(statement, expressions):
        try:
            found.append((analysed(statement, radii, premises), premises))
        except ModelError as error:
            refusal = error
        if found and not cell_count(found[-1][0].summands):
            break
    if not found:
        for hint in _hints(statement, radii, expressions):
            refusal.add_note(hint)
        raise refusal
    model, premises = min(found, key=lambda pair: cell_count(pair[0].summands))
    for group in [*dict.fromkeys(premise.group for premise in premises)][:_MOST_TRIALS]:
        fewer = [premise for premise in premises if premise.group != group]
        with suppress(ModelError):
            freer = analysed(statement, radii, fewer)
            if cell_count(freer.summands) <= cell_count(model.summands):
                model, premises = freer, fewer
    return model, premises


def _ever_more(statement: Statement, expressions: Mapping[str, Any]) -> Iterator[list[Premise]]:
    yield []
    bounds = _bounds(statement, expressions)
    yield [bound._replace(edge=0.0) for bound in bounds if bound.side * bound.edge >= 0]
    yield bounds


def _bounds(statement: Statement, expressions: Mapping[str, Any]) -> list[Premise]:
    return [
        Premise(name, side, edge)
        for name in statement.names.values()
        for side, edge in zip((1, -1), host_range(expressions[name]), strict=True)
        if math.isfinite(edge)
    ]


def _hints(
    statement: Statement, radii: Sequence[float], expressions: Mapping[str, Any]
) -> Iterator[str]:
    """The changes to the host that would let a refused statement compile."""
    with suppress(ModelError):
        sides = (1, 1.0), (-1, 2.0)
        names = statement.names.values()
        analysed(statement, radii, [Premise(name, *side) for name in names for side in sides])
        yield _NEEDS_BOUNDS
    values = {n: pyo.value(e, exception=False) for n, e in expressions.items() if pyo.is_fixed(e)}
    frozen = statement.with_numbers({n: float(v) for n, v in values.items() if v is not None})
    with suppress(ModelError):
        analysed(frozen, radii, _bounds(frozen, expressions))
        yield _NEEDS_NUMBERS
