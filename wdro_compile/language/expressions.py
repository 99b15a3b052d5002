"""Turn what a user passes into sympy objects. Text is refused, never parsed."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cmp_to_key
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from wdro_compile.data.samples import real_number
from wdro_compile.errors import ModelError


def is_vector(value: Any) -> bool:
    """Whether this is a `Vector`, which the modules that it is built from cannot import."""
    return isinstance(value, sp.MatrixBase) and hasattr(value, "entrywise")


def is_array(value: Any) -> bool:
    """The same for an `Array`."""
    return hasattr(type(value), "without_labels")


def scalar(value: Any, role: str) -> sp.Expr:
    """One sympy expression. A matrix or array with one entry counts as that entry."""
    if is_array(value) and value.size == 1:
        value = value.entries()[0]
    if isinstance(value, sp.MatrixBase | np.ndarray) and np.prod(value.shape) == 1:
        value = value.flat()[0] if isinstance(value, sp.MatrixBase) else value.item()
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        return value
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return sp.Integer(int(value))
    number = None if isinstance(value, sp.Basic) else real_number(value)
    if number is not None:
        return sp.Float(number) if number else sp.S.Zero
    if isinstance(value, str):
        remedy = "build it from sympy symbols; text is never parsed"
    elif isinstance(value, Iterable) or getattr(value, "is_Matrix", False):
        remedy = "reduce it to one with sum(...), .dot(...) or wd.Max(...)"
    else:
        remedy = "build it from sympy symbols and numbers"
    raise ModelError(f"{role} must be one expression.", where=repr(value), remedy=remedy)


def times(number: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """`number * factor` for a finite number other than 0, without sympy's slow checks."""
    if number is sp.S.One:
        return factor
    return sp.Mul(number, factor, evaluate=not factor.is_Symbol)


def sum_of(terms: Sequence[sp.Expr]) -> sp.Expr:
    """`sp.Add(*terms)`. Multiples of distinct symbols only need to be put in sympy's order."""
    if len(terms) == 1:
        return terms[0]
    numbers = [term for term in terms if term.is_Number]
    others = [term for term in terms if not term.is_Number]
    factors = {term.as_coeff_Mul()[1] for term in others}
    is_linear = len(factors) == len(others) and all(factor.is_Symbol for factor in factors)
    if not is_linear or len(numbers) > 1 or not all(0 < abs(float(n)) < math.inf for n in numbers):
        return sp.Add(*terms)
    return sp.Add(*numbers, *sorted(others, key=cmp_to_key(sp.Basic.compare)), evaluate=False)


def symbols_in(value: Any, role: str) -> tuple[sp.Symbol, ...]:
    """The distinct symbols in one symbol, a vector, or any nesting of sequences of them."""
    found = tuple(_leaves(value))
    wrong = next((item for item in found if not isinstance(item, sp.Symbol)), None)
    if wrong is not None or not found:
        raise ModelError(
            f"{role} must be a symbol, a vector or a sequence of symbols.",
            where=repr(value if wrong is None else wrong),
            remedy="create them with sp.Symbol, sp.symbols, wd.array or wd.vector",
        )
    if len(set(found)) < len(found):
        repeated = next(symbol for symbol in found if found.count(symbol) > 1)
        raise ModelError(f"{role} lists a symbol twice.", where=repeated, remedy="list it once")
    return found


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, set | frozenset):
        raise ModelError("a set of symbols has no order.", where=value, remedy="pass a list")
    if isinstance(value, sp.MatrixBase):
        yield from value.flat()
    elif is_array(value):
        yield from value.entries()
    elif isinstance(value, Iterable) and not isinstance(value, str | bytes):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(item)
    else:
        yield value


def relations(value: Any, role: str) -> tuple[Boolean, ...]:
    """The scalar conditions in any nesting of lists, `And` and relations between matrices."""
    return () if value is None else tuple(_conditions(value, role))


def _conditions(value: Any, role: str) -> Iterator[Boolean]:
    if isinstance(value, bool | np.bool_):
        raise ModelError(
            f"{role} contains Python's {value}, not a relation.",
            because="`==` and `!=` compare the form of sympy expressions, and give a plain bool",
            remedy="write sp.Eq(left, right); for vectors, numpy arrays and Series, write "
            "[sp.Eq(gap, 0) for gap in left - right]",
        )
    if is_array(value):
        raise _not_relations(value, role)
    if isinstance(value, sp.And):
        yield from _conditions(value.args, role)
    elif isinstance(value, sp.Contains) and isinstance(value.args[1], sp.Interval):
        yield from _conditions(value.args[1].as_relational(value.args[0]), role)
    elif isinstance(value, sp.Eq) and any(map(is_vector, value.args)):
        yield from _conditions(vector_equation(value), role)
    elif isinstance(value, sp.Eq) and any(map(_has_entries, value.args)):
        for left, right in _paired(value):
            yield sp.Eq(left, right, evaluate=False)
    elif isinstance(value, Boolean) and not isinstance(value, sp.Symbol):
        if value is not sp.true:
            yield value
    elif isinstance(value, set | frozenset):
        yield from _conditions(sorted(value, key=str), role)
    elif isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        for item in value:
            yield from _conditions(item, role)
    else:
        raise _not_relations(value, role)


def vector_equation(equation: sp.Eq) -> Any:
    """The equations between the entries of its sides, which pair by label."""
    sides: list[Any] = [dict(s.items()) if isinstance(s, sp.Dict) else s for s in equation.args]
    return np.equal(*sides)


def _not_relations(value: Any, role: str) -> ModelError:
    return ModelError(
        f"{role} must consist of relations.",
        where=repr(value),
        remedy="compare expressions with <=, >= or sp.Eq",
    )


def _has_entries(value: sp.Basic) -> bool:
    return isinstance(value, sp.MatrixBase | sp.NDimArray | sp.Tuple)


def _paired(equation: sp.Eq) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    left, right = (list(_leaves(side)) for side in equation.args)
    size = max(len(left), len(right))
    if {len(left), len(right)} - {1, size}:
        raise ModelError(
            f"the sides of an equation have {len(left)} and {len(right)} entries.",
            where=equation,
            remedy="give both sides the same size",
        )
    return zip(left * (size // len(left)), right * (size // len(right)), strict=True)


class AllOf(sp.And):
    """The relations between the entries of two vectors, kept in order and not simplified."""

    table: Any = None  # the same relations as an `Operand`, which has their shape and labels

    def __new__(cls, *conditions: Any, **_options: Any) -> Any:
        if any(condition is sp.false for condition in conditions):
            return sp.false
        kept = [condition for condition in conditions if condition is not sp.true]
        if not kept:
            return sp.true
        conjunction = sp.Basic.__new__(cls, *kept)
        conjunction._argset = frozenset(kept)
        return conjunction

    @classmethod
    def of_table(cls, table: Any) -> Any:
        conjunction = cls(*table.entries.flat)
        if isinstance(conjunction, AllOf):
            conjunction.table = table
        return conjunction

    @property
    def args(self) -> tuple[Any, ...]:
        return tuple(self._args)

    def __iter__(self) -> Iterator[Any]:
        yield from self._args

    def __bool__(self) -> bool:
        raise ModelError(
            "a relation between vectors has no truth value.",
            because="`a <= x <= b`, `and` and `or` would silently drop one of the relations",
            remedy="list them, as in [a <= x, x <= b], or join them with & and |; for a maximum "
            "write wd.Max, and put a vector on the left of < and >",
        )
