"""Unit commitment in plain Pyomo, and the same model made robust against errors in the wind.

python examples/unit_commitment.py
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import wdro_compile as wd

UNITS = pd.DataFrame(
    [[80, 250, 22, 600, 3000], [40, 150, 45, 400, 800], [10, 80, 90, 150, 100]],
    index=["coal", "gas", "peaker"],
    columns=["least", "most", "fuel", "running", "start"],
)
HOURS = [0, 4, 8, 12, 16, 20]
DEMAND = dict(zip(HOURS, [260, 250, 370, 420, 450, 330], strict=True))
FORECAST = dict(zip(HOURS, [90, 100, 80, 60, 55, 85], strict=True))
RESERVE_PRICE, LOST_LOAD_PRICE = 4, 500


def deterministic_model():
    """The cheapest schedule if the wind blows as forecast. Nothing here knows of uncertainty."""
    model, units = pyo.ConcreteModel(), list(UNITS.index)
    model.on = pyo.Var(units, HOURS, within=pyo.Binary)
    model.started = pyo.Var(units, HOURS, within=pyo.NonNegativeReals)
    model.output = pyo.Var(units, HOURS, within=pyo.NonNegativeReals)
    model.reserve = pyo.Var(units, HOURS, within=pyo.NonNegativeReals)

    @model.Constraint(HOURS)
    def balance(m, t):
        return sum(m.output[:, t]) + FORECAST[t] == DEMAND[t]

    @model.Constraint(units, HOURS)
    def least(m, g, t):
        return m.output[g, t] >= UNITS.least[g] * m.on[g, t]

    @model.Constraint(units, HOURS)
    def most(m, g, t):
        return m.output[g, t] + m.reserve[g, t] <= UNITS.most[g] * m.on[g, t]

    @model.Constraint(units, HOURS)
    def start(m, g, t):
        before = HOURS[HOURS.index(t) - 1]  # the day repeats
        return m.started[g, t] >= m.on[g, t] - m.on[g, before]

    model.schedule_cost = pyo.Expression(
        expr=sum(
            UNITS.fuel[g] * model.output[g, t]
            + UNITS.running[g] * model.on[g, t]
            + UNITS.start[g] * model.started[g, t]
            + RESERVE_PRICE * model.reserve[g, t]
            for g, t in model.on
        )
    )
    model.cost = pyo.Objective(expr=model.schedule_cost)
    return model


def past_wind(days, seed=0):
    """The wind on days with this forecast: an error for the whole day, and one for each hour."""
    random = np.random.default_rng(seed)
    errors = random.normal(0, 15, (days, 1)) + random.normal(0, 10, (days, len(HOURS)))
    return (pd.DataFrame(errors, columns=HOURS) + pd.Series(FORECAST)).clip(0, 160)


def add_wind_risk(model, history, radius):
    """Pay for the load that is lost when the wind falls short by more than the reserve."""
    wind = wd.vector("wind", HOURS)
    reserve = wd.pyomo_symbols(model.reserve)
    ball = wd.WassersteinBall(wind, history, radius=radius, support=[wind >= 0, wind <= 160])
    lost = sum(
        wd.Max(0, FORECAST[t] - blown - sum(reserve[g, t] for g in UNITS.index))
        for t, blown in zip(HOURS, wind, strict=True)
    )
    model.risk = wd.WorstCaseBlock(term=ball.max_expectation(LOST_LOAD_PRICE * lost))
    model.cost.expr += model.risk.value


def main():
    model, unseen = deterministic_model(), past_wind(10_000, seed=1)

    def solve_and_report(title):
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
        reserve = pd.Series({t: pyo.value(sum(model.reserve[:, t])) for t in HOURS})
        lost = (pd.Series(FORECAST) - unseen - reserve).clip(lower=0).sum(axis=1).mean()
        actual = pyo.value(model.schedule_cost) + LOST_LOAD_PRICE * lost
        print(f"{title:<14}{pyo.value(model.cost):>10,.0f}{actual:>13,.0f}{reserve.mean():>14.1f}")

    print(f"{'':<14}{'promised':>10}{'unseen days':>13}{'mean reserve':>14}")
    solve_and_report("deterministic")
    add_wind_risk(model, past_wind(10), radius=0)
    for radius in (0, 1, 3, 10):
        model.risk.radius = radius
        solve_and_report(f"radius {radius}")


if __name__ == "__main__":
    main()
