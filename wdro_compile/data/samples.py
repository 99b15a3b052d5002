"""Check what a user passes as samples, weights and radius, and keep it safe from change."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.data import chunks, cluster
from wdro_compile.data.chunks import Answer, Chunk, Chunking
from wdro_compile.data.columns import Dimension, fill_shape, has_match, matching_columns
from wdro_compile.errors import DataError, caution

_DOUBLE_ROUNDING = 1e-9  # data that were printed or computed elsewhere have lost some digits
_SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class Samples:
    """Read-only samples, a row each, and their weights, which sum to 1.

    Attributes:
        table: An array of their own, or else the caller's memory map or Dask array. Those are never
            copied unless `values` is read, and `chunking` notices if they change.
        row_labels: The index of the DataFrame that they came from, for messages.
        rounding: How much of its own size a sample may miss the support by.
    """

    table: Any
    weights: Floats
    row_labels: Any = None
    chunking: Chunking = field(default_factory=Chunking)
    rounding: float = _DOUBLE_ROUNDING

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_borrowed(self) -> bool:
        """Whether the table is still the caller's, and perhaps too large for memory."""
        return self.chunking.checksums is not None

    @property
    def weighted_rows(self) -> Integers:
        """The samples that have weight. The others cannot matter, and may lie outside a domain."""
        return np.flatnonzero(self.weights)

    @property
    def positive_weights(self) -> Floats:
        """The weights of `weighted_rows`."""
        return self.weights[self.weights > 0]

    @cached_property
    def values(self) -> Floats:
        """All of them in one array. Where their number may be large, `scan` them instead."""
        values: Floats = np.concatenate(self.scan(_values)) if self.is_borrowed else self.table
        values.flags.writeable = False
        return values

    @cached_property
    def extent(self) -> Floats:
        """The least and the largest value of each column."""
        extents = np.array(self.scan(chunks.extent))
        return np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)])

    def scan(self, question: Callable[[Chunk], Answer]) -> list[Answer]:
        """The answer for each chunk, in their order, worked out where the chunk is."""
        if cluster.is_dask(self.table):
            return cluster.scan(self.table, self.weights, self.chunking, question)
        return [question(chunk) for chunk in self.chunking.chunks(self.table, self.weights)]

    def clipped(self, lower: Floats, upper: Floats) -> Samples:
        if self.is_borrowed:
            return replace(self, chunking=replace(self.chunking, bounds=(lower, upper)))
        return replace(self, table=np.clip(self.table, lower, upper))

    def describe(self, row: int) -> str:
        label = row if self.row_labels is None else self.row_labels[row]
        return f"sample {row}" if str(label) == str(row) else f"sample {row} ({label})"


