"""Turning a column into finite floats, or naming the cell that is not one."""

from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from wdro_compile.data.files.decimal_mark import settle_decimal_mark
from wdro_compile.data.files.spelling import CURRENCY, is_gap, marks_that_fit, parse_number
from wdro_compile.data.files.table import CellTable, holds_numbers
from wdro_compile.errors import DataError


def column_values(table: CellTable, column: int, decimal: str | None) -> NDArray[np.float64]:
    """The numbers of one column."""
    cells = table.columns[column]
    if holds_numbers(cells):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        texts = cells.tolist() if cells.dtype == object else list(map(str, cells))
        decimal = decimal or (settle_decimal_mark(table, column) if cells.dtype == object else ".")
        values = np.fromiter(map(parse_number, texts, repeat(decimal)), np.float64, len(texts))
        if np.isfinite(values).all():
            _refuse_mixed_currencies(table, column, texts)
    if len(faults := np.flatnonzero(~np.isfinite(values))):
        raise _cell_error(table, column, faults, decimal)
    return values


def _cell_error(
    table: CellTable, column: int, faults: NDArray[np.intp], decimal: str | None
) -> DataError:
    row = int(faults[0])
    cell = str(table.columns[column].iloc[row])
    what = f"{cell!r} is not a finite number." if cell else "a value is missing."
    remedy = "correct the cell, delete its row, or leave the column out with columns=[...]"
    if (marks := marks_that_fit(cell)) and decimal not in marks:
        what = f"{cell!r} is not a number with the decimal mark {decimal!r}."
        remedy = f"correct the cell, or pass decimal={marks[0]!r} if that holds for the whole file"
    elif row == 0 and table.names is None and cell and not is_gap(cell):
        remedy += "; if this line holds the names of the columns, pass its number as header="
    return DataError(
        what,
        where=table.locate(row, column),
        because=f"it is the first of {len(faults)} such cells in the column" * (len(faults) > 1),
        remedy=remedy,
    )


def _refuse_mixed_currencies(table: CellTable, column: int, cells: list[str]) -> None:
    currencies = list(dict.fromkeys(CURRENCY.findall("\n".join(cells))))
    if len(currencies) > 1:
        row = next(n for n, cell in enumerate(cells) if currencies[1] in CURRENCY.findall(cell))
        raise DataError(
            f"a column has amounts in both {currencies[0]} and {currencies[1]}.",
            where=table.locate(row, column),
            remedy="convert them to one currency",
        )
