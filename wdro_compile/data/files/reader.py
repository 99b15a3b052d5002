"""The path from a file to a DataFrame of samples."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from wdro_compile.data.files.binary import read_npy, read_parquet
from wdro_compile.data.files.delimited import read_delimited
from wdro_compile.data.files.encoding import normalize_text
from wdro_compile.data.files.index import build_index, refuse_summary_rows
from wdro_compile.data.files.roles import assign_roles
from wdro_compile.data.files.spelling import DECIMAL_MARKS
from wdro_compile.data.files.table import CellTable
from wdro_compile.data.files.values import column_values
from wdro_compile.data.files.workbook import read_workbook
from wdro_compile.errors import DataError


def read_samples(
    path: str | os.PathLike[str],
    *,
    columns: str | int | Iterable[str | int] | None = None,
    header: int | Sequence[int] | Literal[False] | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a text table, an xlsx workbook, a Parquet file or a .npy array.

    The format and the layout are found from the content. Where a file has more than one reading,
    the error names the option that settles it.

    Args:
        path: The file.
        columns: The columns to read, by name or by position in the file counted from 0.
        header: The line of the column names counted from 1, several lines whose names are to be
            joined, or ``False`` if there is none.
        decimal: The decimal mark.
        separator: The character between the cells of a text file. ``" "`` is any run of blanks.
        encoding: The encoding of a text file that has no byte-order mark.
        sheet: The name of a workbook's sheet.

    Returns:
        Finite floats, with a row for each sample. Dates and other labels are the index.

    Raises:
        DataError: The file is unreadable or ambiguous, or a value is missing or not a number.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("wind.csv").write_text("Date;north;south\\n31.01.2024;1,5;12%\\n")
        >>> read_samples("wind.csv").to_numpy().tolist()
        [[1.5, 0.12]]
    """
    header_lines = _header_lines(header)
    _check_marks(decimal, separator)
    content = _read_bytes(path)
    code_page_is_assumed = False
    try:
        if content.startswith(b"PK\x03\x04"):
            table = read_workbook(content, sheet, header_lines)
        elif content.startswith(b"PAR1") and b"\0" in content:
            table = read_parquet(content)
        elif content.startswith(b"\x93NUMPY"):
            table = read_npy(content)
        else:
            content, code_page_is_assumed = normalize_text(content, encoding)
            table = read_delimited(content, separator, header_lines, decimal)
        samples = _interpret(table, columns, decimal)
    except DataError as error:
        error.args = (f"{os.fspath(path)}: {error}",)
        raise
    if code_page_is_assumed:
        _warn_of_assumed_code_page(samples, path)
    return samples


def _interpret(
    table: CellTable, selection: str | int | Iterable[str | int] | None, decimal: str | None
) -> pd.DataFrame:
    refuse_summary_rows(table)
    dimensions, labels = assign_roles(table, selection)
    values = {table.key(n): column_values(table, n, decimal) for n in dimensions}
    return pd.DataFrame(values, index=build_index(table, labels))


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise DataError(
            "the sample file cannot be opened.", where=path, because=error.strerror or str(error)
        ) from error


def _header_lines(header: int | Sequence[int] | None) -> list[int] | None:
    if header is None:
        return None
    if header is False:
        return []
    lines = list(header) if isinstance(header, Sequence) else [header]
    if not all(type(line) is int and line > 0 for line in lines):
        raise DataError(
            f"header={header!r} is not a line of the file.",
            remedy="pass header=1 for the first line, or header=False if there are no names",
        )
    return lines


def _check_marks(decimal: str | None, separator: str | None) -> None:
    if decimal not in (None, *DECIMAL_MARKS):
        raise DataError(f"decimal={decimal!r} is not a decimal mark.", remedy="pass '.' or ','")
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(
            f"separator={separator!r} cannot separate cells.",
            remedy="pass one character, or ' ' for any run of spaces and tabs",
        )


def _warn_of_assumed_code_page(samples: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    labels = [*samples.columns, *(samples.index if samples.index.dtype.kind == "O" else [])]
    if doubtful := next((label for label in labels if not str(label).isascii()), None):
        warnings.warn(
            f"{os.fspath(path)} is not Unicode and was read as Windows-1252, which gives "
            f"{doubtful!r}. Pass encoding='cp1252' to confirm that, or the right code page.",
            stacklevel=3,
        )