def is_pandas(value: object, kind: str) -> bool:
    """Whether this is a pandas object of that kind, found out without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def is_table(value: object) -> bool:
    return is_pandas(value, "Series") or is_pandas(value, "DataFrame")


def checked_samples(table: Any, dimensions: Sequence[Dimension], weights: Any = None) -> Samples:
    """The table, with a column per dimension in their order. One in memory is copied."""
    row_labels = None
    if isinstance(table, list | tuple) and table and all(is_pandas(t, "DataFrame") for t in table):
        table = _flat_frames(table, dimensions)
    if isinstance(table, dict) or _is_labelled_rows(table):
        table = _frame(table)
    if is_table(table):
        row_labels = table.index
    if is_pandas(table, "DataFrame"):
        _doubt_orientation(table, dimensions)
        table = table.iloc[:, matching_columns(list(table.columns), dimensions)]
        _refuse_other_types(table)
        table = table.to_numpy(na_value=np.nan) if table.isna().any(axis=None) else table.to_numpy()
    is_borrowed = cluster.is_dask(table) or _is_mapped(table)
    values = _borrowed(table) if is_borrowed else _floats(table, "the samples")
    if not values.size:
        raise DataError("there are no samples.", remedy="pass at least one row")
    if values.ndim == 1 and len(dimensions) == 1:
        values = values[:, None]
    if values.ndim > 2 and fill_shape(dimensions, values.shape[1:]):
        values = values.reshape(len(values), len(dimensions))
    if values.ndim != 2 or values.shape[1] != len(dimensions):
        raise DataError(
            f"the samples have the shape {values.shape}, not (N, {len(dimensions)}).",
            because="each row is one sample, with a column per uncertain symbol",
            remedy="transpose the table, select its columns, or write one sample as [[...]]",
        )
    samples = Samples(values, _checked_weights(weights, len(values), row_labels), row_labels)
    if getattr(table, "dtype", None) == np.float32:
        samples = replace(samples, rounding=_SINGLE_ROUNDING)
    if is_borrowed:
        samples = replace(samples, chunking=Chunking(dict(samples.scan(_checksum))))
    if not np.isfinite(samples.extent).all():
        row, column, value = next(filter(None, samples.scan(_first_not_finite)))
        raise DataError(
            "a sample is missing or not finite.",
            where=f"{samples.describe(row)}: {dimensions[column].name} = {value}",
            remedy="drop that sample or fill it in",
        )
    return samples


def _flat_frames(frames: Sequence[Any], dimensions: Sequence[Dimension]) -> Any:
    """A DataFrame per sample as one table with a column per cell, if the symbols have labels."""
    if not any(isinstance(d.label, tuple) for d in dimensions):
        return frames
    table = _frame([frame.stack(future_stack=True) for frame in frames])
    cells = list(table.columns)
    if has_match([*cells, *(cell[::-1] for cell in cells)], dimensions):
        return table
    if any(frame.shape != dimensions[0].family_shape for frame in frames):
        return frames
    return table


def _is_labelled_rows(table: Any) -> bool:
    """Whether this is a list of Series with the same labels, perhaps in different orders."""
    if not isinstance(table, list | tuple) or not all(is_pandas(row, "Series") for row in table):
        return False
    return len({frozenset(row.index) if row.index.is_unique else id(row) for row in table}) == 1


def _doubt_orientation(table: Any, dimensions: Sequence[Dimension]) -> None:
    is_square = table.shape == (len(dimensions),) * 2 and table.index.dtype.kind == "O"
    if is_square and has_match(table.index, dimensions) > has_match(table.columns, dimensions):
        caution(
            "the samples' rows are named after the uncertain symbols, but each row is read as one "
            "sample; pass `samples.T`, or `samples.to_numpy()` if that is meant"
        )


def _frame(table: Any) -> Any:
    import pandas as pd

    try:
        return pd.DataFrame(table if isinstance(table, dict) else list(table))
    except ValueError as error:
        raise DataError(
            "the samples' columns do not form a table.",
            because=str(error),
            remedy="give every column one number per sample",
        ) from None


def checked_radius(radius: Any) -> float:
    number = real_number(radius)
    if number is None or not 0 <= number < math.inf:
        raise DataError(
            "the radius must be one finite number that is not negative.",
            where=f"radius={radius!r}",
            remedy="pass one number; `problem.sweep` takes several",
        )
    return number


def real_number(value: Any) -> float | None:
    """The value as a float, if it is one real number of any library. Text is not."""
    if isinstance(value, str | bytes | bool | np.bool_) or getattr(value, "shape", ()) != ():
        return None
    if isinstance(value, np.complexfloating | list | tuple):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _values(chunk: Chunk) -> Floats:
    return chunk.values


def _checksum(chunk: Chunk) -> tuple[int, int]:
    return chunk.start, chunks.checksum(chunk.values)


def _first_not_finite(chunk: Chunk) -> tuple[int, int, float] | None:
    for row, column in np.argwhere(~np.isfinite(chunk.values))[:1]:
        return chunk.start + row, column, chunk.values[row, column]
    return None


def _is_mapped(table: object) -> bool:
    """Whether this is a view of a file. The result of arithmetic on one has its class only."""
    return isinstance(table, np.memmap) and table.filename is not None


def _borrowed(table: Any) -> Any:
    table = cluster.in_whole_rows(table) if cluster.is_dask(table) else table.view()
    if table.dtype.kind not in "biuf":
        raise DataError(
            "the samples are not real numbers.",
            where=f"dtype {table.dtype}",
            remedy="store them as floats or integers",
        )
    return table


def _floats(table: Any, what: str) -> Floats:
    remedy = "pass numbers in an array, nested lists or a DataFrame; wd.read_samples reads a file"
    try:
        is_masked = np.ma.isMaskedArray(table)
        array = np.ma.filled(table.astype(float), np.nan) if is_masked else np.asarray(table)
        has_text = array.dtype == object and any(isinstance(v, str | bytes) for v in array.flat)
        if array.dtype.kind not in "biufO" or has_text:
            raise DataError(f"{what} are not real numbers.", remedy=remedy)
        return np.array(array, dtype=float, order="C")
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} are not a table of numbers.", because=str(error), remedy=remedy
        ) from None


def _refuse_other_types(table: Any) -> None:
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            continue
        if not all(isinstance(cell, numbers.Number) for cell in column.dropna()):
            raise DataError(
                "a column of the samples does not hold numbers.",
                where=f"column {name!r}",
                remedy="convert it, or make it the index if it holds dates or labels",
            )


def _checked_weights(weights: Any, count: int, row_labels: Any) -> Floats:
    if weights is None:
        return np.broadcast_to(1 / count, count)
    if is_pandas(weights, "Series") and row_labels is not None:
        index = weights.index
        if index.is_unique and len(index) == count and row_labels.isin(index).all():
            weights = weights.reindex(row_labels)
        elif not index.equals(row_labels) and not set(index).isdisjoint(row_labels):
            caution(
                "the labels of the weights and of the samples match only in part, so they pair by "
                "position; correct the labels, or pass `weights.to_numpy()` if that is meant"
            )
    values = _floats(weights, "the weights")
    if values.shape != (count,):
        raise DataError(
            f"the weights have the shape {values.shape}, but there are {count} samples.",
            remedy="pass one weight per sample",
        )
    wrong = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if wrong.size or not values.any():
        raise DataError(
            "the weights must be finite and nonnegative, and not all zero.",
            where=f"weight {wrong[0]} is {values[wrong[0]]}" if wrong.size else None,
            remedy="correct them, or leave out `weights` for equal ones",
        )
    values /= values.max()
    values /= values.sum()
    values.flags.writeable = False
    return values
