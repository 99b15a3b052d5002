"""Declare arrays of symbols, and parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.data.samples import is_pandas
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.axes import Axes, Labels
from wdro_compile.language.array.blocks import Parameter, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.hosts import let_pandas_defer
from wdro_compile.language.array.pairing import broadcast
from wdro_compile.language.array.reading import read
from wdro_compile.language.array.shaped import Numbers, Shaped
from wdro_compile.language.entry import declared_assumptions, is_size, plain_label


def array(name: str, *axes: Any, **assumptions: bool) -> Array:
    """An array of real symbols that computes as a numpy array does, at any size.

    Axes with labels pair by label, with each other and with pandas objects, and must then have the
    same labels. `x.without_labels()` pairs by position, as a lag needs. Comparisons, including
    `==`, give a relation per entry. A result without axes serves as a sympy expression.

    Args:
        name: The entries are called `name[i, j]`.
        axes: A size or a sequence of labels for each axis. One tuple of integers is a shape.
        assumptions: Sympy's, such as `nonnegative=True` and `integer=True`, or `binary=True`.
            One that is false assumes nothing.

    >>> import pandas as pd, wdro_compile as wd
    >>> output = wd.array("output", ["coal", "gas"], 2, nonnegative=True)
    >>> output.sum(axis=0) == [3, 4]
    [Eq(output[coal, 0] + output[gas, 0], 3), Eq(output[coal, 1] + output[gas, 1], 4)]
    >>> pd.Series({"gas": 5, "coal": 2}) @ output[:, 0]
    2*output[coal, 0] + 5*output[gas, 0]
    """
    _check_name(name, 'wd.array("x", 3)')
    if len(axes) == 1 and isinstance(axes[0], tuple) and all(map(is_size, axes[0])):
        axes = axes[0]
    labels = tuple(None if is_size(axis) and axis >= 0 else _labels(name, axis) for axis in axes)
    shape = (int(axis) if own is None else len(own) for axis, own in zip(axes, labels, strict=True))
    assumed = {name: True for name, is_assumed in assumptions.items() if is_assumed}
    facts = tuple(sorted(declared_assumptions(assumed).items()))
    return _declared(Symbols(name, Axes(tuple(shape), labels), facts))


def parameter(name: str, value: Any) -> Array:
    """A number or an array of numbers that `problem.with_data` can replace.

    It may stand wherever a number can, in objectives, losses and constraints. It keeps a copy of
    the value, and the labels of a Series or DataFrame.

    >>> import pandas as pd, wdro_compile as wd
    >>> price = wd.parameter("price", pd.Series({"coal": 2.0, "gas": 5.0}))
    >>> price.loc["gas"] * wd.array("burnt")
    burnt*price[gas]
    """
    _check_name(name, 'wd.parameter("price", 3.0)')
    given = _data(name, value)
    for labels in filter(None, given.axes.labels):
        _labels(name, labels)
    facts = (("real", True),)
    return _declared(Parameter(name, given.axes, facts, value=_frozen(given)))


def parameter_values(declared: Any, value: Any) -> tuple[Parameter, Floats]:
    """The block of a parameter, and new data for it in the order of its entries."""
    block = declared.coefficients.blocks[:1] if isinstance(declared, Array) else ()
    if not (block and isinstance(block[0], Parameter) and _is_whole(declared, block[0])):
        raise ModelError(
            "only a whole parameter can be given new values.",
            where=repr(declared),
            remedy="use what wd.parameter returned as the key",
        )
    own, given = block[0], _data(block[0].name, value)
    if given.shape != own.axes.shape:
        raise DataError(
            f"the parameter {own.name} has the axes {own.axes}, but its new value {given.axes}.",
            remedy="give one number per entry, or declare a new problem for another shape",
        )
    return own, _frozen(broadcast([Numbers(own.value).along(own.axes), given])[1])


def _is_whole(declared: Array, block: Parameter) -> bool:
    if declared.axes != block.axes:
        return False
    rows, factors, values = declared.coefficients.terms()
    each = np.arange(block.size)
    is_plain = factors.shape[1] == 1 and (values == 1).all() and np.array_equal(rows, each)
    return bool(is_plain and np.array_equal(factors[:, 0], each + 1))


def _declared(block: Symbols) -> Array:
    let_pandas_defer()
    return Array(Coefficients.of(block), block.axes)


def _check_name(name: Any, example: str) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError("an array needs a name.", where=repr(name), remedy=f"write {example}")


def _labels(name: str, axis: Any) -> Labels:
    is_unordered = isinstance(axis, str | bytes | set | frozenset) or is_pandas(axis, "DataFrame")
    try:
        labels = None if is_unordered else tuple(map(plain_label, axis))
        is_distinct = labels is not None and len(set(labels)) == len(labels)
    except TypeError:
        labels = None
    if labels is None:
        raise ModelError(
            f"an axis of {name} is neither a size nor a sequence of labels.",
            where=repr(axis),
            remedy='write wd.array("x", 3, 4) or wd.array("x", ["a", "b"], 4)',
        )
    if not is_distinct or None in labels or len(set(map(str, labels))) < len(labels):
        raise ModelError(
            f"the labels on an axis of {name} are not distinct.",
            where=list(labels),
            remedy="give each entry a label of its own",
        )
    return labels


def _data(name: str, value: Any) -> Shaped:
    fault = DataError(
        f"the value of the parameter {name} must consist of finite numbers.",
        remedy="pass a number, an array, a Series or a DataFrame without gaps",
    )
    try:
        given = read(value)
    except (DataError, ModelError) as error:
        raise fault from error
    if given.numbers is None or not np.isfinite(given.numbers).all():
        raise fault
    return given


def _frozen(given: Shaped) -> Floats:
    values = np.array(given.numbers, float)
    values.flags.writeable = False
    return values
