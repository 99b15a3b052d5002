"""Random tables in random dialects give their exact numbers, or an error that finds the fault."""

import csv
import io
import random
from datetime import date, timedelta
from decimal import Decimal

import pytest

from wdro_compile.data.files import delimited, read_samples
from wdro_compile.errors import DataError

# Short files are parsed cell by cell, and long plain ones by pandas.
LENGTHS = [1, 2, 7, 230]
SPELLINGS = {
    "plain": lambda number: f"{number:f}",
    "exponent": lambda number: f"{number:E}",
    "grouped": lambda number: f"{number:,f}",
    "percent": lambda number: f"{number.scaleb(2):f}%",
    "accounting": lambda number: f"(${-number:,f})" if number < 0 else f"${number:,f}",
}


def random_table(rng):
    """Rows of text under a header, and the floats that they spell."""
    width, length = rng.randint(2, 4), rng.choice(LENGTHS)
    spell = rng.choice([SPELLINGS["plain"], rng.choice(list(SPELLINGS.values()))])
    marks = rng.choice([{}, str.maketrans(".,", ",.")])
    numbers = [
        [Decimal(rng.randint(-(10**21), 10**21)).scaleb(-rng.randint(15, 24)) for _ in range(width)]
        for _ in range(length)
    ]
    rows = [[f"x{n}" for n in range(width)]]
    rows += [[spell(number).translate(marks) for number in row] for row in numbers]
    if rng.random() < 0.5:
        pattern = rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "run %j"])
        days = [(date(2024, 1, 1) + timedelta(n)).strftime(pattern) for n in range(length)]
        rows = [[label, *row] for label, row in zip(["Date", *days], rows, strict=True)]
    return rows, [list(map(float, row)) for row in numbers]


def save(rows, path, rng):
    """Write rows in a random dialect, and give the line of the header."""
    title = rng.choice([[], [["Relevé"], []], [["#note"]]])
    text = io.StringIO()
    csv.writer(
        text, delimiter=rng.choice(",;\t| "), lineterminator=rng.choice(["\n", "\r\n", "\r"])
    ).writerows(title + rows)
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return len(title) + 1


@pytest.mark.parametrize("seed", range(100))
def test_numbers_are_exact_in_every_dialect(tmp_path, seed):
    rng = random.Random(seed)
    rows, expected = random_table(rng)
    save(rows, tmp_path / "samples", rng)
    assert read_samples(tmp_path / "samples").to_numpy().tolist() == expected


@pytest.mark.parametrize("seed", range(60))
def test_one_bad_cell_is_always_found(tmp_path, seed):
    rng = random.Random(seed)
    rows, _ = random_table(rng)
    rows.append(list(rows[-1]))
    row = rng.choice([1, len(rows) - 1, rng.randrange(1, len(rows))])
    rows[row][-1] = rng.choice(["", "NA", "#REF!", "oops", "inf", "1..2", "True"])
    line = save(rows, tmp_path / "samples", rng) + row
    with pytest.raises(DataError, match=f"line {line}, column '{rows[0][-1]}'"):
        read_samples(tmp_path / "samples")


def outcome(path):
    try:
        samples = read_samples(path)
    except DataError as error:
        return str(error)
    return samples.to_dict("split")


@pytest.mark.parametrize("seed", range(60))
def test_pandas_shortcut_changes_no_outcome(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    separator, mark = rng.choice([",.", ";,", ";.", "\t.", " ."])
    rows = [[f"r{n}", str(rng.randrange(999)), f"{n}{mark}5"] for n in range(205)]
    rows = [row[seed % 2 : 3 - seed % 3 // 2] for row in [["name", "u", "v"], *rows]]
    lines = [separator.join(row) for row in rows]
    damage = rng.choice(["#", '"', '""', separator, "\n", "\n\n", " ", ".200", "%", "e", "\nTotal"])
    row = rng.choice([-1, -2])
    cut = rng.choice([0, len(lines[row]), rng.randrange(len(lines[row]))])
    lines[row] = lines[row][:cut] + damage + lines[row][cut:]
    (tmp_path / "samples").write_text("\n".join(lines))
    with_shortcut = outcome(tmp_path / "samples")
    monkeypatch.setattr(delimited, "_read_plain", lambda *arguments: None)
    assert with_shortcut == outcome(tmp_path / "samples")


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("labels", [["2024-01-02"], []])
@pytest.mark.parametrize("width", [1, 2])
def test_long_clean_file_takes_the_shortcut(separator, labels, width):
    content = (separator.join(labels + ["0.5"] * width) + "\n") * 300
    table = delimited.read_delimited(content.encode(), None, None, None)
    assert table.columns[-1].dtype == float
