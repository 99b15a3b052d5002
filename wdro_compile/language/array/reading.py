"""Read whatever stands beside an array: numbers, tables, sympy's objects and lists of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from wdro_compile.arrays import Floats
from wdro_compile.data.samples import is_table
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.array.axes import Axes, DefaultLabels, Labels
from wdro_compile.language.array.conversion import from_sympy
from wdro_compile.language.array.pairing import stacked
from wdro_compile.language.array.shaped import Numbers, Shaped
from wdro_compile.language.labels import Source
from wdro_compile.language.operand import expression, objects, operand

_NUMBER = (int, float, np.integer, np.floating, np.bool_, type(sp.oo), type(-sp.oo))


def read(value: Any) -> Shaped:
    if isinstance(value, Shaped):
        return value
    if isinstance(value, _NUMBER):
        return Numbers(checked_numbers(value))
    if sparse.issparse(value):
        return _of_entries(value.toarray())
    if isinstance(value, np.ndarray):
        is_masked = np.ma.is_masked(value)
        return _of_entries(np.ma.filled(value.astype(float), np.nan) if is_masked else value)
    if is_table(value):
        return _of_entries(value.to_numpy(), labels_of(value))
    if isinstance(value, Mapping):
        is_numbered = value.keys() == set(range(len(value)))
        keys = DefaultLabels(range(len(value))) if is_numbered else tuple(value)
        rows = read([value[key] for key in keys])
        return rows.along(Axes(rows.shape, (keys, *rows.axes.labels[1:])))
    if isinstance(value, sp.MatrixBase | set | frozenset):
        given = operand(value)
        labels = [a.labels if a and a.source != Source.BORROWED else None for a in given.axes]
        return _of_entries(given.entries, labels)
    is_pyomos = type(value).__module__.startswith("pyomo.") and hasattr(value, "is_numeric_type")
    if is_pyomos and not hasattr(value, "dimen"):  # all but a set would iterate over their indices
        return read(_pyomo_constant(value))
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        items = list(value)
        if all(isinstance(item, _NUMBER) or _is_expression(item) for item in items):
            return _of_entries(objects(items))
        return stacked([read(item) for item in items], 0)
    return _of_entries(objects([value]).reshape(()))


def labels_of(table: Any) -> list[Labels | None]:
    return [
        DefaultLabels(index)
        if index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index)))
        else tuple(index.tolist())
        for index in table.axes
    ]


def checked_numbers(values: Any) -> Floats:
    """A copy, so that a later change to the user's data does not reach the model."""
    numbers = np.array(values, dtype=float, order="C")
    if np.isnan(numbers).any():
        raise DataError(
            "a number beside an array is missing.",
            where=f"nan at {np.argwhere(np.isnan(numbers))[0].tolist()}" if numbers.ndim else None,
            remedy="fill it in, or select the entries that have data",
        )
    return numbers


def _pyomo_constant(value: Any) -> float:
    if not (value.is_numeric_type() and value.is_constant()):
        raise ModelError(
            "a Pyomo component cannot be combined with an array or its terms.",
            where=value,
            remedy="declare an array or a wd.parameter for it, and pair the two in "
            "wd.WorstCaseBlock(term=..., bind=...); use the block's value in Pyomo expressions",
        )
    return float(value)


def _is_expression(value: Any) -> bool:
    return isinstance(value, sp.Expr) and not value.is_Matrix


def _of_entries(entries: Any, labels: list[Labels | None] | None = None) -> Shaped:
    if entries.dtype.kind in "biuf" or all(isinstance(entry, _NUMBER) for entry in entries.flat):
        return Numbers(checked_numbers(entries), labels)
    axes = Axes(entries.shape, tuple(labels or [None] * entries.ndim))
    if not any(isinstance(entry, Shaped) for entry in entries.flat):
        return Shaped(from_sympy([expression(entry) for entry in entries.flat]), axes)
    flat = stacked([read(entry) for entry in entries.flat], 0)
    if flat.size != axes.size:
        raise ModelError("a table holds arrays as its entries.", remedy="join them with np.stack")
    return flat.along(axes)
