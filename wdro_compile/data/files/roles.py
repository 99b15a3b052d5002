"""Deciding which columns are dimensions of the samples and which label the rows."""

import re
from collections.abc import Iterable
from itertools import filterfalse

import numpy as np
import pandas as pd

from wdro_compile.data.files.spelling import is_date, is_gap, is_number, resembles_number
from wdro_compile.data.files.table import CellTable, holds_numbers
from wdro_compile.errors import DataError

_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha|datetime|timestamp)|дата|日期|日付", re.I)
_KEY_NAME = re.compile(
    r"unnamed: \d+|level_\d+|__index_level_\d+__|#|(.*[ _])?id|idx|row|no\.|nr\.?|name|label"
    r"|ticker|year|jahr|année|quarter|month|week|day|hour|yyyymm(dd)?",
    re.I,
)
# These name a measurement as often as a label, so the values have to decide.
_COUNTER_NAME = re.compile(
    r"index|t|(time|zeit)( ?[(\[].*|_m?s)?|epoch|period|step|scenario|sample|obs(ervation)?|trial",
    re.I,
)
_ROWS_TO_JUDGE = 1000


def is_label_name(name: str) -> bool:
    """Whether a column of this name usually labels the rows."""
    return any(pattern.fullmatch(name) for pattern in (_DATE_NAME, _KEY_NAME, _COUNTER_NAME))


def assign_roles(
    table: CellTable, selection: str | int | Iterable[str | int] | None
) -> tuple[list[int], list[int]]:
    """The positions of the dimensions and of the labels."""
    present = [n for n in range(len(table.columns)) if not _is_padding(table, n)]
    if selection is None:
        verdicts = {n: _is_label(table, n) for n in present}
        dimensions = [n for n in present if verdicts[n] is False]
        if doubtful := [n for n in present if verdicts[n] is None]:
            raise DataError(
                "a column may label the rows or be part of the samples.",
                where=table.locate(0, doubtful[0]),
                remedy="list the columns of the samples, which without it are "
                f"columns={[table.key(n) for n in dimensions]}",
            )
    else:
        if isinstance(selection, str) or not isinstance(selection, Iterable):
            selection = [selection]
        dimensions = [_position(table, wanted) for wanted in selection]
        verdicts = {n: _is_label(table, n) for n in present if n not in dimensions}
    if not dimensions:
        raise DataError(
            "the file has no column of samples.",
            because=f"all of {[table.key(n) for n in present]} look like labels",
            remedy="list the columns of the samples with columns=[...]",
        )
    keys = pd.Index([table.key(n) for n in dimensions])
    if keys.has_duplicates:
        raise DataError(
            f"several columns are named {keys[keys.duplicated()][0]!r}.",
            remedy="rename them, pick one by position with columns=[...], or join several "
            "lines of names with header=[...]",
        )
    return dimensions, [n for n, is_label in verdicts.items() if is_label]


def _position(table: CellTable, wanted: str | int) -> int:
    keys = [table.key(n) for n in range(len(table.columns))]
    if isinstance(wanted, int | np.integer) and 0 <= wanted < len(keys):
        return int(wanted)
    if keys.count(wanted) != 1:
        raise DataError(
            f"the file has {'more than one' if wanted in keys else 'no'} column {wanted!r}.",
            because=f"its columns are {keys}",
            remedy="give columns= their names, or their positions counted from 0",
        )
    return keys.index(wanted)


def _is_padding(table: CellTable, column: int) -> bool:
    cells = table.columns[column]
    return table.key(column) == column and not holds_numbers(cells) and not any(cells)


def _is_label(table: CellTable, column: int) -> bool | None:
    """Whether a column labels the rows, or ``None`` if it cannot be told."""
    cells = table.columns[column]
    if table.is_plain_array:
        return False
    if cells.dtype.kind in "Mm":
        return True
    name = table.names[column] if table.names else None
    if name and _DATE_NAME.fullmatch(name):
        return True
    top = cells.iloc[:_ROWS_TO_JUDGE]
    if not holds_numbers(top):
        texts = [*filterfalse(is_gap, top)] or [*filterfalse(is_gap, cells)]
        if not texts:
            return False
        if not all(map(is_number, texts)):
            return _is_key(name, column) or _does_text_label(cells, texts)
        top = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
    return _do_numbers_label(top.to_numpy(dtype=float, na_value=np.nan), name, column)


def _is_key(name: str | None, column: int) -> bool:
    """Pandas and R save an index as a first column without a name."""
    return bool(_KEY_NAME.fullmatch(name)) if name else name == "" and column == 0


def _does_text_label(cells: pd.Series, texts: list[str]) -> bool:
    """Dates do, and so do words with no number among them. Other text is damaged numbers."""
    if 2 * sum(map(is_date, texts)) > len(texts):
        return True
    if 2 * sum(map(resembles_number, texts)) >= len(texts) or any(map(is_number, texts)):
        return False
    rest = cells.iloc[_ROWS_TO_JUDGE:]
    return not any(map(is_number, rest[rest.str.match(r"\W*\d")]))


def _do_numbers_label(values: np.ndarray, name: str | None, column: int) -> bool | None:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
    are_whole = bool((values == np.round(values)).all())
    are_sorted = bool((steps > 0).all() or (steps < 0).all())
    if are_whole and _are_compact_dates(values):
        return True if not name or is_label_name(name) else None
    if name is None:
        counts_rows = len(values) > 2 and values[0] in (0, 1) and (steps == 1).all()
        return None if column == 0 and counts_rows else False
    if _is_key(name, column):
        return are_whole or None
    if _COUNTER_NAME.fullmatch(name) and are_sorted:
        are_even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
        return bool(are_even or (are_whole and values[0] in (0, 1))) or None
    # A saved index keeps its name when its rows are shuffled.
    return None if name.lower() == "index" and are_whole else False


def _are_compact_dates(values: np.ndarray) -> bool:
    """Whether every number reads as a date such as 20240131."""
    if not ((values > 1900_00_00) & (values < 2100_00_00)).all():
        return False
    digits = pd.Series(values.astype(int)).astype(str)
    return bool(pd.to_datetime(digits, format="%Y%m%d", errors="coerce").notna().all())
