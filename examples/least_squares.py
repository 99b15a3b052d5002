"""Least squares that stays good when the data may be moved a little, in a ball of order 2.

Under the ∞-norm this is the square-root lasso: the ball sets small coefficients to zero.
"""

import numpy as np
import sympy as sp

import wdro_compile as wd

random = np.random.default_rng(0)
table = random.normal(size=(60, 8))
responses = table[:, :3] @ [2, -1, 0.5] + 1 + random.normal(0, 0.5, len(table))

slope, intercept = wd.vector("slope", 8), sp.Symbol("intercept")
features, response = wd.vector("feature", 8), sp.Symbol("response")
samples = np.column_stack([table, responses])
ball = wd.WassersteinBall([features, response], samples, radius=0.2, norm="inf", order=2)

residual = response - slope.dot(features) - intercept
problem = wd.Problem(minimize=ball.max_expectation(residual**2))

if __name__ == "__main__":
    print(problem.solve())
