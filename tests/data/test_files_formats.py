"""Workbooks, Parquet files and NumPy arrays."""

import sys
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wdro_compile.data.files import read_samples
from wdro_compile.errors import DataError


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "samples.xlsx")
    return folder / "samples.xlsx"


def test_workbook_with_title_margin_and_numbers_as_text(tmp_path):
    rows = [
        ["Wind"],
        [],
        [None, "Day", "u", "v"],
        [None, date(2024, 1, 2), 1.234, "2,5"],
        ["# checked"],
        [None, date(2024, 1, 3), "0,5", 1200],
    ]
    samples = read_samples(save_workbook(tmp_path, notes=[["Read me"]], wind=rows))
    assert samples.to_dict("list") == {"u": [1.234, 0.5], "v": [2.5, 1200]}
    assert list(samples.index) == list(pd.date_range("2024-01-02", periods=2))


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = save_workbook(tmp_path, north=[["u"], [1]], south=[["u"], [2]])
    with pytest.raises(DataError, match="sheet='north'"):
        read_samples(path)
    with pytest.raises(DataError, match="no sheet 'east'"):
        read_samples(path, sheet="east")
    assert read_samples(path, sheet="south")["u"].tolist() == [2]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2+1", True, date(2024, 1, 2)])
def test_bad_row_of_a_workbook_is_located(tmp_path, cell):
    path = save_workbook(tmp_path, wind=[["u", "v"], [1, 2], [cell, cell], [3, 4]])
    with pytest.raises(DataError, match="sheet 'wind', line 3, column 'u'"):
        read_samples(path)


def test_parquet_keeps_its_index_and_moves_labels_there(tmp_path):
    columns = {"site": ["a", "b"], "u": [0.1, 0.2], "v": [Decimal("1.250"), Decimal("3")]}
    days = pd.date_range("2024-01-02", periods=2, name="day")
    pd.DataFrame(columns, index=days).to_parquet(tmp_path / "samples")
    samples = read_samples(tmp_path / "samples")
    assert samples.to_dict("list") == {"u": [0.1, 0.2], "v": [1.25, 3]}
    assert list(samples.index) == list(zip(days, "ab", strict=True))


def test_null_in_parquet_is_located(tmp_path):
    pd.DataFrame({"u": pd.array([1, None], dtype="Int64")}).to_parquet(tmp_path / "samples")
    with pytest.raises(DataError, match="row 2, column 'u'"):
        read_samples(tmp_path / "samples")


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (np.arange(3), {0: [0, 1, 2]}),
        (np.array([[0.1, 2]], dtype=">f8"), {0: [0.1], 1: [2]}),
        (np.array([("a", 1.5)], dtype=[("site", "U1"), ("u", "f4")]), {"u": [1.5]}),
    ],
)
def test_arrays(tmp_path, array, expected):
    np.save(tmp_path / "samples.npy", array)
    assert read_samples(tmp_path / "samples.npy").to_dict("list") == expected


@pytest.mark.parametrize(
    "array",
    [np.array([1.0], dtype=object), np.zeros((2, 2, 2)), np.zeros((0, 2)), [1j], [1, np.nan]],
)
def test_arrays_that_are_not_samples(tmp_path, array):
    np.save(tmp_path / "samples.npy", array)
    with pytest.raises(DataError):
        read_samples(tmp_path / "samples.npy")


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"PAR1\0", b"\x93NUMPY"])
def test_truncated_files(tmp_path, start):
    (tmp_path / "samples").write_bytes(start)
    with pytest.raises(DataError, match="cannot be read as"):
        read_samples(tmp_path / "samples")


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [(b"PK\x03\x04", "openpyxl", "xlsx"), (b"PAR1\0", "pyarrow", "parquet")],
)
def test_missing_extra_is_named(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "samples").write_bytes(start)
    with pytest.raises(DataError, match=rf"wdro-compile\[{extra}\]"):
        read_samples(tmp_path / "samples")
