"""A chance constraint leaves the arrays around it tiled."""

import numpy as np
import pytest

import wdro_compile as wd
from tests.oracles import near

x, u = wd.array("x", 3000), wd.array("u", 2)
SAMPLES = np.array([[1.0, 0.0], [2.0, 0.0], [4.0, 0.0], [8.0, 0.0]])
ball = wd.WassersteinBall(u, SAMPLES, radius=0)


def test_fixed_slopes_need_no_entry_on_its_own():
    floor, alpha = wd.parameter("floor", np.ones(3000)), wd.parameter("alpha", 0.25)
    floors = x >= floor
    problem = wd.Problem(
        minimize=x.sum(), subject_to=[floors, ball.max_probability(u[0] > x[7]) <= alpha]
    )
    assert len(problem._model.constraints) == 2
    result = problem.solve()
    assert result.value == near(2999 + 4)
    assert result.shadow_price(floors)[6:9] == near([-1, 0, -1])
    assert problem.with_data({floor: np.full(3000, 3)}).solve().value == near(3 * 2999 + 4)
    assert problem.with_data({alpha: 0.5}).solve().value == near(2999 + 2)


@pytest.mark.parametrize("is_direct", [True, False])
def test_a_big_m_finds_the_bounds_of_its_decisions(is_direct):
    y, cap = wd.array("y", 3000), wd.parameter("cap", np.full(3000, 5.0))
    limits = [abs(x) <= cap] if is_direct else [abs(x) <= y, y <= cap]
    problem = wd.Problem(
        maximize=x.sum(), subject_to=[limits, ball.max_probability(u @ x[:2] > 8) <= 0.25]
    )
    assert len(problem._model.constraints) < 10
    assert problem.solve().value == near(5 * 2999 + 2)
    assert problem.with_data({cap: np.full(3000, 1.0)}).solve().value == near(3000)
