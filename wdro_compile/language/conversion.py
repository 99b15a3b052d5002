"""Hand a vector's entries to code that reads them by position.

`table @ x`, `table.mul(x)` and `sparse @ x` never defer to the vector. They ask it for an array,
so the call stack is the only place where it can learn what it is about to be paired with.
"""

from collections.abc import Iterator
from types import FrameType
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from wdro_compile.data.samples import is_pandas, is_table
from wdro_compile.errors import DataError
from wdro_compile.language.labels import Axis, Source, pairing
from wdro_compile.language.operand import Operand, operand


def package(frame: FrameType) -> str:
    """The top-level package whose code runs in a frame."""
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


def for_pandas(given: Operand, frame: FrameType) -> NDArray[Any]:
    """The entries, in the order of the labels that pandas will pair them with."""
    axis = given.axes[0] if given.axes else None
    if axis is None:
        return given.entries
    if frame.f_code.co_name == "dot":
        inner = Axis(tuple(frame.f_locals["self"].axes[-1]), Source.DATA)
        places = pairing(axis, inner)
        return given.entries if places is None else given.entries[np.argsort(places)]
    while frame.f_back and package(frame.f_back) == "pandas":
        frame = frame.f_back
    given_to = frame.f_locals
    is_new_series = frame.f_code.co_qualname == "Series.__init__"
    index = given_to.get("index")
    if is_new_series and (index is None or is_pandas(index, "RangeIndex")):
        raise DataError("pd.Series(x) would lose the labels of x.", remedy="write pd.Series(x.loc)")
    for labels in _labels_in(list(given_to.values())):
        if labels != axis.labels and set(labels) == set(axis.labels):
            raise DataError(
                "pandas would pair a vector by position with labels in another order.",
                where=f"{list(axis.labels)} and {list(labels)}",
                remedy="pass pd.Series(x.loc) in place of the vector x, or use * + - and @",
            )
    return given.entries


def _labels_in(values: list[Any], depth: int = 2) -> Iterator[tuple[Any, ...]]:
    for value in values:
        if is_table(value):
            is_built = "_mgr" in vars(value)  # a constructor's own `self` has no axes yet
            yield from map(tuple, value.axes if is_built else ())
        elif isinstance(value, sp.MatrixBase):
            yield from (axis.labels for axis in operand(value).axes if axis)
        elif is_pandas(value, "Index"):
            yield tuple(value)
        elif isinstance(value, dict | list | tuple) and depth:
            items = list(value.values() if isinstance(value, dict) else value)
            yield from _labels_in(items, depth - 1)
            if all(isinstance(item, str | int) for item in items):
                yield tuple(items)
