"""How much of each of twelve items to order, when demand may differ from that of 60 past days.

The profit is a sum of twelve minima, which multiply out to 4,096 pieces. As the items share no
uncertain symbol, the compiler keeps them apart, with two pieces each.
"""

import numpy as np

import wdro_compile as wd

random = np.random.default_rng(0)
items = [f"item {number}" for number in range(1, 13)]
cost = random.uniform(1, 3, len(items))
price, salvage = cost * random.uniform(1.5, 2.5, len(items)), 0.2 * cost
history = random.gamma(8, random.uniform(2, 6, len(items)), (60, len(items)))

order = wd.vector("order", items, nonnegative=True)
demand = wd.vector("demand", items, nonnegative=True)
ball = wd.WassersteinBall(demand, history, radius=10)

sold = [wd.Min(ordered, wanted) for ordered, wanted in zip(order, demand, strict=True)]
profit = (price - salvage) @ sold + (salvage - cost) @ order
problem = wd.Problem(maximize=ball.min_expectation(profit), subject_to=[cost @ order <= 600])

if __name__ == "__main__":
    result = problem.solve()
    print(result, result.worst_case(), sep="\n")
