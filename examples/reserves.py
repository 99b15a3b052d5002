"""Size the reserves of two zones so that, 95 times in 100, all forecast errors are covered.

A tie line of 40 MW lets each zone lean on the other.
"""

import numpy as np

import wdro_compile as wd

zones, tie_line = ["north", "south"], 40
errors = np.random.default_rng(0).multivariate_normal([0, 0], [[2500, 600], [600, 1600]], 200)

reserve = wd.vector("reserve", zones, nonnegative=True)
deficit = wd.vector("deficit", zones)
ball = wd.WassersteinBall(deficit, errors, radius=0.2)

cost = reserve.dot([12, 15])
covered = (deficit <= reserve + tie_line) & (sum(deficit) <= sum(reserve))
problem = wd.Problem(minimize=cost, subject_to=[ball.min_probability(covered) >= 0.95])

if __name__ == "__main__":
    print(problem.solve())
    excess = wd.Max(*(deficit - reserve - tie_line), sum(deficit) - sum(reserve))
    convex = wd.Problem(minimize=cost, subject_to=[ball.max_cvar(excess, 0.05) <= 0])
    print(f"With a CVaR constraint in its place, the cost is {convex.solve().value:.1f}.")
