"""The unit commitment example, against the cost of its schedule worked out directly."""

import runpy
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

from tests.embedding.hosts import optimum


def test_promised_cost_is_that_of_the_worst_case():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "unit_commitment.py"))
    model, history = example["deterministic_model"](), example["past_wind"](10)
    example["add_wind_risk"](model, history, radius=3)
    promised, worst = optimum(model), model.risk.worst_case()
    reserve = pd.Series({t: pyo.value(sum(model.reserve[:, t])) for t in history})
    lost = ((pd.Series(example["FORECAST"]) - reserve).to_numpy() - worst.atoms).clip(0).sum(axis=1)
    moved = abs(worst.atoms - history.to_numpy()[worst.origins]).sum(axis=1)
    assert worst.probabilities @ moved == pytest.approx(3)
    expected_loss = example["LOST_LOAD_PRICE"] * worst.probabilities @ lost
    assert promised == pytest.approx(pyo.value(model.schedule_cost) + expected_loss)
