"""Reading a sheet of an xlsx workbook."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from wdro_compile.data.files.body import gather_columns, take_head
from wdro_compile.data.files.extras import reading_format
from wdro_compile.data.files.layout import find_layout
from wdro_compile.data.files.rows import comment_text
from wdro_compile.data.files.spelling import is_number, spell
from wdro_compile.data.files.table import CellTable, Row
from wdro_compile.errors import DataError


def read_workbook(content: bytes, sheet: str | None, header: list[int] | None) -> CellTable:
    """The table on the named sheet, or on the only visible one that has numbers."""
    with reading_format("an xlsx workbook", extra="xlsx"), warnings.catch_warnings():
        import openpyxl

        # Its warnings are about styles and extensions, which hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        name = _choose_sheet(values.worksheets, sheet)
        rows = list(_rows(values[name], formulas[name]))
    table = gather_columns(rows, find_layout(take_head(rows), header))
    return replace(table, place=lambda row: f"sheet {name!r}, {table.place(row)}")


def _choose_sheet(sheets: list[Any], wanted: str | None) -> str:
    names: list[str] = [sheet.title for sheet in sheets]
    if wanted is not None:
        if wanted not in names:
            raise DataError(f"the workbook has no sheet {wanted!r}.", remedy=f"one of {names}")
        return wanted
    filled: list[str] = [
        sheet.title
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(is_number(spell(cell.value)) for cells in _cells(sheet) for cell in cells)
    ]
    if len(filled) > 1:
        raise DataError(
            "several sheets hold numbers.", where=filled, remedy=f"pass sheet={filled[0]!r}"
        )
    return (filled or names)[0]


def _cells(sheet: Any) -> Any:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    formula_rows = enumerate(_cells(formulas), start=1)
    for line, cells in enumerate(_cells(values), start=1):
        texts = [spell(cell.value) for cell in cells]
        if blanks := [n for n, c in enumerate(cells) if c.value is None and c.data_type == "n"]:
            # A formula that was never calculated must not pass for an empty cell.
            written = next(row for number, row in formula_rows if number == line)
            for n in blanks:
                texts[n] = "" if written[n].value is None else "#UNCALCULATED!"
        if not any(texts):
            continue
        comment = comment_text(texts[0])
        if comment is None:
            yield Row(line, texts)
        else:
            yield Row(line, [comment.strip(), *texts[1:]], is_comment=True)
