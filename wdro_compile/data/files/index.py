"""Building the index from the columns that label the rows."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from wdro_compile.data.files.spelling import is_date
from wdro_compile.data.files.table import CellTable, holds_numbers
from wdro_compile.errors import DataError

_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.?( ?dev\.?)?"
    r"|итого|合计|合計",
    re.IGNORECASE,
)
_ROWS_AT_THE_ENDS = 10
_YEAR_FIRST = re.compile(r"(?:1[89]|2[01])\d\d(?:-\d\d-\d\d.*|/\d\d/\d\d.*|[01]\d[0-3]\d)")
_YEAR_LAST_FORMATS = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y")


def build_index(table: CellTable, labels: Sequence[int]) -> pd.Index:
    """One level for each column of labels, after the levels that the file stores."""
    stored = table.index
    levels = [] if stored is None else [stored.get_level_values(n) for n in range(stored.nlevels)]
    for column in labels:
        level = pd.Index(_typed(table.columns[column]))
        if column == labels[0] and level.dtype.kind == "O":
            _refuse_undated_rows(table, column)
        key = table.key(column)
        levels.append(level.rename(key if isinstance(key, str) else None))
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else pd.RangeIndex(len(table.columns[0]))


def refuse_summary_rows(table: CellTable) -> None:
    """A total or a mean above or below the samples would pass for one of them."""
    count = len(table.columns[0])
    ends = sorted({0, *range(max(count - _ROWS_AT_THE_ENDS, 0), count)})
    for column, cells in enumerate(table.columns):
        if cells.dtype.kind != "O":
            continue
        for row, cell in zip(ends, cells.iloc[ends], strict=True):
            # A word that recurs, such as "average" among "low" and "high", is a category.
            if _SUMMARY.fullmatch(cell.rstrip(": ")) and (cells == cell).sum() == 1:
                raise _not_a_sample(table, row, column, f"{cell!r} marks a summary of other rows")


def _refuse_undated_rows(table: CellTable, column: int) -> None:
    cells = table.columns[column]
    top = cells.iloc[:100].tolist()
    if 2 * sum(is_date(str(cell)) for cell in top) > len(top):
        for row, cell in enumerate(cells.tolist()):
            if not is_date(str(cell)):
                raise _not_a_sample(table, row, column, f"it has {cell!r} in place of a date")


def _not_a_sample(table: CellTable, row: int, column: int, because: str) -> DataError:
    return DataError(
        "a row does not look like a sample.",
        where=table.locate(row, column),
        because=because,
        remedy="delete the row, or correct its label if it is a sample",
    )


def _typed(cells: pd.Series) -> pd.Series | pd.Index:
    """Labels as dates or integers where they have only one such reading, and else as they are."""
    if cells.dtype.kind in "Mm":
        return cells
    first = str(cells.iloc[0])
    formats = ["ISO8601"] if _YEAR_FIRST.fullmatch(first) else _YEAR_LAST_FORMATS * is_date(first)
    readings = []
    for date_format in formats:
        # Mixed time zones raise in pandas 3, and warn before it.
        with suppress(ValueError, FutureWarning), warnings.catch_warnings():
            warnings.simplefilter("error", FutureWarning)
            readings.append(pd.to_datetime(cells.astype(str), format=date_format, cache=False))
    if readings and readings[0].notna().all() and all(map(readings[0].equals, readings)):
        return readings[0]
    if holds_numbers(cells):
        return cells
    if first.isdecimal() and cells.str.fullmatch(r"0|[1-9][0-9]{0,17}").all():
        return cells.astype("int64")
    return cells.astype(str)
