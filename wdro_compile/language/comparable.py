"""Numpy arrays and Series of a vector's expressions, whose comparisons give relations.

Numpy and pandas ask each entry's comparison for its truth, which a relation does not have.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from wdro_compile.language.expressions import AllOf
from wdro_compile.language.numpy_functions import RELATIONS
from wdro_compile.language.operand import entrywise, mismatch, operand


def _comparison(method: str, ufunc: str) -> Callable[[Any, Any], Any]:
    def compare(self: Any, other: Any) -> Any:
        try:
            return getattr(super(_Comparable, self), method)(other)
        except (TypeError, ValueError):
            if not any(getattr(entry, "free_symbols", None) for entry in np.asarray(self).flat):
                raise
        sides = [operand(self), operand(other)]
        table = entrywise(RELATIONS[ufunc], sides)
        if table.shape != self.shape:  # such as a column, which would broadcast to a square
            raise mismatch(sides)
        return AllOf.of_table(table)

    return compare


class _Comparable:
    __le__, __lt__ = _comparison("__le__", "less_equal"), _comparison("__lt__", "less")
    __ge__, __gt__ = _comparison("__ge__", "greater_equal"), _comparison("__gt__", "greater")


class Expressions(_Comparable, np.ndarray):
    """What `np.ravel` makes of a vector."""

    __array_priority__ = 1.0  # so that `table.dot(...)` keeps the type

    def __array_wrap__(self, array: Any, _context: Any = None, _scalar: bool = False) -> Any:
        """Results without expressions are plain, and so is a single entry."""
        if not array.ndim:
            return array[()]
        return array.view(Expressions if array.dtype == object else np.ndarray)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def as_series(series: Any) -> Any:
    """The Series that `frame @ vector` gives."""
    return _series_type()(series)


@cache
def _series_type() -> Any:
    import pandas as pd

    class Series(_Comparable, pd.Series):
        __pandas_priority__ = 3001  # just above a plain Series, so that sums keep the type

        @property
        def _constructor(self) -> Any:
            return Series

        def __reduce__(self) -> Any:
            return as_series, (pd.Series(self),)

    return Series
