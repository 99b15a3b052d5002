"""Every example runs as a script and reports the right value."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests import example_values
from tests.benchmarks.textbook import textbook_portfolio
from tests.markets import market
from tests.oracles import near

FOLDER = Path(__file__).parents[1] / "examples"


def run(script, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    return runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("script", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = run(script, monkeypatch), capsys.readouterr().out
    assert not any(word in printed for word in ("infeasible", "unbounded", "nan"))
    expected = getattr(example_values, script.stem)(**names)
    if "problem" not in names:  # a table of whole numbers
        assert float(printed.split()[-3].replace(",", "")) == pytest.approx(expected, abs=1)
    elif "result" in names:
        assert names["result"].value == near(expected)
    else:
        assert float(re.search(r"value +(\S+)", printed)[1]) == near(expected)


def test_portfolio_takes_a_file_of_returns(tmp_path, monkeypatch, capsys):
    returns = pd.DataFrame(market(40, 3), pd.date_range("2024-01-01", periods=40), ["A", "B", "C"])
    returns.to_csv(tmp_path / "returns.csv")
    names = run(FOLDER / "portfolio.py", monkeypatch, str(tmp_path / "returns.csv"))
    assert names["result"].value == near(textbook_portfolio(returns.to_numpy(), names["radius"])[0])
    assert "weight[C]" in capsys.readouterr().out
