"""Rebalance a mean-CVaR portfolio each month on the last five years, with a fee on trades.

The problem is compiled once. Each month brings new samples and new holdings.
"""

import numpy as np
import pandas as pd

import wdro_compile as wd

assets, window, fee = ["bonds", "credit", "property", "stocks", "ventures"], 60, 0.002
months = pd.period_range("2018-01", periods=window + 24, freq="M")
random, risk = np.random.default_rng(0), np.array([0.01, 0.015, 0.03, 0.04, 0.07])
shocks = 0.4 * random.normal(size=(len(months), 1)) + random.normal(size=(len(months), len(assets)))
returns = pd.DataFrame(risk * (0.25 + shocks), months, assets)

weights, xi = wd.array("weight", assets, nonnegative=True), wd.array("return", assets)
equal = pd.Series(1 / len(assets), assets)
held = wd.parameter("held", equal)
ball = wd.WassersteinBall(xi, returns[:window], radius=0.001, support=xi >= -1)

fees = fee * abs(weights - held).sum()
problem = wd.Problem(
    minimize=ball.max_mean_cvar(-weights @ xi, alpha=0.1, rho=0.5) + fees,
    subject_to=weights.sum() == 1,
)

if __name__ == "__main__":
    holdings, earned = equal, {}
    for at in range(window, len(months)):
        result = problem.with_data({ball: returns[at - window : at], held: holdings}).solve()
        grown = result[weights] * (1 + returns.iloc[at])
        earned[months[at]] = grown.sum() * (1 - result[fees]) - 1
        holdings = grown / grown.sum()
    record = pd.DataFrame({"robust": earned, "equal weights": returns[window:] @ equal})
    print("Monthly returns:", record.agg(["mean", "std", "min"]).round(4), sep="\n")
