"""`wd.affine_bound` serves wherever a term does."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp

import wdro_compile as wd
from tests.oracles import assert_in_ball, near, read_and_solve

DEMANDS = np.random.default_rng(0).uniform(1, 9, (4, 3))
order, demand = wd.vector("order", 3, nonnegative=True), wd.vector("demand", 3)
COST = wd.Max(order - demand, 4 * (demand - order)).sum()


def ball_of(xi=demand, radius=0.3, samples=DEMANDS, **settings):
    return wd.WassersteinBall(xi, samples, radius, support=[xi >= 0, xi <= 10], **settings)


@pytest.fixture(scope="module")
def risk():
    return ball_of(norm="inf").max_cvar(COST, 0.5)


@pytest.fixture(scope="module")
def problem(risk):
    return wd.Problem(minimize=wd.affine_bound(risk))


@pytest.fixture(scope="module")
def result(problem):
    return problem.solve()


def test_it_is_labelled(result, risk):
    assert not result.exact
    assert result.bounds == (-np.inf, result.value)
    assert "(upper bound)" in str(result)
    assert "affine decision rules" in str(result)
    assert result[risk] <= result[wd.affine_bound(risk)] + 1e-7
    assert str(wd.affine_bound(risk)) == f"affine_bound({risk})"


def test_a_profit_is_bounded_from_below():
    ball = ball_of(norm=2)
    profit = wd.Problem(maximize=wd.affine_bound(ball.min_expectation(-COST))).solve()
    cost = wd.Problem(minimize=wd.affine_bound(ball.max_expectation(COST))).solve()
    assert profit.value == near(-cost.value)
    assert "(lower bound)" in str(profit)


def test_worst_case_points_to_the_exact_term(result, risk):
    with pytest.raises(wd.SolveError, match=r"without wd\.affine_bound"):
        result.worst_case()
    assert_in_ball(result.worst_case(risk), ball_of(), norm=np.inf)


def test_worst_case_where_no_rule_is_needed():
    ball = ball_of()
    result = wd.evaluate(wd.affine_bound(ball.max_expectation(COST)), {order: [5, 5, 5]})
    worst = result.worst_case()
    costs = np.maximum(5 - worst.atoms, 4 * (worst.atoms - 5)).sum(axis=1)
    assert worst.attained
    assert worst.probabilities @ costs == near(result.value)


@pytest.mark.parametrize("dual", [False, True])
def test_export(problem, result, tmp_path, dual):
    with pytest.warns(UserWarning, match="safe bound"):
        problem.write(tmp_path / "bound.lp", dual=dual)
    assert read_and_solve(tmp_path / "bound.lp").getObjectiveValue() == near(result.value)


@pytest.mark.filterwarnings("ignore:.*safe bound")
def test_block(risk, result):
    model = pyo.ConcreteModel()
    model.order = pyo.Var(range(3), bounds=(0, None))
    model.risk = wd.WorstCaseBlock(term=wd.affine_bound(risk), bind={order: model.order})
    model.cost = pyo.Objective(expr=model.risk.value)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == near(result.value)


def test_explain(problem):
    derivation = problem.explain()
    assert "bounded by affine rules" in str(derivation)
    assert "rise of a rule" in " ".join(str(derivation).split())
    assert "safe bound" in derivation.latex()


def test_sweep_and_new_samples(problem, result, risk):
    values = [found.value for found in problem.sweep([0, 0.3, 1])]
    average = ball_of(radius=0).max_cvar(COST, 0.5)
    assert values[:2] == near([wd.Problem(minimize=average).solve().value, result.value])
    assert values[2] > values[1]
    assert pickle.loads(pickle.dumps(problem)).solve().value == near(result.value)
    assert problem.solve(method="decomposition").value == near(result.value, 1e-5)
    assert result.out_of_sample(DEMANDS) == near(result[average])
    assert result.value_at_risk() <= result.value + 1e-7


def test_an_array_of_terms_with_a_parameter():
    stock, sales = wd.array("stock", 2, 3, nonnegative=True), wd.array("sales", 3)
    ball, penalty = ball_of(sales, norm=2), wd.parameter("penalty", [4.0, 4.0])
    costs = np.maximum(stock - sales, penalty[:, None] * (sales - stock)).sum(axis=1)
    bounds = wd.affine_bound(ball.max_cvar(costs, 0.5))
    found = wd.Problem(minimize=bounds.sum()).with_data({penalty: [4.0, 2.0]}).solve()

    def alone(price):
        cost = wd.Max(order - demand, price * (demand - order)).sum()
        return wd.Problem(minimize=wd.affine_bound(ball_of(norm=2).max_cvar(cost, 0.5))).solve()

    expected = [alone(4).value, alone(2).value]
    assert not found.exact
    assert found.value == near(sum(expected))
    assert found[bounds] == near(expected, 1e-5)


def test_each_term_of_an_expression_is_replaced(risk):
    bound, x = wd.affine_bound(risk), sp.Symbol("x")
    assert wd.affine_bound(2 * risk + x) == 2 * bound + x
    assert wd.affine_bound(bound) == bound != risk


def test_what_has_no_affine_bound(risk):
    with pytest.raises(wd.ModelError, match="probability has no affine bound"):
        wd.affine_bound(ball_of().max_probability(demand[0] >= 5))
    for wrong in (COST, risk <= 1, 3.0, wd.array("y", 2)):
        with pytest.raises(wd.ModelError, match="needs an expectation or a CVaR"):
            wd.affine_bound(wrong)
    free = wd.WassersteinBall(demand, DEMANDS, 0.3)
    with pytest.raises(wd.ModelError, match="infinite"):
        wd.evaluate(wd.affine_bound(free.max_expectation(sp.exp(demand[0]) + abs(demand.sum()))))
    with pytest.raises(wd.ModelError, match="not convex in the decisions"):
        wd.Problem(minimize=wd.affine_bound(free.max_expectation(COST - order[0] ** 2)))
