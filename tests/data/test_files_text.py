"""Text files as people save them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from wdro_compile.data.files import read_samples
from wdro_compile.errors import DataError

CLEAN = "Date,u,v\n2024-01-02,0.015,-2.5\n2024-01-03,0.25,1200.5\n"
VALUES = [[0.015, -2.5], [0.25, 1200.5]]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "samples.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, **options)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
        *(CLEAN.replace(",", mark) for mark in [";", "\t", "|", "   ", ", ", " | ", ",\t"]),
        *(CLEAN.replace("\n", end) for end in ["\r", "\r\n", "\r\r\n", ",\n", "\n,,\n \n"]),
        ("Données journalières\n\n" + CLEAN).encode("cp1252"),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Wind,,\nExported:,2024-02-01,\nRows:,2,\nLatitude,52.5\n\n" + CLEAN,
        '# 5" gauge, 1, 2\n' * 300 + CLEAN + "#2024-01-04,1,2\n// end\n",
        CLEAN + "\nSource: the grid operator\n",
        "Datum;u;v\n02.01.2024;0,015;-2,5\n03.01.2024;0,25;1.200,5\n",
        'Date,u,v\n1/2/2024,1.5%,(2.50)\n1/3/2024,25%,"$1,200.5"\n',
        'u,v\n"0,015","-2,5"\n"0,25","1 200,5"\n',
        "u v\n0,015 -2,5\n0,25 1200,5\n",
        "u;v\n0.015;-2,5\n0.25;1200,5\n",
        ",u,v\n7,0.015,-2.5\n3,0.25,1200.5\n",
        "Unnamed: 0,u,v\n0,0.015,-2.5\n1,0.25,1200.5\n",
        '"u" "v"\n"1" 0.015 -2.5\n"2" 0.25 1200.5\n',
        "date,u,v\n20240102,0.015,-2.5\n20240103,0.25,1200.5\n",
        "Date,u,v\n45293,0.015,-2.5\n45294,0.25,1200.5\n",
        "year,month,u,v\n2023,12,0.015,-2.5\n2024,1,0.25,1200.5\n",
        "Case name,u,v\nCase 1,0.015,-2.5\nCase 2,0.25,1200.5\n",
        'u,v,note\n0.015,-2.5,\n0.25,1200.5,"gusts,\n# then calm"\n',
        "# u v\n0.015 -2.5\n0.25 1200.5\n",
    ],
    ids=lambda content: repr(content[:50]),
)
def test_saved_forms_give_the_same_samples(read, content):
    samples = read(content)
    assert list(samples.columns) == ["u", "v"]
    assert samples.to_numpy().tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0.015 -2.5\n0.25 1200.5", VALUES),
        ("0,015;-2,5\n0,25;1200,5", VALUES),
        ("0,015 -2,5\n0,25 1200,5", VALUES),
        ("Wind\n2024-01-02,0.015,-2.5\n2024-01-03,0.25,1200.5", VALUES),
        ("20240102,0.015,-2.5\n20240103,0.25,1200.5", VALUES),
        (",0,1\n0,0.015,-2.5\n1,0.25,1200.5", VALUES),
        ("Date,7203,6758\n2024-01-02,0.015,-2.5\n2024-01-03,0.25,1200.5", VALUES),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("1.5,2.5\n3,4", [[1.5, 2.5], [3, 4]]),
        ("5", [[5]]),
        ("site,u\n5th Avenue,1\nBroadway,2\nBowery,3", [[1], [2], [3]]),
        ("wind speed\n1.250\n2.500", [[1.25], [2.5]]),
        ("rate\n0,05\n1,5", [[0.05], [1.5]]),
        ("rate\n1.5 %\n2 %", [[0.015], [0.02]]),
        ("u\tv\n1.200\t0,5", [[1200, 0.5]]),
        ("time,cost\n12.5,1\n9.25,2\n30,3", [[12.5, 1], [9.25, 2], [30, 3]]),
        ("time,cost\n0.5,1\n1,2\n1.5,3", [[1], [2], [3]]),
    ],
)
def test_tables_with_few_clues(read, content, expected):
    assert read(content).to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("−1.5", -1.5),
        ("1.5-", -1.5),
        ("($1,234.50)", -1234.5),
        ("-1.234,5 €", -1234.5),
        ("1\u202f234,5", 1234.5),
        ("1’234.5", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("１２．５", 12.5),
        ("1,5E-03", 0.0015),
        ("1.5D+02", 150),
        ("0.07%", 0.0007),
        ("(1.1%)", -0.011),
        ("'2.5", 2.5),
        ('="2.5"', 2.5),
        (".5", 0.5),
        ("+5.", 5),
    ],
)
def test_number_spellings(read, cell, value):
    assert read(f"u;v\n1;{cell}\n")["v"].tolist() == [value]


@pytest.mark.parametrize(
    "cell",
    ["", "#N/A", "NaN", "inf", "1e999", "-", "1.2.3", "10²", "1_0", "5 kg", "(-5)", "TRUE", "1,5"],
)
@pytest.mark.parametrize("column", ["u", "v"])
@pytest.mark.parametrize("line", [2, 4])
def test_bad_cell_is_located(read, cell, column, line):
    rows = [{"u": "1.5", "v": "2.5"} for _ in range(3)]
    rows[line - 2][column] = cell
    with pytest.raises(DataError, match=f"line {line}, column '{column}'"):
        read("u;v\n" + "\n".join(";".join(row.values()) for row in rows))


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("u;v\n1.200;3", "line 2, column 'u'.*decimal=", {"decimal": ","}, [[1200, 3]]),
        ('u,v\n"1,200",3', "line 2, column 'u'.*decimal=", {"decimal": "."}, [[1200, 3]]),
        ("u\n950\n1.200", "line 3, column 'u'.*decimal=", {"decimal": ","}, [[950], [1200]]),
        ("u\n1,5\n2,5", "line 2.*decimal=", {"decimal": ","}, [[1.5], [2.5]]),
        ("Title\n1,5\n2,5", "line 2.*separator=", {"separator": ","}, [[1, 5], [2, 5]]),
        ("0,1\n0.5,2.5", "line 1.*header=1", {"header": 1}, [[0.5, 2.5]]),
        ("0,1\n0.5,2.5", "header=False", {"header": False}, [[0, 1], [0.5, 2.5]]),
        ("u,v\nkW,MW\n1,2", r"header=\[1, 2\]", {"header": [1, 2]}, [[1, 2]]),
        ("1 5.5\n2 6.5\n3 1.5", r"columns=\[1\]", {"columns": [1]}, [[5.5], [6.5], [1.5]]),
        ("u,v\n1,5 kg\n2,6 kg", "line 2, column 'v'.*columns=", {"columns": "u"}, [[1], [2]]),
        ("u,v\n1,\n2,", "line 2, column 'v'.*columns=", {"columns": "u"}, [[1], [2]]),
        ("T,3,7\nKO,5,6", "header=False", {"header": False}, [[3, 7], [5, 6]]),
        ("u,u\n1,2", "named 'u'.*columns=", {"columns": 1}, [[2]]),
    ],
)
def test_doubt_names_the_option_that_settles_it(read, content, message, options, expected):
    with pytest.raises(DataError, match=f"(?s){message}"):
        read(content)
    assert read(content, **options).to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of numbers"),
        ("u,v\n", "no row of numbers"),
        (CLEAN + "Total,0.265,1198\n", "line 4.*summary"),
        (CLEAN + ",0.265,1198\n", "line 4.*in place of a date"),
        (CLEAN + "2024-01-04,1,200.5,3\n", "4 cells.*line 4"),
        (CLEAN + "2024-01-04,1\n", "line 4, column 'v'"),
        ("u,v\n1\n2\n3,4\n", "one number or several.*line 4"),
        pytest.param("u,v\n" + "low,1\n" * 1200 + "2,1", "line 2, column 'u'", id="late number"),
        (CLEAN + CLEAN, "line 4, column 'u'"),
        ("Date,u\n2024-01-01,\n2024-01-02,1\n", "line 2, column 'u'"),
        ("1.5,\n2.5,3.5\n4.5,5.5\n", "line 1, column 1"),
        ("NA,NA\n2.5,3.5\n", "line 1, column 0"),
        ('u\n1\n""\n2\n', "line 3, column 'u'"),
        ('u,note\n1,"open\n2,shut\n', "never closed.*line 2"),
        ("name,u\nfirst,1\n#2,3\n", "comment or a sample.*line 3"),
        ("u\n$5\n€6\n", "both.*line 3"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03", "not text"),
    ],
)
def test_damage_is_refused(read, content, message):
    with pytest.raises(DataError, match=f"(?s)samples.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"header": 9},
        {"decimal": ";"},
        {"separator": ", "},
        {"encoding": "klingon"},
        {"columns": ["w"]},
        {"columns": []},
    ],
)
def test_wrong_options_are_refused(read, options):
    with pytest.raises(DataError):
        read(CLEAN, **options)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv"):
        read_samples(tmp_path / "absent.csv")


def test_selection_keeps_its_order_and_the_index(read):
    samples = read(CLEAN, columns=["v", 1])
    assert list(samples.columns) == ["v", "u"]
    assert samples.index.name == "Date"
    assert list(samples.index) == list(pd.date_range("2024-01-02", periods=2))
    assert samples.to_numpy().dtype == np.float64


def test_selection_does_not_change_the_decimal_mark(read):
    assert read("u\tv\n1.200\t0,5", columns="u")["u"].tolist() == [1200]


def test_dates_with_two_readings_stay_text(read):
    assert list(read("Date,u\n1/2/2024,1\n1/3/2024,2").index) == ["1/2/2024", "1/3/2024"]
    assert read("Date,u\n1/2/2024,1\n13/2/2024,2").index[0] == pd.Timestamp("2024-02-01")


def test_assumed_code_page_is_announced_where_it_shows(read):
    content = "ветер;v\n1;2\n".encode("cp1251")
    with pytest.warns(UserWarning, match="encoding="):
        assert read(content).to_numpy().tolist() == [[1, 2]]
    with warnings.catch_warnings(action="error"):
        assert list(read(content, encoding="cp1251").columns) == ["ветер", "v"]
