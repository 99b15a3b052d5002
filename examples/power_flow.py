"""A DC optimal power flow on six buses, with reserves against the errors of two wind farms.

Each unit answers the errors by an affine policy, within its reserve. Each line has a CVaR limit
in each direction. The prices at the buses are the shadow prices of their balances.
"""

import numpy as np
import pandas as pd

import wdro_compile as wd

buses, farms, lines = list("ABCDEF"), ["B", "E"], ["AB", "BC", "CD", "DE", "EF", "FA", "BE"]
units = pd.DataFrame(
    {"bus": ["A", "C", "D"], "cost": [20, 35, 60], "fee": [6, 4, 3], "capacity": [300, 150, 150]},
    index=["coal", "gas", "peaker"],
)
net_load = pd.Series([0, 20, 90, 130, 40, 70], buses)  # after the forecast of the wind
rating = pd.Series([130, 100, 60, 60, 80, 130, 60], lines)
errors = np.random.default_rng(0).multivariate_normal([0, 0], [[64, 30], [30, 100]], 50)

# Flows per unit injected at each bus, where all lines have the same reactance.
incidence = np.array([[(bus == a) - (bus == b) for bus in buses] for a, b in lines])
ptdf = pd.DataFrame(incidence @ np.linalg.pinv(incidence.T @ incidence), lines, buses)
sites = pd.get_dummies(units.bus, dtype=float).reindex(columns=buses, fill_value=0)

output = wd.array("output", units.index, nonnegative=True)
reserve = wd.array("reserve", units.index, nonnegative=True)
policy = wd.array("policy", units.index, farms)
injection = wd.array("injection", buses)
error = wd.array("error", farms)
ball = wd.WassersteinBall(error, errors, radius=0.2, support=abs(error) <= 30)

response = policy @ error
flow = ptdf @ (injection + response @ sites) + ptdf[farms] @ error
balance = output @ sites - injection == net_load
balancing = ball.max_expectation(units.cost @ response)
problem = wd.Problem(
    minimize=units.cost @ output + units.fee @ reserve + balancing,
    subject_to=[
        balance,
        injection.sum() == 0,
        reserve <= output,
        output + reserve <= units.capacity,
        ball.always(response.sum() + error.sum() == 0),
        ball.always(abs(response) <= reserve),
        ball.max_cvar(flow, alpha=0.1) <= rating,
        ball.max_cvar(-flow, alpha=0.1) <= rating,
    ],
)

if __name__ == "__main__":
    result = problem.solve()
    print(pd.DataFrame({"output": result[output], "reserve": result[reserve]}).round(1))
    print("Prices:", result.shadow_price(balance).round(2).to_dict())
    print(f"Cost: {result.value:.0f}, rising by {result.shadow_price(ball):.0f} per unit of radius")
