"""Read `{symbol or vector: value}` into a number per symbol."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.data.columns import matching_columns
from wdro_compile.data.samples import is_pandas, real_number
from wdro_compile.errors import ModelError
from wdro_compile.language.array.pairing import broadcast, mismatch
from wdro_compile.language.array.reading import read
from wdro_compile.language.array.shaped import Shaped
from wdro_compile.language.entry import dimensions, is_binary
from wdro_compile.language.expressions import symbols_in
from wdro_compile.language.vector import Vector
from wdro_compile.tolerances import DECISION_ACCURACY


def assignment(values: Mapping[Any, Any] | None) -> dict[sp.Symbol, float]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise ModelError(
            "`at` must be a dictionary.", where=repr(values), remedy="write at={x: 1.5}"
        )
    numbers = {}
    for key, value in values.items():
        symbols = symbols_in(key, "a key of `at`")
        if isinstance(key, Shaped) and key.ndim > 1:
            value = _like(key, value)
        elif isinstance(value, np.ndarray) and value.shape == getattr(key, "shape", None):
            value = value.ravel()
        for symbol, entry in zip(symbols, _in_order(value, symbols), strict=True):
            numbers[symbol] = _admitted(symbol, entry)
    return numbers


def _like(key: Shaped, value: Any) -> Any:
    """A flat value for each entry of an array with several axes."""
    given = read(value)
    if given.shape == (key.size,):
        return value
    if given.shape not in ((), key.shape) or given.numbers is None:
        raise mismatch(
            [key.axes, given.axes], "each entry needs one number", "give the value the same shape"
        )
    return broadcast([key, given])[1].numbers


def _in_order(value: Any, symbols: Sequence[sp.Symbol]) -> list[Any]:
    """A labelled row finds its symbols as the columns of samples do."""
    if is_pandas(value, "DataFrame") and 1 in value.shape:
        value = value.iloc[0] if len(value) == 1 else value.iloc[:, 0]
    if isinstance(value, Mapping) or is_pandas(value, "Series"):
        entries = [entry for _, entry in value.items()]
        places = matching_columns(list(value.keys()), dimensions(symbols))
        value = value if places == list(range(len(entries))) else [entries[at] for at in places]
    return Vector(symbols).aligned(value)


def _admitted(symbol: sp.Symbol, value: Any) -> float:
    """The value, if the symbol's assumptions allow it. Sympy may have simplified with them."""
    number = real_number(value)
    if number is None or not math.isfinite(number):
        raise ModelError(
            "a decision must be fixed at a finite number.", where=f"{symbol} = {value}"
        )
    nearest = float(round(number)) if symbol.is_integer else number
    nearest = max(nearest, 0.0) if symbol.is_extended_nonnegative else nearest
    nearest = min(nearest, 0.0) if symbol.is_extended_nonpositive else nearest
    nearest = min(nearest, 1.0) if is_binary(symbol) else nearest
    if abs(nearest - number) > DECISION_ACCURACY:
        raise ModelError(
            "a decision is fixed at a value that its assumptions rule out.",
            where=f"{symbol} = {number}",
            remedy="choose another value, or declare the symbol without the assumption",
        )
    return nearest
