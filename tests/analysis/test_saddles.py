"""Losses that are concave in ξ and convex in the decisions without being products."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import wdro_compile as wd
from tests.oracles import (
    assert_in_ball,
    cvar,
    distances,
    lattice,
    near,
    numeric,
    read_and_solve,
    worst_on_points,
)

u, v, x = sp.symbols("u v x", real=True)
y, z = sp.symbols("y z", nonnegative=True)
SHARE = [x >= 0, x <= 1]
BOX = [u >= 0.25, u <= 2, v >= 0.25, v <= 2]
GRID = lattice(*[np.linspace(0.25, 2, 141)] * 2)

GROWTH = sp.log(x * sp.exp(u) + (1 - x) * sp.exp(v))
# Buying u units costs x from one source, which has v of them, and 0.6 from the other.
BILL = wd.recourse(minimize=x * y + 0.6 * z, over=[y, z], subject_to=[y + z >= u, y <= v])
SPELLED = {BILL: 0.6 * u - sp.Max(0.6 - x, 0) * sp.Min(u, v)}
LOSSES = {
    "Kelly": -GROWTH,
    "cash": -sp.log(1 + x * (sp.exp(3 * u - 2 * v - 1) - 1)) + x**2 / 4,
    "added terms": -2 * GROWTH + x * u - (v - 1) ** 2 + abs(x - 0.3) / 5,
    "curved arguments": -sp.log(sp.sqrt(x) * sp.exp(abs(u - 1)) + (2 - 2 * x) * sp.exp(v**2 / 4)),
    "capped return": -sp.log(x * sp.exp(sp.Min(2 * u, 2)) + (1 - x) * sp.exp(v)),
    "two of them": -GROWTH - sp.log(1 + x * sp.exp(v - 2 * u)),
    "maximum": wd.Max(-GROWTH, x - u - 0.4),
    "power utility": -((x * sp.exp(u) + (1 - x) * sp.exp(v)) ** 0.4),
    "weighted distance": -sp.sqrt(x * (u - 1) ** 2 + (1 - x) * (v - u) ** 2 + 0.1),
    "uncertain variances": sp.sqrt(u * x**2 + v * (1 - x) ** 2 + (x - 0.2) ** 2 / 4),
    "uncertain weights": sp.log(u * sp.exp(2 * x) + sp.sqrt(v) * sp.exp(1 - 3 * x) + 1),
    "prices": x * u * 0.8 - BILL,
}
# The norm and the order.
BALLS = [(1, 1), (2, 2), (math.inf, math.inf), (2, 1), (1, 3), (2, math.inf)]


def ball_of(seed, radius=0.125, support=BOX):
    samples = GRID[np.random.default_rng(seed).choice(len(GRID), 4)]
    norm, order = BALLS[seed % len(BALLS)]
    return wd.WassersteinBall([u, v], samples, radius, norm, support, order=order), norm, order


def values_of(loss):
    return numeric(sp.sympify(loss).xreplace(SPELLED).replace(wd.Max, sp.Max), [u, v, x])


def on_grid(values, at, ball, norm, order, points=GRID):
    losses = values(np.c_[points, np.full(len(points), at)])
    return worst_on_points(losses, points, ball.samples, ball.radius, norm, order=order)


def best_share(function):
    found = optimize.minimize_scalar(function, bounds=(0, 1), options={"xatol": 1e-8})
    return found.fun


def assert_is_saddle_point(result, values, ball, norm, order, points=GRID):
    """No distribution on the grid is worse, and no decision is better against the worst case."""
    assert result.exact
    assert on_grid(values, result[x], ball, norm, order, points) <= result.value + 1e-6
    worst = result.worst_case()
    assert_in_ball(worst, ball, norm, order)

    def against_worst(at):
        return worst.probabilities @ values(np.c_[worst.atoms, np.full(len(worst.atoms), at)])

    assert against_worst(result[x]) == near(result.value, 1e-5)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(LOSSES)), ids=list(LOSSES))
def test_against_brute_force(seed, name):
    (ball, norm, order), values = ball_of(seed), values_of(LOSSES[name])
    term = ball.max_expectation(LOSSES[name])
    result = wd.Problem(minimize=term, subject_to=SHARE).solve()
    assert_is_saddle_point(result, values, ball, norm, order)
    for other in np.clip(result[x] + np.array([-0.02, 0.02]), 0, 1):
        assert wd.evaluate(term, at={x: other}).value >= result.value - 1e-6


@pytest.mark.parametrize("name", LOSSES)
def test_radius_zero_is_the_sample_average(name):
    ball, values = ball_of(1, radius=0)[0], values_of(LOSSES[name])
    result = wd.Problem(minimize=ball.max_expectation(LOSSES[name]), subject_to=SHARE).solve()
    assert result.value == near(best_share(lambda at: values(np.c_[ball.samples, [at] * 4]).mean()))


RETURNS = np.random.default_rng(0).normal(0.02, 0.2, (12, 3))
held, log_return = wd.array("held", 3, nonnegative=True), wd.array("log_return", 3)


def kelly_by_hand(returns, wealth=np.log, cash=0.0):
    """The best mean utility at known returns."""
    found = optimize.minimize(
        lambda w: -wealth(cash + np.exp(returns) @ w).mean(),
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    return -found.fun


def kelly(growth, returns=RETURNS, radius=0.02, **options):
    """In a box around each sample, the worst returns are the lowest."""
    ball = wd.WassersteinBall(log_return, returns, radius, "inf", order="inf", **options)
    return wd.Problem(maximize=ball.min_expectation(growth), subject_to=held.sum() == 1), ball


@pytest.mark.parametrize(
    "growth",
    [
        np.log(held @ np.exp(log_return)),
        np.log1p(held @ np.expm1(log_return)),
        np.log(np.exp(log_return + np.log(held)).sum()),
        np.log(1e7 * held @ np.exp(log_return)) - math.log(1e7),
        sp.log(sum(held[j] * 2 ** (log_return[j] / math.log(2)) for j in range(3))),
    ],
    ids=["plain", "excess", "in the exponents", "in money", "in base 2"],
)
def test_spellings_of_the_growth_rate(growth):
    assert kelly(growth)[0].solve().value == near(kelly_by_hand(RETURNS - 0.02), 1e-7)


def test_new_data_sweeps_calibration_and_decomposition():
    cash = wd.parameter("cash", 1.0)
    problem, ball = kelly(np.log(cash + held @ np.exp(log_return)))
    expected = kelly_by_hand(RETURNS - 0.02, cash=1)
    assert problem.solve(method="decomposition").value == near(expected)
    later = problem.with_data({cash: 0, ball: RETURNS[:6]})
    assert later.solve().value == near(kelly_by_hand(RETURNS[:6] - 0.02))
    for radius, result in zip([0, 0.1], problem.sweep([0, 0.1]), strict=True):
        assert result.value == near(kelly_by_hand(RETURNS - radius, cash=1))
    with pytest.warns(UserWarning, match="edge"):
        chosen = wd.calibrate(problem, "kfold", radii=[0.05], folds=2)
    assert chosen.result.value == near(kelly_by_hand(RETURNS - 0.05, cash=1))
    assert "best of its tangents" in " ".join(str(problem.explain()).split())


def test_a_block_and_an_array_of_terms():
    pyo = pytest.importorskip("pyomo.environ")
    expected, ball = kelly_by_hand(RETURNS - 0.02), kelly(held.sum())[1]
    host = pyo.ConcreteModel()
    host.held = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    host.budget = pyo.Constraint(expr=sum(host.held.values()) == 1)
    term = ball.min_expectation(np.log(held @ np.exp(log_return)))
    host.growth = wd.WorstCaseBlock(term=term, bind={held: host.held})
    host.goal = pyo.Objective(expr=host.growth.value, sense=pyo.maximize)
    pyo.SolverFactory("wdro_compile").solve(host)
    assert pyo.value(host.goal) == near(expected)

    funds = wd.array("funds", 2, 3, nonnegative=True)
    terms = ball.min_expectation(np.log(funds @ np.exp(log_return)))
    result = wd.Problem(maximize=terms.sum(), subject_to=funds.sum(axis=1) == [1, 2]).solve()
    assert result[terms] == near([expected, expected + math.log(2)])


@pytest.mark.parametrize("utility", [np.log, np.sqrt])
@pytest.mark.parametrize("safe", [np.exp, lambda rate: 1 + rate], ids=["compounded", "simple"])
def test_a_fixed_rate_of_interest(utility, safe):
    rates = np.abs(RETURNS[:, 0]) / 10
    wealth = held[0] * safe(log_return[0]) + held[1:] @ np.exp(log_return[1:])
    result = kelly(utility(wealth), np.c_[rates, RETURNS[:, 1:]], fixed=log_return[0])[0].solve()
    worst = np.c_[np.log(safe(rates)), RETURNS[:, 1:] - 0.02]
    assert result.value == near(kelly_by_hand(worst, utility))
    assert result.worst_case().atoms[:, 0] == near(rates)


@pytest.mark.parametrize("utility", [sp.log, sp.sqrt])
def test_a_default_that_comes_at_a_cost(utility):
    samples = np.array([[0.5, 0], [-0.25, 0], [1, 0], [0.75, 1]])
    loss = -utility(x * (1 - v / 2) * sp.exp(u) + 1 - x)
    ball = wd.WassersteinBall([u, v], samples, 0.05, support=abs(u) <= 1, discrete={v: 0.5})
    result = wd.Problem(minimize=ball.max_expectation(loss), subject_to=SHARE).solve()
    points, values = lattice(np.linspace(-1, 1, 801), [0, 1]), values_of(loss)

    def worst(at):
        return on_grid(values, at, ball, lambda steps: np.abs(steps) @ [1, 0.5], 1, points)

    assert result.value == near(best_share(worst))
    assert result[ball.max_expectation(loss)] == near(result.value)


def test_the_shadow_price_of_wealth():
    budget, excess = held.sum() == 1, np.log1p(held @ np.expm1(log_return))
    assert kelly(np.log(held @ np.exp(log_return)))[0].solve().shadow_price(budget) == near(1)
    with pytest.raises(wd.SolveError, match="keeps the weight"):
        kelly(excess)[0].solve().shadow_price(budget)
    result = kelly(excess, radius=0)[0].solve()
    slope = 1 - np.mean(1 / (np.exp(RETURNS) @ result[held]))
    assert result.shadow_price(budget) == near(slope, 1e-5)


def test_all_wealth_in_cash():
    ball = wd.WassersteinBall(log_return, RETURNS, 0.3, norm=2, order=2)
    term = ball.min_expectation(np.log1p(held @ np.expm1(log_return)))
    result = wd.Problem(maximize=term, subject_to=held.sum() <= 1).solve()
    assert [result.value, result[term], *result[held]] == near([0] * 5, 1e-8)
    assert_in_ball(result.worst_case(), ball, 2, 2)


@pytest.mark.parametrize("name", ["Kelly", "uncertain variances", "prices"])
def test_cvar_at_order_infinity_is_that_of_each_sample_at_its_worst(name):
    (ball, _, _), values = ball_of(2), values_of(LOSSES[name])
    is_near = distances(ball.samples, GRID, math.inf) <= ball.radius + 1e-12

    def risk(at):
        losses = values(np.c_[GRID, np.full(len(GRID), at)])
        return cvar(np.where(is_near, losses, -np.inf).max(axis=1), ball.weights, 0.4)

    result = wd.Problem(minimize=ball.max_cvar(LOSSES[name], 0.4), subject_to=SHARE).solve()
    assert result.value == near(best_share(risk))


def test_a_norm_of_standard_deviations():
    variance = wd.array("variance", 3, nonnegative=True)
    ball = wd.WassersteinBall(variance, [[1, 2, 4]], 1, "inf", order="inf")
    risk = ball.max_expectation(np.linalg.norm(np.sqrt(variance) * held))
    result = wd.Problem(minimize=risk, subject_to=held.sum() == 1).solve()
    assert result.value == near((1 / 2 + 1 / 3 + 1 / 5) ** -0.5)


def test_a_root_that_is_concave_in_the_decisions_keeps_that_reading():
    profit = wd.WassersteinBall(u, [2.0], 0).min_expectation(sp.sqrt(u - x**2))
    assert wd.Problem(maximize=profit + x).solve().value == near(2)


def test_prices_that_vary_with_a_fixed_coordinate():
    bill = wd.recourse(minimize=(x * v + 1) * y, over=y, subject_to=y >= u)
    ball = wd.WassersteinBall([u, v], [[1, 1], [2, 3]], 0.25, fixed=v)
    result = wd.Problem(maximize=(term := ball.min_expectation(bill)), subject_to=SHARE).solve()
    assert [result.value, result[term]] == near([(2 + 8) / 2 - 0.25 * 4] * 2)


def test_prices_make_a_linear_program(tmp_path):
    problem = wd.Problem(minimize=ball_of(0)[0].max_expectation(LOSSES["prices"]), subject_to=SHARE)
    problem.write(tmp_path / "prices.lp")
    assert read_and_solve(tmp_path / "prices.lp").getObjectiveValue() == near(problem.solve().value)
    assert "minus its dual" in " ".join(str(problem.explain()).split())


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (-sp.log(2 * x * sp.exp(u) + 1 - 2 * x), "no weight may be negative"),
        (-sp.log((x - 0.5) * sp.exp(u) + 2), "either sign"),
        (GROWTH, "not convex in the decisions"),
        (x * GROWTH, "multiplies decisions"),
        (sp.sqrt((u - 1) * x**2 + 1), "weight `u - 1` may be negative"),
        (BILL, "not convex in the decisions"),
        (-wd.recourse(minimize=x * y, over=y, subject_to=y >= u - x), "both the costs and"),
        (-wd.recourse(minimize=x * y, over=y, subject_to=y <= u - 3), "infeasible at a sample"),
        (-wd.recourse(minimize=x * y, over=y, subject_to=y <= -1), "infeasible whatever"),
    ],
    ids=str,
)
def test_refusals(loss, words):
    with pytest.raises(wd.WdroError, match=words):
        wd.Problem(minimize=ball_of(0)[0].max_expectation(loss), subject_to=SHARE)
