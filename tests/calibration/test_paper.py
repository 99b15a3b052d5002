"""The reproduction of Section 7 runs, and its true values are right."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from tests.markets import market

FOLDER = Path(__file__).parents[2] / "examples" / "paper"


def test_the_closed_forms_agree_with_simulation():
    truth = runpy.run_path(str(FOLDER / "market.py"))
    weights, returns = np.arange(10) / 45, market(400_000)
    losses = np.sort(-returns @ weights)
    simulated = losses.mean() + 10 * losses[-80_000:].mean()
    assert truth["true_cost"](weights) == pytest.approx(simulated, abs=0.005)
    wins = (returns @ weights >= returns[:, 7:].max(axis=1)).mean()
    assert truth["true_probability"](weights) == pytest.approx(wins, abs=0.002)
    assert truth["true_optimum"]() == pytest.approx(-1.352, abs=5e-4)


def test_quick_mode_draws_every_figure(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    main = runpy.run_path(str(FOLDER / "reproduce.py"))["main"]
    done = CliRunner().invoke(main, ["--quick", "--output", str(tmp_path)], catch_exceptions=False)
    assert "-1.35194" in done.stdout
    assert len(list(tmp_path.glob("figure-*.png"))) == 7
    largest = pd.read_csv(tmp_path / "by_radius.csv").query("radius == 0.9")
    assert largest[[str(asset) for asset in range(1, 11)]].to_numpy() == pytest.approx(0.1)
