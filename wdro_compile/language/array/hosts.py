"""Make pandas, scipy and sympy leave their operations with an array to the array."""

from __future__ import annotations

import dis
import sys
from collections.abc import Callable
from functools import cache, wraps
from types import FrameType
from typing import Any

import sympy as sp

from wdro_compile.data.samples import is_pandas
from wdro_compile.errors import ModelError
from wdro_compile.language.array.shaped import Shaped
from wdro_compile.language.comparable import as_series
from wdro_compile.language.conversion import for_pandas, package
from wdro_compile.language.expressions import is_vector
from wdro_compile.language.operand import objects, operand


class NotScalarError(ModelError, sp.SympifyError):
    """Sympy's operators catch this, and let the array answer."""

    def __init__(self, given: Shaped) -> None:
        super().__init__(
            f"sympy takes single expressions, not an array with the axes {given.axes}.",
            remedy="write ==, np.maximum, np.exp and the like, which act on each entry, or reduce "
            "the array with .sum() or .max()",
        )


def as_objects(given: Shaped, caller: FrameType) -> Any:
    """What `np.asarray` gives: the sympy expressions, in the order that the caller needs."""
    if caller.f_globals.get("__name__", "").startswith("scipy.sparse"):
        return objects([given]).reshape(())  # which tells scipy to defer to us
    if package(caller) != "pandas":
        return operand(given).entries
    if any(given.axes.labels) and (given.ndim > 1 or caller.f_code.co_name != "dot"):
        raise ModelError(
            "pandas would pair an array with labels by position.",
            remedy="use the operators + - * / and @, or pass x.without_labels()",
        )
    return for_pandas(operand(given), caller)


def is_membership_test(caller: FrameType) -> bool:
    """Whether `==` was called by `in`, which looks for an array and does not state an equation."""
    return caller.f_code.co_code[caller.f_lasti] == dis.opmap["CONTAINS_OP"]


def let_pandas_defer() -> None:
    """Pandas honours `__pandas_priority__` in every operator but @, where it would expand the
    array and return a Series that cannot be compared. A vector's Series is made comparable."""
    if pandas := sys.modules.get("pandas"):
        _defer_products(pandas.Series)
        _defer_products(pandas.DataFrame)


@cache
def _defer_products(kind: Any) -> None:
    original: Callable[..., Any] = kind.dot

    @wraps(original)
    def dot(self: Any, other: Any) -> Any:
        product = getattr(other, "__rmatmul__", None) if isinstance(other, Shaped) else None
        if product:
            return product(self)
        found = original(self, other)
        return as_series(found) if is_vector(other) and is_pandas(found, "Series") else found

    kind.dot = dot
