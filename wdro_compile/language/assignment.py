"""Read `{symbol or vector: value}` into a number per symbol."""

import math
from collections.abc import Mapping
from typing import Any

import sympy as sp

from wdro_compile.data.samples import real_number
from wdro_compile.errors import ModelError
from wdro_compile.language.expressions import symbols_in
from wdro_compile.language.vector import Vector

_ROUNDING = 1e-7  # by which a solver's value may miss a sign or a whole number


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
        for symbol, entry in zip(symbols, Vector(symbols).aligned(value), strict=True):
            numbers[symbol] = _admitted(symbol, entry)
    return numbers


def _admitted(symbol: sp.Symbol, value: Any) -> float:
    """The value, if the symbol's assumptions allow it. Sympy may have simplified with them."""
    number = real_number(value)
    if number is None or not math.isfinite(number):
        raise ModelError(
            "a decision must be fixed at a finite number.", where=f"{symbol} = {value}"
        )
    nearest = float(round(number)) if symbol.is_integer else number
    nearest = max(nearest, 0.0) if symbol.is_nonnegative else nearest
    nearest = min(nearest, 0.0) if symbol.is_nonpositive else nearest
    if abs(nearest - number) > _ROUNDING:
        raise ModelError(
            "a decision is fixed at a value that its assumptions rule out.",
            where=f"{symbol} = {number}",
            remedy="choose another value, or declare the symbol without the assumption",
        )
    return nearest
