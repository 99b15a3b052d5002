"""A `Piecewise` of a curved quantity, and one that is only evaluated at the samples."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import wdro_compile as wd

u, v, x = sp.symbols("u v x")
SAMPLES = np.array([[0.25, 0.5], [2, -1], [-1, 0.125], [0.5, 3]])


def huber(z, width=1.0):
    return sp.Piecewise((z**2 / 2, z <= width), (width * (z - width / 2), True))


def average(loss, decision=0.0):
    function = sp.lambdify([x, u, v], loss, "math")
    return np.mean([function(decision, *sample) for sample in SAMPLES])


@pytest.mark.parametrize(
    "loss, modulus",
    [
        (huber(sp.Max(0, 0.3 * u - 0.1), 0.4), 0.12),
        (huber(sp.Max(0, u, v)), 1),
        (huber(sp.sqrt(u**2 + v**2), 2), 2),
        (huber(abs(u) + abs(v)), 2**0.5),
        (huber(sp.log(1 + sp.exp(u))), 1),
        (sp.Piecewise((sp.Max(0, u) ** 2 / 2, u <= 1), (u - 0.5, True)), 1),
        (sp.Piecewise((u**2 + v**2, u**2 + v**2 <= 1), (2 * sp.sqrt(u**2 + v**2) - 1, True)), 2),
    ],
    ids=str,
)
def test_a_huber_function_of_a_convex_quantity(loss, modulus):
    result = wd.evaluate(wd.WassersteinBall([u, v], SAMPLES, 0.5, norm=2).max_expectation(loss))
    assert result.exact
    assert result.value == pytest.approx(average(loss) + 0.5 * modulus, rel=1e-6)


def test_a_huber_function_of_a_quantity_of_either_sign_is_refused():
    ball = wd.WassersteinBall([u, v], SAMPLES, 0.5)
    with pytest.raises(wd.ModelError):
        wd.evaluate(ball.max_expectation(huber(sp.Max(u, v))))


BRANCHED = [
    sp.Piecewise((x - u, u < 1), (2 * u - 3 * x, True)),
    sp.Piecewise(((x - u) ** 2, u < 1), (abs(x - v), v < 0), (3, True)),
    sp.Piecewise((-sp.log(x + u), u > 0), (x, True)),
    sp.Piecewise((x * sp.log(u), u > 0), (sp.exp(x), True)),
    sp.Piecewise((1, u < 1), (3, True)) * (x - v) ** 2,
    sp.Max(0, sp.Piecewise((x, sp.Eq(u, 2)), (1 - x, sp.sin(v) > 0.3), (x**2, True))),
]


@pytest.mark.parametrize("loss", BRANCHED, ids=str)
def test_each_sample_takes_its_own_branch_at_radius_zero(loss):
    term = wd.WassersteinBall([u, v], SAMPLES, 0).max_expectation(loss)
    problem = wd.Problem(minimize=term, subject_to=[x >= -0.2, x <= 1])
    result = problem.solve()
    search = minimize_scalar(lambda t: average(loss, t), bounds=(-0.2, 1), options={"xatol": 1e-9})
    assert result.value == pytest.approx(search.fun, abs=1e-6)
    assert result[term] == pytest.approx(search.fun, abs=1e-6)
    assert result.out_of_sample(SAMPLES) == pytest.approx(search.fun, abs=1e-6)
    assert "Piecewise" in str(problem.explain())


@pytest.mark.parametrize(
    "loss, radius", [(BRANCHED[0], 0.1), (sp.Piecewise((0, u < x), (1, True)), 0)], ids=str
)
def test_a_jump_that_mass_or_a_decision_can_cross_is_refused(loss, radius):
    term = wd.WassersteinBall([u, v], SAMPLES, radius).max_expectation(loss)
    with pytest.raises(wd.ModelError, match="not continuous"):
        wd.Problem(minimize=term).solve()


def test_a_sample_that_no_branch_covers_is_refused():
    term = wd.WassersteinBall([u, v], SAMPLES, 0).max_expectation(sp.Piecewise((x**2, u > 0)))
    with pytest.raises(wd.DataError, match="undefined at a sample"):
        wd.Problem(minimize=term).solve()
