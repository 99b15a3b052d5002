"""Conic programs with integers, against trying every integer."""

import itertools

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import near
from wdro_compile.backends import outer_approximation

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


@pytest.fixture(params=["masters", "conic branches first"])
def route(request, monkeypatch):
    if request.param == "masters":
        monkeypatch.setattr(outer_approximation, "_FEW_INTEGERS", 0)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("norm", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_robust_choices_against_enumeration(seed, norm):
    random = np.random.default_rng(seed)
    samples, loads = random.normal(1, 1, (5, 4)), random.normal(size=(3, 4))
    count, xi = wd.vector("count", 4, integer=True), wd.vector("xi", 4)
    loss = wd.WassersteinBall(xi, samples, 0.7, norm).max_expectation(abs(count.dot(xi) - 4))
    rules = [count >= -2, count <= 2, sum((entry - 0.3) ** 2 for entry in loads @ count) <= 3]
    points = np.array(list(itertools.product(range(-2, 3), repeat=4)))
    points = points[((points @ loads.T - 0.3) ** 2).sum(axis=1) <= 3]
    steepness = np.linalg.norm(points, norm / (norm - 1), axis=1)
    least = (np.abs(points @ samples.T - 4).mean(axis=1) + 0.7 * steepness).min()
    result = wd.Problem(minimize=loss, subject_to=rules).solve(method="direct")
    assert (result.status, result.value) == ("optimal", near(least))
    assert result.gap <= 1e-6


@pytest.mark.usefixtures("route")
def test_integers_without_bounds_and_an_optimum_of_zero():
    result = wd.Problem(minimize=(n + 2 * m - 40) ** 2 + (n - m + 5) ** 2).solve()
    assert (result.status, result[n], result[m], result.gap) == ("optimal", 10, 15, 0)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize(("price", "expected"), [(1, -1), (3, 0)])
def test_an_integer_that_shuts_a_cone(price, expected):
    rules = [sp.sqrt(x**2 + u**2) <= n * 2**0.5, n <= 1]
    assert wd.Problem(minimize=price * n - x - u, subject_to=rules).solve().value == near(expected)


@pytest.mark.usefixtures("route")
def test_verdicts_without_an_optimum():
    hole = (n - 0.5) ** 2 + (m - 0.5) ** 2
    assert wd.Problem(minimize=x, subject_to=hole <= 0.6).solve().status == "unbounded"
    assert wd.Problem(minimize=x, subject_to=hole <= 0.4).solve().status == "infeasible"
    assert wd.Problem(minimize=hole, subject_to=[n >= 1, n <= 0]).solve().status == "infeasible"
    assert wd.Problem(maximize=sp.log(n)).solve().status == "unbounded"


def test_a_limit_leaves_the_best_integers_and_a_bound():
    random, k = np.random.default_rng(0), wd.vector("k", 6, integer=True)
    problem = wd.Problem(
        minimize=sum(e**2 for e in random.normal(size=(8, 6)) @ k - random.normal(0, 5, 8))
    )
    early, least = problem.solve(options={"mip_rel_gap": 0.9}), problem.solve().value
    assert early.status == "limit"
    assert early.bounds[0] < least <= early.bounds[1] + 1e-9
    assert problem.solve(time_limit=1e-9).status == "limit"


@pytest.mark.parametrize("choice", [{"solver": "scip"}, {"options": {"limits/gap": 1e-6}}], ids=str)
def test_scip_on_request(choice):
    result = wd.Problem(minimize=(n - 2.4) ** 2 + sp.exp(m) - 2 * m).solve(**choice)
    assert result.value == near(0.16 + np.e - 2)


def test_a_wrong_option_is_refused():
    with pytest.raises(wd.ModelError, match="does not accept an option"):
        wd.Problem(minimize=(n - 2.4) ** 2).solve(options={"typo": 1})
