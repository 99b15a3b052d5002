"""What each file format is read into, before its cells are interpreted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd


class Row(NamedTuple):
    """A row that is not empty, with its line counted from 1. A comment has lost its marker."""

    line: int
    cells: list[str]
    is_comment: bool = False


@dataclass(frozen=True, slots=True)
class CellTable:
    """The cells below the header.

    Attributes:
        names: A name for each column, which may be empty, or ``None`` if there is no header.
        columns: Numbers or dates where the file stores them as such, and otherwise text.
        place: Where the row at a position is in the file, such as ``"line 7"``.
        separator: What separates the cells of a text file, which hints at its decimal mark.
        index: The row labels, where the format stores them apart from the columns.
        is_plain_array: Whether every column is a dimension, whatever its values look like.
    """

    names: Sequence[str] | None
    columns: Sequence[pd.Series]
    place: Callable[[int], str]
    separator: str | None = None
    index: pd.Index | None = None
    is_plain_array: bool = False

    def key(self, column: int) -> str | int:
        """The label of a column in the result: its name, or else its position."""
        return (self.names[column] if self.names else "") or column

    def locate(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        return f"{self.place(row)}, column {self.key(column)!r}"


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is of real numbers already, with no text left to parse."""
    return column.dtype.kind in "iuf"
