"""Deciding whether a column is written with decimal points or decimal commas."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice

from wdro_compile.data.files.spelling import StoredNumber, is_number, marks_that_fit
from wdro_compile.data.files.table import CellTable
from wdro_compile.errors import DataError

# The majority of so many cells decides. A later cell that disagrees fails to parse.
_ENOUGH_VOTES = 25


def marks_shown(cells: Iterable[str]) -> list[str]:
    """The marks proved by cells such as ``0,5`` that have one reading, most frequent first."""
    fits = map(marks_that_fit, filter(_has_mark, cells))
    votes = Counter(islice((marks[0] for marks in fits if len(marks) == 1), _ENOUGH_VOTES))
    return [mark for mark, _ in votes.most_common()]


def settle_decimal_mark(table: CellTable, column: int) -> str:
    """The mark that a column of text shows, or else the one that the rest of the file shows."""
    cells = table.columns[column].tolist()
    if own := marks_shown(cells):
        return own[0]
    others = [other for other in table.columns if other.dtype == object]
    shown = {mark for other in others for mark in marks_shown(other)}
    if len(shown) == 1:
        return shown.pop()
    doubtful = [row for row, cell in enumerate(cells) if _has_mark(cell) and is_number(cell)]
    if not doubtful:
        return "."
    # 1.250 is taken at its word unless something suggests a locale that groups with points.
    has_commas = shown or any("," in cells[row] for row in doubtful)
    has_whole_numbers = any(cell.lstrip("-").isdecimal() for cell in cells)
    suits_points = table.separator == "," or (table.separator != ";" and not has_whole_numbers)
    if suits_points and not has_commas:
        return "."
    raise DataError(
        f"{cells[doubtful[0]]!r} may have a decimal mark or a thousands separator.",
        where=table.locate(doubtful[0], column),
        because="no other number in the file settles it",
        remedy="pass decimal='.' if one and a half is written 1.5, or decimal=',' if it is 1,5",
    )


def _has_mark(cell: str) -> bool:
    return ("." in cell or "," in cell) and not isinstance(cell, StoredNumber)
