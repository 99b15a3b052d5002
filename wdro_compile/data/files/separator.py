"""Finding what separates the cells of a text file."""

import re
from contextlib import suppress

from wdro_compile.data.files.layout import HEAD_ROWS, filled_width, usual_width
from wdro_compile.data.files.rows import SEPARATOR_HINT, WHITESPACE, split_rows
from wdro_compile.data.files.spelling import is_number, resembles_number
from wdro_compile.data.files.table import Row
from wdro_compile.errors import DataError

_ONE_COLUMN = "\0"
# Best first: a comma or a space may be part of a number, which the others never are.
_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE, _ONE_COLUMN)
# Very wide rows give enough evidence long before there are HEAD_ROWS of them.
_ENOUGH_CHARACTERS, _FEWEST_ROWS = 50_000, 10
_DIGIT = re.compile(r"\d")


def find_separator(content: bytes, decimal: str | None) -> str:
    """The separator that splits the header like the samples, and leaves their numbers whole."""
    if hint := SEPARATOR_HINT.match(content[:16].decode(errors="ignore")):
        return hint[1]
    fits = {}
    for candidate in _CANDIDATES:
        fit = _fit(_head(content, candidate), candidate)
        if fit and (candidate != decimal or fit[0]):
            fits[candidate] = fit
    # With no numbers under any separator, the choice only shapes the error that follows.
    best = max(fits, key=fits.__getitem__, default=",")
    if best in (",", WHITESPACE) and best in fits and not fits[best][0]:
        return _unless_inside_numbers(content, best)
    return best if fits or decimal != "," else _ONE_COLUMN


def _head(content: bytes, separator: str) -> list[Row]:
    head: list[Row] = []
    size = 0
    # Under a wrong separator, the quotation marks need not pair up.
    with suppress(DataError):
        for row in split_rows(content, separator):
            if not row.is_comment:
                head.append(row)
                size += sum(map(len, row.cells))
            if len(head) == HEAD_ROWS or (size > _ENOUGH_CHARACTERS and len(head) >= _FEWEST_ROWS):
                break
    return head


def _fit(head: list[Row], separator: str) -> tuple[bool, bool] | None:
    """Whether a header has the samples' width, and whether most samples split cleanly."""
    numeric = [row for row in head if any(map(is_number, row.cells))]
    if not numeric:
        return None
    width = usual_width(numeric)
    samples = [row for row in numeric if filled_width(row) == width]
    is_split = any(len(row.cells) > 1 for row in numeric if row.line >= samples[0].line)
    if separator != _ONE_COLUMN and not is_split:
        return None
    has_header = width > 1 and any(
        row.line < samples[0].line and filled_width(row) == width for row in head
    )
    clean = sum(not any(map(_is_fragment, row.cells)) for row in samples)
    below = sum(row.line >= samples[0].line and any(map(_DIGIT.search, row.cells)) for row in head)
    return has_header, 2 * clean > below


def _is_fragment(cell: str) -> bool:
    return cell in ("%", "$", "€", "£") or (resembles_number(cell) and not is_number(cell))


def _unless_inside_numbers(content: bytes, separator: str) -> str:
    """With no header to count columns by, ``1,5`` or ``1 200`` may be one number or two."""
    rival = WHITESPACE if separator == "," else _ONE_COLUMN
    start = next(row.line for row in _head(content, separator) if any(map(is_number, row.cells)))
    head = _head(content, rival)
    rows = [row for row in head if row.line >= start]
    has_title = len(rows) < len(head)
    cells = [cell for row in rows for cell in row.cells]
    if not cells or not all(map(is_number, cells)):
        return separator
    joined = [cell for cell in cells if separator in cell]
    has_leading_zero = any(re.search(f"{separator}0[0-9]", cell) for cell in joined)
    is_one_per_line = len(joined) == len(cells) == len(rows)
    if has_title and has_leading_zero and separator == ",":
        return rival if len(cells) > len(rows) else _ONE_COLUMN
    if not joined or (is_one_per_line and not has_title and not has_leading_zero):
        return separator
    raise DataError(
        f"{joined[0]!r} may be one number or several.",
        where=f"line {next(row.line for row in rows if joined[0] in row.cells)}",
        remedy=f"pass separator={separator!r} for several, or "
        + ("decimal=',' for one with a decimal comma, or " if separator == "," else "")
        + "separator=';' for one number on each line",
    )
