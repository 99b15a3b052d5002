"""Gathering the rows below the header into columns."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd

from wdro_compile.data.files.layout import HEAD_ROWS, FileLayout, filled_width, usual_width
from wdro_compile.data.files.spelling import is_number, is_word
from wdro_compile.data.files.table import CellTable, Row
from wdro_compile.errors import DataError


def take_head(rows: Iterable[Row]) -> list[Row]:
    """The rows that decide the layout. Comments, however many, do not count towards them."""
    head, count = [], 0
    for row in rows:
        head.append(row)
        count += not row.is_comment
        if count == HEAD_ROWS:
            break
    return head


def gather_columns(
    rows: Iterable[Row], layout: FileLayout, separator: str | None = None
) -> CellTable:
    """The table of text cells. A short row is filled with gaps, and a long one is refused."""
    body = (row for row in rows if row.line >= layout.start)
    head = take_head(body)
    width = len(layout.names or ()) or usual_width(row for row in head if not row.is_comment)
    comments: list[Row] = []
    lines: list[int] = []
    cells: list[str] = []
    for row in chain(head, body):
        if row.is_comment:
            comments.append(row)
            continue
        if len(row.cells) > width and filled_width(row) > width:
            raise DataError(
                f"a row has {filled_width(row)} cells where the table has {width} columns.",
                where=f"line {row.line}: {' | '.join(row.cells)}",
                remedy="quote a cell that holds the separator, or pass separator= or header=",
            )
        lines.append(row.line)
        cells += row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width]
    grid = np.array(cells, dtype=object).reshape(-1, width)
    grid = grid[: _count_above_footnotes(grid, lines)]
    if is_word(grid[0, 0]):
        _refuse_comments_like_labels(comments, width)
    columns = [pd.Series(column, dtype=object) for column in grid.T]
    return CellTable(layout.names, columns, lambda row: f"line {lines[row]}", separator)


def _count_above_footnotes(grid: np.ndarray, lines: list[int]) -> int:
    """A footnote is free text alone in its row, which an empty line sets off from the table."""
    count = len(grid)
    for row in range(len(grid) - 1, 0, -1):
        if grid.shape[1] == 1 or any(grid[row, 1:]) or not is_word(grid[row, 0]):
            break
        if lines[row] > lines[row - 1] + 1:
            count = row
    return count


def _refuse_comments_like_labels(comments: list[Row], width: int) -> None:
    for line, cells, _ in comments:
        if len(cells) == width and any(map(is_number, cells[1:])):
            raise DataError(
                "a row may be a comment or a sample whose label starts like one.",
                where=f"line {line}",
                remedy="delete the row, or remove the marker from its label",
            )
