"""Reading CSV, TSV and whitespace tables."""

import io
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from wdro_compile.data.files.body import gather_columns, take_head
from wdro_compile.data.files.decimal_mark import marks_shown, settle_decimal_mark
from wdro_compile.data.files.layout import HEAD_ROWS, FileLayout, find_layout
from wdro_compile.data.files.rows import COMMENT_MARKERS, WHITESPACE, split_rows
from wdro_compile.data.files.separator import find_separator
from wdro_compile.data.files.spelling import is_number
from wdro_compile.data.files.table import CellTable, holds_numbers
from wdro_compile.errors import DataError

# Before 3.1, pandas rounds correctly only on request. Since then the request is deprecated.
_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def read_delimited(
    content: bytes, separator: str | None, header: list[int] | None, decimal: str | None
) -> CellTable:
    """The table in UTF-8 text."""
    separator = separator or find_separator(content, decimal)
    head = take_head(split_rows(content, separator))
    layout = find_layout(head, header)
    if len(head) >= HEAD_ROWS:
        top = gather_columns(head, layout, separator)
        if table := _read_plain(content, separator, layout, top, decimal):
            return table
    return gather_columns(split_rows(content, separator), layout, separator)


def _read_plain(
    content: bytes, separator: str, layout: FileLayout, top: CellTable, decimal: str | None
) -> CellTable | None:
    """Let pandas parse a long file, or give ``None`` if anything in it needs a closer look."""
    stream = io.BytesIO(content)
    for _ in range(layout.start - 1):
        stream.readline()
    width = len(top.columns)
    numeric = {n for n, column in enumerate(top.columns) if any(map(is_number, column))}
    if _has_comment(content, stream.tell()) or (width == 1 and b'""' in content):
        return None
    try:
        marks = {decimal or settle_decimal_mark(top, n) for n in numeric}
        if len(marks) != 1:
            return None
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if separator == WHITESPACE else separator,
            decimal=marks.pop(),
            header=None,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        )
    except (DataError, ValueError, OverflowError):
        return None
    columns = [column for _, column in frame.items()]
    if len(columns) < width or any((surplus != "").any() for surplus in columns[width:]):
        return None
    if any(columns[n].dtype.kind != "O" for n in range(width) if n not in numeric):
        return None
    is_mark_certain = decimal or separator == "," or any(marks_shown(c) for c in top.columns)
    for n in numeric:
        if not holds_numbers(columns[n]) or not np.isfinite(columns[n].to_numpy()).all():
            return None
        # Below a top of whole numbers, 1.200 may be a thousand and two hundred.
        was_whole = not any("." in cell for cell in top.columns[n])
        if not is_mark_certain and was_whole and columns[n].dtype.kind == "f":
            return None

    def place(row: int) -> str:
        rows = split_rows(content, separator)
        lines = (line for line, _, is_comment in rows if line >= layout.start and not is_comment)
        return f"line {next(islice(lines, row, None))}"

    columns = [c if n in numeric else c.str.strip() for n, c in enumerate(columns[:width])]
    return replace(top, columns=columns, place=place)


def _has_comment(content: bytes, start: int) -> bool:
    # The search for one byte is much faster, and rules out nearly every file.
    markers = [marker.encode() for marker in COMMENT_MARKERS]
    return any(content.find(m[:1], start) >= 0 and content.find(m, start) >= 0 for m in markers)
