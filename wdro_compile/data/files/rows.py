"""Splitting text into rows of cells that remember their lines."""

import csv
import io
import re
from collections.abc import Iterator

from wdro_compile.data.files.spelling import SPREADSHEET_ERROR
from wdro_compile.data.files.table import Row
from wdro_compile.errors import DataError

WHITESPACE = " "
COMMENT_MARKERS = ("#", "//")
SEPARATOR_HINT = re.compile(r'"?sep=(.)"?$', re.IGNORECASE | re.MULTILINE)


def comment_text(text: str) -> str | None:
    """What follows the marker of a comment, or ``None`` if the text is not one."""
    if not text.startswith(COMMENT_MARKERS) or SPREADSHEET_ERROR.match(text):
        return None
    return text.lstrip(text[0])


def split_rows(content: bytes, separator: str) -> Iterator[Row]:
    """The rows that are not empty. A quoted cell may span lines, except in a comment."""
    lines = enumerate(map(bytes.decode, io.BytesIO(content)), start=1)
    for number, line in lines:
        text = line.replace("\t", " ").strip() if separator == WHITESPACE else line.strip(" \n")
        if not text.strip() or (number == 1 and SEPARATOR_HINT.match(text)):
            continue
        if (comment := comment_text(text)) is not None:
            yield Row(number, _split_unquoted(comment, separator), is_comment=True)
            continue
        if '"' in text:
            cells = _split_quoted(text, separator, lines, number)
        else:
            cells = _split_unquoted(text, separator)
        # A lone "" is how a file of one column spells a missing value.
        if any(cells) or len(cells) == 1:
            yield Row(number, cells)


def _split_unquoted(text: str, separator: str) -> list[str]:
    cells = text.split(separator)
    return list(map(str.strip, filter(None, cells) if separator == WHITESPACE else cells))


def _split_quoted(
    text: str, separator: str, following: Iterator[tuple[int, str]], number: int
) -> list[str]:
    def lines_of_row() -> Iterator[str]:
        yield text + "\n"
        for _, line in following:
            yield line
        raise csv.Error

    try:
        cells = next(csv.reader(lines_of_row(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise DataError(
            "a quotation mark is never closed.", where=f"line {number}", remedy="close or remove it"
        ) from None
    return list(map(str.strip, cells))
