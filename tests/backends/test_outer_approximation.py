"""Conic programs with integers, against trying every integer."""

import itertools

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import near

u, v, x = sp.symbols("u v x", real=True)
n, m = sp.symbols("n m", integer=True)


def test_a_program_on_which_scip_stops_early():
    ball = wd.WassersteinBall([u, v], [[1, 0]], 1, 2)
    result = wd.Problem(minimize=ball.max_expectation(4 * v + n * u) - 1.55 * n).solve()
    assert (result[n], result.value) == near((3, 5 - 0.55 * 3))


@pytest.mark.parametrize("seed", range(9))
def test_random_programs(seed):
    random = np.random.default_rng(seed)
    a, b, c = (random.normal(size=4).round(2) @ np.array([n, m, x, 1]) for _ in range(3))
    curve = [sp.sqrt(a**2 + b**2), sp.exp(a) + sp.log(1 + sp.exp(b)), abs(a) ** 1.5 + b**2][
        seed % 3
    ]
    objective, constraints = curve + c, [abs(x) <= 2, (n - 0.4) ** 2 + (m + 0.3) ** 2 + x**2 <= 4]
    values = []
    for i, j in itertools.product(range(-2, 3), repeat=2):
        room = 4 - (i - 0.4) ** 2 - (j + 0.3) ** 2
        if room >= 0:
            grid = np.linspace(-1, 1, 200_001) * room**0.5
            values.append(np.min(sp.lambdify(x, objective.subs({n: i, m: j}))(grid)))
    result = wd.Problem(minimize=objective, subject_to=constraints).solve()
    assert (result.status, result.value) == ("optimal", near(min(values), 1e-5))


def test_infeasible_only_because_of_the_integers():
    result = wd.Problem(minimize=n, subject_to=(n - 0.5) ** 2 + (m - 0.5) ** 2 <= 0.4).solve()
    assert result.status == "infeasible"
