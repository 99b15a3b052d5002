"""A row that poor units have made tiny must still hold."""

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from wdro_compile.solve import stand_ins


@pytest.mark.parametrize("seed", range(3))
def test_units_from_rounding_noise_hide_no_violated_row(seed, monkeypatch):
    """A square-root lasso on centred data, whose stand-ins here keep their noise."""
    monkeypatch.setattr(stand_ins, "CANCELLATION", 0.0)
    random = np.random.default_rng(seed)
    table = random.normal(size=(400, 10))
    table -= table.mean(axis=0)
    outputs = 150 + table @ random.normal(0, 15, 10) + random.normal(0, 50, 400)
    u, w, (y, b) = wd.array("u", 10), wd.array("w", 10), sp.symbols("y b")
    ball = wd.WassersteinBall([u, y], np.c_[table, outputs], 0.05, "inf", order=2, fixed=y)
    value = wd.Problem(minimize=ball.max_expectation((y - w @ u - b) ** 2)).solve().value
    w, b = cp.Variable(10), cp.Variable()
    root = cp.norm(outputs - table @ w - b) / 20 + 0.05 * cp.norm1(w)
    assert value == pytest.approx(cp.Problem(cp.Minimize(root)).solve("CLARABEL") ** 2)
