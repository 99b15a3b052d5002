"""Constraints as they were stated: relations between arrays stay whole."""

from collections.abc import Callable, Iterator
from types import GeneratorType
from typing import Any, NamedTuple

import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation, as_array
from wdro_compile.language.expressions import AllOf, is_vector, relations, vector_equation
from wdro_compile.language.operand import Operand, objects


class BothWays(NamedTuple):
    """An equation as two inequalities. Raising its right side loosens the first."""

    at_most: Any
    at_least: Any


class ByEntry(list[Any]):
    """A constraint for each entry of a relation between vectors."""

    table: Operand  # the same constraints, with the relation's shape and labels


def stated(value: Any, role: str) -> Iterator[Any]:
    """The relations in any nesting of lists."""
    if isinstance(value, Relation):
        yield value
    elif isinstance(value, list | tuple | GeneratorType):
        for item in value:
            yield from stated(item, role)
    else:
        yield from relations(value, role)


def always(worst_outcome: Callable[[Any], Any], value: Any) -> Any:
    """Constraints that keep the worst excess of each relation from being positive."""

    def bounded(excess: Any) -> Any:
        if isinstance(excess, Array) and (infinities := excess.coefficients.infinities).any():
            finite = Array(excess.coefficients.without_infinities(), excess.axes)
            return worst_outcome(finite) <= -infinities.reshape(excess.shape)
        term = worst_outcome(excess)
        return term <= 0 if isinstance(term, Array) else sp.Le(term, 0, evaluate=False)

    if isinstance(value, sp.Eq) and any(map(is_vector, value.args)):
        value = vector_equation(value)
    if isinstance(value, AllOf) and value.table is not None and value.table.entries.size > 1:
        each = ByEntry(
            entry if entry is sp.true else always(worst_outcome, entry)
            for entry in value.table.entries.flat
        )
        each.table = Operand(objects(each).reshape(value.table.shape), value.table.axes)
        return each
    found = []
    for relation in stated(value, "what must always hold"):
        if isinstance(relation, Relation) and not relation.is_strict:
            excess, is_equality = -as_array(relation.slack), relation.is_equality
        elif isinstance(relation, sp.Le | sp.Ge | sp.Eq):
            is_equality = isinstance(relation, sp.Eq)
            excess = (relation.lhs - relation.rhs) * (-1 if isinstance(relation, sp.Ge) else 1)
        else:
            raise ModelError(
                "what must always hold is not an inequality or an equation.",
                where=relation,
                remedy="write <=, >= or ==; for an event, bound its probability instead",
            )
        found.append(
            BothWays(bounded(excess), bounded(-excess)) if is_equality else bounded(excess)
        )
    return found[0] if len(found) == 1 else found
