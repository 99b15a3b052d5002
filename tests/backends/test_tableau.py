"""The batched simplex method against scipy."""

import numpy as np
import pytest
from scipy import optimize

from wdro_compile.backends.tableau import maximisers


@pytest.mark.parametrize("seed", range(6))
def test_optima_and_screening(seed):
    random = np.random.default_rng(seed)
    # Small whole numbers make the programs degenerate on both sides.
    matrix = np.vstack([np.ones(6), random.integers(-2, 3, (7, 6))])
    cost, sides = random.integers(-1, 3, 6).astype(float), random.integers(0, 4, (5, 30)) / 1.0
    rhs = np.pad(sides.T, ((0, 0), (0, 3)))
    optima = np.array([-optimize.linprog(-cost, matrix, b).fun for b in rhs])
    needed = optima + random.choice([-0.1, 0.1], 30)

    chosen, points = maximisers(matrix, cost, sides, needed)
    found = np.zeros(30)
    found[chosen] = points @ cost
    assert found[optima > needed] == pytest.approx(optima[optima > needed], abs=1e-9)
    assert (points @ matrix.T <= rhs[chosen] + 1e-9).all() and (points >= 0).all()
