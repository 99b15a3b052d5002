"""A second stage at chosen decisions, solved for a whole table of outcomes at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.reader import Reader
from wdro_compile.arrays import Floats
from wdro_compile.atoms.recourse import linear_blocks
from wdro_compile.data.columns import has_match
from wdro_compile.data.samples import checked_samples, is_pandas
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.assignment import assignment
from wdro_compile.language.entry import dimensions
from wdro_compile.language.expressions import scalar, symbols_in
from wdro_compile.language.labels import axis_of_symbols
from wdro_compile.language.recourse import Recourse
from wdro_compile.language.terms import Term
from wdro_compile.language.vector import Vector
from wdro_compile.results.point import Point


class SecondStages:
    """What `Result.second_stage` returns for a table of outcomes.

    Index it like a `Result`. Each answer has a first axis over the outcomes, and is a Series or a
    DataFrame where they or the key have labels. It is NaN at an outcome that has no optimum.

    >>> import sympy as sp, wdro_compile as wd
    >>> demand, bought = sp.Symbol("demand"), sp.Symbol("bought", nonnegative=True)
    >>> rush = wd.recourse(minimize=4 * bought, over=bought, subject_to=[bought >= demand - 5])
    >>> result = wd.evaluate(wd.WassersteinBall(demand, [2, 6], radius=0).max_expectation(rush))
    >>> later = result.second_stage(rush, [3, 7, 9])
    >>> later.value.tolist(), later[bought].tolist()
    ([0.0, 8.0, 16.0], [0.0, 2.0, 4.0])
    """

    def __init__(self, recourse: Recourse, outcomes: Mapping[Any, Any], point: Point) -> None:
        columns, fixed, self._rows = _columns(outcomes)
        self._count = len(next(iter(columns.values())))
        fixed = point.known_to(recourse, fixed, columns.keys())
        uncertain = {symbol: Variable(symbol, UNCERTAIN) for symbol in columns}

        def symbol(found: sp.Symbol) -> Polynomial:
            if found in uncertain:
                return Polynomial.of(uncertain[found])
            return Polynomial.of(fixed[found] if found in fixed else point.number(found))

        anywhere = Region(dict.fromkeys(uncertain.values(), Interval()))
        self._reader, own = Reader(symbol, anywhere).with_local(recourse.over)
        known = {uncertain[symbol]: column for symbol, column in columns.items()}
        points = Points(known, self._count)
        offset, blocks = linear_blocks(recourse, self._reader, own)
        self._values, is_infeasible = points.value(offset), np.zeros(self._count, bool)
        for block in blocks:
            values, decisions = block.solved(points)
            is_infeasible |= values == np.inf
            self._values += np.where(is_infeasible, 0.0, values)
            known.update(zip(block.variables, decisions.T, strict=True))
        self._values[is_infeasible] = np.inf
        self._points = Points(known, self._count)

    @property
    def status(self) -> Any:
        """For each outcome, "optimal", "infeasible" or "unbounded"."""
        cases = [self._values == np.inf, self._values == -np.inf]
        return self._labelled(np.select(cases, ["infeasible", "unbounded"], "optimal"), Axes())

    @property
    def value(self) -> Any:
        """The least cost at each outcome. It is +∞ where no decisions are feasible."""
        return self._labelled(self._values + 0.0, Axes())

    __iter__ = None  # or Python would index with 0, 1, 2, ... for ever

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, key: Any) -> Any:
        entries, axes = _entries(key)
        if any(entry.has(Term) for entry in entries):
            raise ModelError(
                "a term has no value at one outcome.", where=key, remedy="index the result with it"
            )
        table = np.transpose([self._points.value(self._reader.read(entry)) for entry in entries])
        table[~np.isfinite(self._values)] = np.nan
        return self._labelled(table + 0.0, axes)

    def __repr__(self) -> str:
        solved = self._values[np.isfinite(self._values)]
        costs = f"; costs from {solved.min():.8g} to {solved.max():.8g}" if solved.size else ""
        return f"a second stage at {self._count} outcomes, {solved.size} with an optimum{costs}"

    def _labelled(self, table: Any, axes: Axes) -> Any:
        if self._rows is None and not any(axes.labels):
            return table.reshape(self._count, *axes.shape)
        import pandas as pd

        levels = [
            pd.Index(list(labels or range(extent)))
            for extent, labels in zip(axes.shape, axes.labels, strict=True)
        ]
        if not levels:
            return pd.Series(table.ravel(), self._rows)
        flat = [level.to_flat_index() for level in levels]
        columns = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(flat)
        return pd.DataFrame(table, self._rows, columns)


def has_table(outcomes: Mapping[Any, Any]) -> bool:
    return any(_is_table(value, symbols_in(key, "an outcome")) for key, value in outcomes.items())


def _is_table(value: Any, symbols: Sequence[sp.Symbol]) -> bool:
    """Whether it has several rows, and cannot be read as one outcome."""
    if is_pandas(value, "Series") and has_match(list(value.index), dimensions(symbols)):
        return False
    try:
        shape = np.shape(value)
    except ValueError:
        return False
    is_line = len(shape) == 1 or shape[1:] == (1,)
    has_rows = bool(shape) and shape[0] > 1 and np.prod(shape) > len(symbols)
    return bool(has_rows and (len(symbols) == 1 or not is_line))


def _columns(
    outcomes: Mapping[Any, Any],
) -> tuple[dict[sp.Symbol, Floats], dict[sp.Symbol, float], Any]:
    """The symbols with a value per outcome, those with one for all, and the outcomes' labels."""
    columns, fixed, rows = dict[sp.Symbol, Floats](), dict[sp.Symbol, float](), []
    for key, value in outcomes.items():
        symbols = symbols_in(key, "an outcome")
        if not _is_table(value, symbols):
            fixed |= assignment({key: value})
            continue
        samples = checked_samples(value, dimensions(symbols))
        columns.update(zip(symbols, samples.values.T, strict=True))
        rows += [] if samples.row_labels is None else [samples.row_labels]
    if len({*map(len, columns.values())}) > 1 or not all(own.equals(rows[0]) for own in rows):
        raise DataError(
            "the tables of outcomes have different rows.",
            remedy="give them the same length, and the same index if they have one",
        )
    return columns, fixed, rows[0] if rows else None


def _entries(key: Any) -> tuple[list[Any], Axes]:
    if isinstance(key, Array):
        return [*key.entries()], key.axes
    if isinstance(key, Vector) and (axis := axis_of_symbols(key.flat())):
        return key.flat(), Axes((len(key),), (axis.labels,))
    if is_pandas(key, "Series") or is_pandas(key, "DataFrame"):
        return _entries(key.to_numpy())[0], Axes(key.shape, tuple(map(tuple, key.axes)))
    if isinstance(key, sp.MatrixBase):
        return key.flat(), Axes.plain(key.shape if key.cols > 1 else (key.rows,))
    if not isinstance(key, list | tuple | np.ndarray):
        return [scalar(key, "what a result is indexed with")], Axes()
    parts = [_entries(part) for part in key]
    shape = (len(parts), *(parts[0][1].shape if parts else ()))
    return [entry for entries, _ in parts for entry in entries], Axes.plain(shape)
