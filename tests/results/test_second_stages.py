"""Second stages at tables of outcomes, and with uncertain costs and right-hand sides together."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.optimize import linprog

import wdro_compile as wd

made, sold = sp.symbols("made sold", nonnegative=True)
price, demand = sp.symbols("price demand")
SALES = wd.recourse(minimize=-price * sold, over=sold, subject_to=[sold <= demand, sold <= made])
MARKET = np.array([[3.0, 10], [5, 20], [0.5, 40], [-1, 15]])


def market(radius):
    return wd.WassersteinBall([price, demand], MARKET, radius, support=abs(price) <= 9)


def sales(amount, table):
    return -np.maximum(table[:, 0], 0) * np.minimum(amount, table[:, 1])


@pytest.mark.parametrize("alpha", [1, 0.5])
@pytest.mark.parametrize("method", ["direct", "decomposition"])
def test_uncertain_price_and_demand_at_the_samples(alpha, method):
    def cost(amount):
        return 0.2 * amount + np.sort(sales(amount, MARKET))[::-1][: int(4 * alpha)].mean()

    problem = wd.Problem(minimize=0.2 * made + market(0).max_cvar(SALES, alpha))
    result = problem.solve(method=method)
    assert result.exact and result.value == pytest.approx(min(map(cost, range(50))))
    assert result.out_of_sample(MARKET) == pytest.approx(result.value)
    assert problem.sweep([0])[0].value == pytest.approx(result.value)


def test_price_and_demand_out_of_sample():
    result = wd.Problem(minimize=made + market(0).max_expectation(SALES)).solve()
    fresh = np.array([[20.0, 3], [2, 50]])
    assert result.out_of_sample(fresh) == pytest.approx(20 + sales(20, fresh).mean())
    assert result.second_stage(SALES, fresh).value == pytest.approx(sales(20, fresh))
    assert "second-stage" in str(wd.Problem(minimize=market(0).max_expectation(SALES)).explain())


@pytest.mark.parametrize(
    "term",
    [
        lambda ball: ball.max_expectation(SALES),
        lambda ball: ball.max_cvar(SALES + price**2, 0.5),
        lambda ball: ball.min_expectation(-SALES),
        lambda ball: ball.max_probability(SALES >= -20),
        lambda ball: wd.affine_bound(ball.max_expectation(SALES)),
    ],
)
def test_price_and_demand_cannot_both_move(term):
    with pytest.raises(wd.ModelError, match="only radius zero"):
        wd.evaluate(term(market(0.1)), at={made: 12})


def test_a_sweep_names_the_radius_at_which_both_would_move():
    with pytest.raises(wd.ModelError, match=r"(?s)only radius zero.*radius 0.5"):
        wd.Problem(minimize=made + market(0).max_expectation(SALES)).sweep([0, 0.5])


def test_a_sample_without_a_feasible_second_stage_is_named():
    stage = wd.recourse(minimize=price * sold, over=sold, subject_to=[sold >= demand, sold <= 30])
    with pytest.raises(wd.DataError, match="infeasible at a sample"):
        wd.evaluate(market(0).max_expectation(stage))


PLANTS, TOWNS, RATES = ["north", "south"], ["a", "b", "c"], np.array([[1, 4, 2.5], [3, 2, 1.25]])
DAYS = pd.DataFrame([[1.0, 2, 3], [4, 1, 0], [9, 9, 9]], ["mon", "tue", "wed"], TOWNS)


@pytest.fixture(scope="module")
def network():
    ship, need = wd.array("ship", PLANTS, TOWNS, nonnegative=True), wd.array("need", TOWNS)
    size, rates = wd.array("size", PLANTS, nonnegative=True), wd.parameter("rates", RATES)
    rows = [ship.sum(axis=1) <= size, ship.sum(axis=0) >= need]
    stage = wd.recourse(minimize=(rates * ship).sum(), over=ship, subject_to=rows)
    ball = wd.WassersteinBall(need, DAYS[:2], radius=0)
    problem = wd.Problem(minimize=size.sum() + ball.max_expectation(stage), subject_to=size >= 3)
    return problem.solve(), stage, ship, need, size


def test_a_table_keeps_its_labels_and_marks_infeasible_rows(network):
    result, stage, ship, need, size = network
    later = result.second_stage(stage, DAYS[TOWNS[::-1]])
    matrix = np.r_[np.kron(np.eye(2), np.ones(3)), -np.tile(np.eye(3), 2)]
    for day in ["mon", "tue"]:
        best = linprog(RATES.ravel(), matrix, np.r_[result[size], -DAYS.loc[day]])
        assert later.value[day] == pytest.approx(best.fun)
        assert later[ship].loc[day].to_numpy() == pytest.approx(best.x)
    assert later[ship].columns[1] == ("north", "b") and len(later) == 3
    assert later.status.to_dict() == {"mon": "optimal", "tue": "optimal", "wed": "infeasible"}
    assert later.value["wed"] == np.inf and later[ship].loc["wed"].isna().all()
    assert later[ship.sum(axis=0) - need].loc["mon"].to_dict() == dict.fromkeys(TOWNS, 0)
    assert "3 outcomes, 2 with an optimum" in repr(later)


def test_one_outcome_is_still_a_result(network):
    result, stage, *_ = network
    for one in (DAYS.loc["mon"], DAYS[:1], [1, 2, 3]):
        assert result.second_stage(stage, one).value == pytest.approx(
            result.second_stage(stage, DAYS).value["mon"]
        )


def test_columns_and_single_values_by_symbol():
    result = wd.evaluate(market(0).max_expectation(SALES), at={made: 12})
    later = result.second_stage(SALES, {price: 2, demand: [5, 30]})
    assert later.value.tolist() == [-10, -24]
    assert later[[sold, made - sold]].tolist() == [[5, 7], [12, 0]]
    with pytest.raises(wd.DataError, match="different rows"):
        result.second_stage(SALES, {price: [1, 2, 3], demand: [5, 30]})
    with pytest.raises(wd.ModelError, match="leaves out"):
        result.second_stage(SALES, {demand: [5, 30]})


def test_vectors_give_a_column_per_entry():
    d, y = wd.vector("d", 2), wd.vector("y", ["p", "q"], nonnegative=True)
    stage = wd.recourse(minimize=y.sum(), over=y, subject_to=[y >= d])
    result = wd.evaluate(wd.WassersteinBall(d, [[1, 2]], radius=1).max_expectation(stage))
    found = result.second_stage(stage, [[1, -2], [3, 4]])[y]
    assert found.to_dict("list") == {"p": [1, 3], "q": [0, 4]}
