"""Estimate a position from three noisy sensors, with the least worst-case mean square error.

Few records are at hand, and two sensors nearly agree. Least squares would lean on the small
difference between them. In a ball of order 2 the estimator does not.
"""

import numpy as np

import wdro_compile as wd

random = np.random.default_rng(0)
sensing = np.array([[1.0, 0.0], [1.0, 0.05], [0.3, 1.0]])
positions = random.normal(size=(12, 2))
readings = positions @ sensing.T + random.normal(0, 0.2, (12, 3))

position, reading = wd.array("position", 2), wd.array("reading", 3)
records = np.column_stack([positions, readings])
ball = wd.WassersteinBall([position, reading], records, radius=0.1, norm=2, order=2)

gain, bias = wd.array("gain", 2, 3), wd.array("bias", 2)
error = position - gain @ reading - bias
problem = wd.Problem(minimize=ball.max_expectation(error @ error))

if __name__ == "__main__":
    print(problem.solve())
