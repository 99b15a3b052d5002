"""Products that are multiplied out far from the origin give the right value or an error."""

import pytest
import sympy as sp

import wdro_compile as wd

u, x = sp.symbols("u x")


def far_product(centre):
    loss = (x - centre) * (u - centre) + (x - centre) ** 2
    return wd.Problem(minimize=wd.WassersteinBall(u, [centre + 3], 0).max_expectation(loss))


@pytest.mark.parametrize("centre", [1e7 + 0.1, 1.7e9, 1e12])
def test_lost_digits_are_an_error(centre):
    with pytest.raises(wd.SolveError, match="measure from the offset"):
        far_product(centre).solve()
    with pytest.raises(wd.ModelError, match="measure from the offset"):
        wd.Problem(minimize=sp.expand((x - centre) ** 2 + 1)).solve()


@pytest.mark.parametrize("centre", [2020.5, 1e6])
def test_moderate_offsets_are_solved(centre):
    assert far_product(centre).solve().value == pytest.approx(-2.25)
    assert wd.Problem(minimize=sp.expand((x - centre) ** 2 + 1)).solve().value == pytest.approx(1)


def test_a_small_decision_times_a_far_sample_is_solved():
    ball = wd.WassersteinBall(u, [1.7e9 + 1, 1.7e9 + 3], 0.5)
    problem = wd.Problem(minimize=ball.max_expectation(x * (u - 1.7e9)), subject_to=abs(x) <= 1)
    assert problem.solve().value == pytest.approx(-1.5)
