"""Commit to twelve monthly orders. What is left over, or owed, carries into the next month.

Each month's cost is a maximum in all the demands so far, so the loss has 4,096 pieces. `solve`
keeps it whole, and generates the outcomes that matter.
"""

import numpy as np

import wdro_compile as wd

months = 12
season = 100 + 30 * np.sin(np.arange(months) * np.pi / 6)
history = season + np.random.default_rng(0).uniform(-20, 20, (8, months))
price, holding, backlog = 1.0, 0.1, 1.5

order = wd.array("order", months, nonnegative=True)
demand = wd.array("demand", months)
stock = (order - demand).cumsum()
carrying = np.maximum(holding * stock, -backlog * stock).sum()

ball = wd.WassersteinBall(demand, history, radius=15, support=abs(demand - season) <= 25)
cost = price * order.sum() + ball.max_expectation(carrying)
problem = wd.Problem(minimize=cost, subject_to=order <= 130)

if __name__ == "__main__":
    result = problem.solve()
    print(result)
    bound = wd.Problem(minimize=wd.affine_bound(cost), subject_to=order <= 130).solve()
    print(f"Affine decision rules would promise {bound.value:.2f}.")
