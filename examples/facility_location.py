"""Open some of four depots now. Once demand is known, serve five towns from those that are open.

No shortage is allowed, so the open depots must cover every demand in the support.
"""

import numpy as np

import wdro_compile as wd

random = np.random.default_rng(0)
depots, towns = 4, 5
offsets = random.uniform(0, 10, (depots, 1, 2)) - random.uniform(0, 10, (towns, 2))
distance = np.linalg.norm(offsets, axis=2)
usual = random.uniform(10, 30, towns)
history = usual * random.uniform(0.6, 1.4, (4, towns))
capacity, rent = np.array([80, 100, 70, 120]), np.array([150, 210, 120, 260])

is_open = wd.array("open", depots, binary=True)
shipped = wd.array("shipped", depots, towns, nonnegative=True)
demand = wd.array("demand", towns)
freight = wd.recourse(
    minimize=(distance * shipped).sum(),
    over=shipped,
    subject_to=[shipped.sum(axis=0) >= demand, shipped.sum(axis=1) <= capacity * is_open],
)
ball = wd.WassersteinBall(demand, history, radius=12, support=abs(demand - usual) <= usual / 2)
problem = wd.Problem(minimize=rent @ is_open + ball.max_expectation(freight))

if __name__ == "__main__":
    result = problem.solve(time_limit=60)
    print(result)
    print(result.worst_case().to_frame().round(2))
