"""Any continuous function of one affine form, against brute force on grids."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import wdro_compile as wd
from tests.oracles import assert_in_ball, lattice, numeric, read_and_solve, worst_on_points

u, v, x = sp.symbols("u v x")
SAMPLES = np.array([[-0.6], [0.0], [0.5]])
LINE = np.linspace(-1, 1, 4001)[:, None]
WAVE = sp.sin(3 * u)
SWELL = 3 * sp.sin(u / 3)  # convex and then concave too, but it needs far fewer cells
LOGISTIC = 1 / (1 + sp.exp(-u / 2))


def ball(order=1, radius=0.1, samples=SAMPLES):
    return wd.WassersteinBall(u, samples, radius, support=abs(u) <= 1, order=order)


def on_line(loss, order=1, radius=0.1, samples=SAMPLES):
    losses = loss if isinstance(loss, np.ndarray) else numeric(loss, [u])(LINE)
    return worst_on_points(losses, LINE, samples, radius, order=order)


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-7}).fun


def assert_brackets(result, truth, width=1e-4, grid=1e-6):
    lower, upper = result.bounds
    assert lower - grid <= truth <= upper + grid and upper - lower <= width
    assert result.status == "optimal" and not result.exact


@pytest.mark.parametrize(
    ("loss", "order"),
    [
        ((u + 1) * (u + 7) * (u - 9) / 64, 2),
        (LOGISTIC, math.inf),
        (sp.Piecewise((SWELL, u < 0), (u**2 / 16 + 2 * u, True)), 1),
        (sp.exp(u / 4) - u**2 / 2, 3),
    ],
    ids=str,
)
def test_both_bounds_and_a_distribution(loss, order):
    result, truth = wd.evaluate(ball(order).max_expectation(loss)), on_line(loss, order)
    assert_brackets(result, truth)
    assert result.value == result.bounds[1]
    worst = result.worst_case()
    assert_in_ball(worst, ball(order), order=order)
    assert worst.probabilities @ numeric(loss, [u])(worst.atoms) == pytest.approx(truth, abs=1e-4)
    assert not worst.attained


def test_the_result_says_that_it_is_a_bound():
    problem = wd.Problem(maximize=ball().min_expectation(WAVE))
    result = problem.solve()
    assert_brackets(result, -on_line(-WAVE))
    assert result.value == result.bounds[0]
    assert all(word in str(result) for word in ("lower bound", "bounds", "Corollary 4.3"))
    assert "only a safe bound" in str(problem.explain())


@pytest.mark.parametrize(
    ("loss", "norm"),
    [
        ((u + 2 * v) * sp.cos((u + 2 * v + 1) / 8), 2),
        ((u - v) * (u - v + 7) * (u - v - 6) / 40, math.inf),
        (SWELL + sp.tanh(v / 4), 1),
    ],
    ids=str,
)
def test_several_dimensions(loss, norm):
    samples, points = [[-0.5, 0.25], [0.5, 0]], lattice(*[np.linspace(-1, 1, 161)] * 2)
    square = wd.WassersteinBall([u, v], samples, 0.2, norm, [abs(u) <= 1, abs(v) <= 1])
    truth = worst_on_points(numeric(loss, [u, v])(points), points, samples, 0.2, norm)
    result = wd.evaluate(square.max_expectation(loss))
    assert_brackets(result, truth, grid=1e-3)
    assert truth <= result.value
    assert_in_ball(result.worst_case(), square, norm)


@pytest.mark.parametrize(
    ("loss", "limits"),
    [
        (abs(x - SWELL), []),
        ((x - sp.sin(u / 8)) ** 2, [abs(x) <= 1]),
        (x * (SWELL + 1) + x**2, []),
        (x * (SWELL + 1) + x**2, [abs(x) <= 1]),
    ],
    ids=str,
)
def test_decisions_beside_a_function_or_as_its_weight(loss, limits):
    at = sp.lambdify([u, x], loss)
    truth = least(lambda value: on_line(at(LINE[:, 0], value)), -1, 1)
    result = wd.Problem(minimize=ball().max_expectation(loss), subject_to=limits).solve()
    assert_brackets(result, truth, width=1e-3, grid=1e-4)


def test_a_cvar_in_a_constraint_on_an_integer():
    waves, count = numeric(SWELL + 2, [u])(LINE), sp.Symbol("count", integer=True)
    risk = least(lambda t: t + on_line(np.maximum(waves - t, 0), radius=0.01) / 0.5, 1, 3)
    term = ball(radius=0.01).max_cvar(count * (SWELL + 2), 0.5)
    # Only a narrower cover than the first one shows that 7 is allowed.
    result = wd.Problem(maximize=count, subject_to=[term <= 7.0002 * risk, count >= 7]).solve()
    assert result.bounds == pytest.approx((7, 7))
    assert (
        wd.Problem(maximize=count, subject_to=[term <= 6.9 * risk, count >= 7]).solve().status
        == "infeasible"
    )


@pytest.mark.parametrize(("order", "reach"), [(1, 1), (math.inf, 0.1)])
def test_a_relation_that_always_holds(order, reach):
    truth = on_line(SWELL, math.inf, reach, [[0.0]])
    floor = ball(order, samples=[0.0]).always(x >= SWELL)
    assert_brackets(wd.Problem(minimize=x, subject_to=floor).solve(), truth)


def test_exports_and_blocks_hold_a_fixed_cover(tmp_path):
    term, truth = ball().max_expectation(WAVE), on_line(WAVE)
    with pytest.warns(UserWarning, match="safe bound"):
        wd.Problem(minimize=term).write(tmp_path / "wave.lp")
    assert 0 < read_and_solve(tmp_path / "wave.lp").getObjectiveValue() - truth < 3e-3
    model = pyo.ConcreteModel()
    with pytest.warns(UserWarning, match="safe bound"):
        model.risk = wd.WorstCaseBlock(term=term)
    model.cost = pyo.Objective(expr=model.risk.value)
    pyo.SolverFactory("highs").solve(model)
    assert 0 < pyo.value(model.cost) - truth < 3e-3


def test_a_known_sign_keeps_a_block_exact():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.risk = wd.WorstCaseBlock(
        term=ball().max_expectation(x * sp.sqrt(u + 1)), bind={x: model.x}
    )
    assert model.risk.exact


def test_sweeps_prices_and_many_samples():
    own = ball()
    problem = wd.Problem(minimize=own.max_expectation(SWELL))
    start, end = problem.sweep([0, 0.3])
    assert start.exact and start.value == pytest.approx(3 * np.sin(SAMPLES / 3).mean())
    assert_brackets(end, on_line(SWELL, radius=0.3))
    slope = (on_line(SWELL, radius=0.301) - on_line(SWELL, radius=0.299)) / 0.002
    assert end.shadow_price(own) == pytest.approx(slope, rel=1e-3)
    many = LINE[::50]
    result = wd.evaluate(ball(samples=many).max_expectation(SWELL))
    assert_brackets(result, on_line(SWELL, samples=many), width=3e-4)


@pytest.mark.parametrize(("origin", "unit", "money"), [(1e6, 1e-6, 1e6), (10, 1e6, 1e-6)])
def test_origins_and_units_change_nothing(origin, unit, money):
    plain = u / unit - origin
    far = wd.WassersteinBall(u, unit * (SAMPLES + origin), 0.1 * unit, support=abs(plain) <= 1)
    lower, upper = wd.evaluate(far.max_expectation(money / (1 + sp.exp(-plain / 2)))).bounds
    truth = on_line(LOGISTIC)
    assert truth - 1e-4 < lower / money < truth + 1e-6 and truth < upper / money < truth + 1e-4


def test_an_array_of_terms_with_a_parameter():
    xi, weight = wd.array("xi", 2), wd.parameter("weight", [1.0, 2.0])
    both = wd.WassersteinBall(xi, np.c_[SAMPLES, -SAMPLES], 0.1, support=abs(xi) <= 1)
    problem = wd.Problem(minimize=both.max_expectation(weight / (1 + np.exp(-xi / 2))).sum())
    truth = on_line(-LOGISTIC) + 3 * on_line(LOGISTIC, samples=-SAMPLES)
    assert_brackets(problem.with_data({weight: [-1, 3]}).solve(), truth, width=1e-3)


@pytest.mark.parametrize(
    ("loss", "support", "words"),
    [
        (WAVE, u >= -1, "bound `u` from both sides"),
        (WAVE / (u - 0.25), abs(u) <= 1, r"(?s)unbounded at u = 0.25.*keep the pole out"),
        (
            sp.Piecewise((1, u > 0.2), (u, True)),
            abs(u) <= 1,
            r"(?s)discontinuous at u = 0.2.*max_probability",
        ),
        (WAVE * sp.sqrt(u + 0.7), abs(u) <= 1, "undefined at u = -1"),
        (WAVE**1.5, abs(u) <= 1, "undefined at u = -1"),
        (sp.cos(6 * u) ** 1.5, abs(u) <= 1, r"undefined at u = -?0\.[2-7]"),
        (sp.besselj(0, u), abs(u) <= 1, "no rule for besselj"),
        (sp.sin(x * u), abs(u) <= 1, "not convex in the decisions"),
    ],
    ids=str,
)
def test_refusals(loss, support, words):
    with pytest.raises(wd.ModelError, match=words):
        wd.Problem(
            minimize=wd.WassersteinBall(u, SAMPLES, 0.1, support=support).max_expectation(loss)
        )
