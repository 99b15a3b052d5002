"""Telling the titles and the header from the samples at the top of a table."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from wdro_compile.data.files.roles import is_label_name
from wdro_compile.data.files.spelling import is_date, is_gap, is_number, is_word
from wdro_compile.data.files.table import Row
from wdro_compile.errors import DataError

HEAD_ROWS = 200
"""How many rows from the top decide the separator and the layout."""


@dataclass(frozen=True, slots=True)
class FileLayout:
    """The column names, if there are any, and the line from which on every row is a sample."""

    names: list[str] | None
    start: int


def filled_width(row: Row) -> int:
    """The width of a row without its trailing empty cells."""
    return next((n for n in range(len(row.cells), 0, -1) if row.cells[n - 1]), 0)


def usual_width(rows: Iterable[Row]) -> int:
    """The most frequent width, and the larger one in a tie."""
    counts = Counter(map(filled_width, rows))
    return max(counts, key=lambda width: (counts[width], width))


def find_layout(head: Sequence[Row], header: Sequence[int] | None) -> FileLayout:
    """Lay out a table from its first rows.

    Args:
        head: The first rows, comments included.
        header: The lines that hold the names, which may be none, or ``None`` to find them.
    """
    if header:
        return _stated_layout(head, header)
    rows = [row for row in head if not row.is_comment]
    samples = _evident_samples(rows)
    above = [row for row in rows if row.line < samples[0].line]
    if header is None:
        if _is_header_of_numbers(samples, above):
            return FileLayout(samples[0].cells, samples[0].line + 1)
        if names := next((row for row in reversed(above) if _is_header(row, samples)), None):
            _refuse_stacked_header(names, above)
            return FileLayout(_aligned_names(names, samples), names.line + 1)
    # A damaged first sample must be reported, not passed over as a title.
    start = next((row for row in above if not _is_title(row)), samples[0]).line
    return FileLayout(_commented_names(head, samples[0]) if header is None else None, start)


def _stated_layout(head: Sequence[Row], header: Sequence[int]) -> FileLayout:
    rows = {row.line: row for row in head}
    if absent := [line for line in header if line not in rows]:
        raise DataError(
            "the header line is empty or not at the top of the table.",
            where=f"line {absent[0]}",
            remedy="count the lines from 1, empty ones included",
        )
    parts = zip_longest(*(rows[line].cells for line in header), fillvalue="")
    names = Row(max(header), [" ".join(filter(None, part)) for part in parts])
    below = [row for row in head if row.line > names.line and not row.is_comment]
    return FileLayout(_aligned_names(names, _evident_samples(below)), names.line + 1)


def _evident_samples(rows: Sequence[Row]) -> list[Row]:
    """The rows of full width with a number, less details of an export such as ``Rows:,250``."""
    numeric = [r for r in rows if any(map(is_number, r.cells)) and not r.cells[0].endswith(":")]
    if not numeric:
        raise DataError(
            "the file has no row of numbers.",
            where=f"line {rows[-1].line}: {' | '.join(rows[-1].cells)}" if rows else None,
            because="a sample is a row of numbers without units, and # starts a comment",
            remedy="pass separator= if the cells are not split as they should be",
        )
    width = usual_width(numeric)
    return [row for row in numeric if filled_width(row) >= width]


def _is_title(row: Row) -> bool:
    first = row.cells[0]
    is_rule = len(row.cells) == 1 and len(first) > 2 and not any(map(str.isalnum, first))
    if first.endswith(":") or is_rule:
        return True
    if any(map(is_number, row.cells)) or is_date(first):
        return False
    return any(_is_name(cell) and not is_date(cell) for cell in row.cells)


def _is_name(cell: str) -> bool:
    has_letter = any(map(str.isalpha, cell))
    return is_date(cell) or (has_letter and not is_gap(cell) and not is_number(cell))


def _is_header(row: Row, samples: Sequence[Row]) -> bool:
    sample, width = samples[0].cells, usual_width(samples)
    lacks_first_name = len(row.cells) == width - 1 > 1
    if (filled_width(row) < width and not lacks_first_name) or row.cells[0].endswith(":"):
        return False
    if is_date(row.cells[0]) and is_date(sample[0]):
        return False
    cells = [""] * lacks_first_name + row.cells
    over_numbers = [cell for cell, below in zip(cells, sample, strict=False) if is_number(below)]
    return any(map(_is_name, over_numbers)) and not any(map(is_number, over_numbers))


def _is_header_of_numbers(samples: Sequence[Row], above: Sequence[Row]) -> bool:
    """Whether the first row with numbers is a header, like ``Date,2023,2024`` or ``,0,1``."""
    if len(samples) < 2 or any(_is_header(row, samples) for row in above):
        return False
    (line, cells, _), second = samples[0], samples[1].cells
    is_label = is_label_name(cells[0])
    if (is_label and not is_word(second[0])) or (is_word(cells[0]) and is_date(second[0])):
        return True
    numbers = list(filter(is_number, cells))
    if not all(number.isdecimal() and len(number) < 10 for number in numbers):
        return False
    first, count = int(numbers[0]), len(numbers)
    are_consecutive = list(map(int, numbers)) == list(range(first, first + count))
    if are_consecutive and (is_label or (not cells[0] and second[0])):
        return True
    differ_from_samples = not all(map(str.isdecimal, filter(is_number, second)))
    are_years = count > 1 and 1900 <= first <= 2100
    count_from_zero = first == 0 and (count > 2 or differ_from_samples)
    count_from_one = first == 1 and count > 2 and differ_from_samples
    are_positions = count_from_zero or count_from_one
    may_be_names = are_consecutive and (are_years or are_positions) and not is_date(cells[0])
    if may_be_names or is_label:
        raise DataError(
            "the first row may be a sample or the names of the columns.",
            where=f"line {line}: {' | '.join(cells)}",
            remedy=f"pass header={line} if it holds names, or header=False if it is a sample",
        )
    return False


def _refuse_stacked_header(names: Row, above: Sequence[Row]) -> None:
    """Units under the names look the same as groups over them, or as a sample of words."""
    rows = {row.line: row for row in above}
    top = names.line
    while (upper := rows.get(top - 1)) and len(upper.cells) == len(names.cells):
        if upper.cells[0].endswith(":") or filled_width(upper) < filled_width(names):
            break
        top -= 1
    if top < names.line:
        lines = [line for line in rows if line >= top]
        raise DataError(
            "several lines may hold the names of the columns.",
            where=f"lines {top} to {lines[-1]}",
            remedy=f"pass header={lines} to join them, or header={lines[-1]} to use the last",
        )


def _aligned_names(names: Row, samples: Sequence[Row]) -> list[str]:
    """R and pandas may leave the row labels without a cell in the header."""
    if len(names.cells) != usual_width(samples) - 1:
        return names.cells
    labels = [row.cells[0] for row in samples]
    counts_rows = labels in ([str(n + start) for n in range(len(labels))] for start in (0, 1))
    if counts_rows or not any(map(is_number, labels)):
        return ["", *names.cells]
    return names.cells


def _commented_names(head: Sequence[Row], sample: Row) -> list[str] | None:
    """NumPy and gnuplot write the header as a comment right above the samples."""
    for line, cells, is_comment in head:
        if is_comment and line == sample.line - 1 and len(cells) == len(sample.cells):
            is_sentence = len(cells) == 1 and " " in cells[0]
            if all(map(_is_name, cells[1:] or cells)) and not is_sentence:
                return cells
    return None
