"""Share an order among plants whose cost grows with the square root of an uncertain energy price.

A plant that can switch between energy and labour has such a cost: the dearer energy gets, the less
of it the plant uses. The cost is concave in the prices, so its worst case is found exactly.

wdro-compile solve examples/production.py
wdro-compile explain examples/production.py
"""

import numpy as np
import pandas as pd
import sympy as sp

import wdro_compile as wd

# Forty past months. The plant with the cheapest energy on average has the least steady price.
plants = ["coast", "valley", "highland"]
random = np.random.default_rng(0)
months = pd.DataFrame(random.lognormal([0.0, -0.1, -0.4], [0.1, 0.3, 0.6], (40, 3)), columns=plants)

output = wd.vector("output", plants, nonnegative=True)
price = wd.vector("price", plants)
ball = wd.WassersteinBall(price, months, radius=0.1, norm=2, support=[price >= 0, price <= 4])

running = sum(made * sp.sqrt(energy) for made, energy in zip(output, price, strict=True))
congestion = 0.02 * sum(made**2 for made in output)
problem = wd.Problem(
    minimize=ball.max_expectation(running) + congestion, subject_to=[sum(output) >= 10]
)

if __name__ == "__main__":
    result = problem.solve()
    print(result, result.worst_case(), sep="\n")
