import runpy
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


def test_the_table_of_atoms_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "atom_table.py"))
    page = generator["PAGE"].read_text(encoding="utf-8")
    assert generator["table"]() in page, "run python docs/atom_table.py"


def test_the_production_example_is_a_saddle_point():
    """The plan is the best one against its own worst case, where marginal costs are equal."""
    example = runpy.run_path(str(ROOT / "examples" / "production.py"))
    result = example["problem"].solve()
    worst, plan = result.worst_case(), result[example["output"]].to_numpy()
    unit_costs = worst.probabilities @ np.sqrt(worst.atoms)
    assert result.value == pytest.approx(unit_costs @ plan + 0.02 * plan @ plan)
    assert np.ptp(unit_costs + 0.04 * plan) < 1e-3
