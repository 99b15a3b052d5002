"""How likely is a portfolio to beat the three riskiest assets at once, as in Section 7.3?"""

import numpy as np
import sympy as sp

import wdro_compile as wd

random, rank = np.random.default_rng(0), np.arange(1, 11)
returns = random.normal(0, 0.02, (300, 1)) + random.normal(0.03 * rank, 0.025 * rank, (300, 10))

weights, xi = wd.vector("weight", 10, nonnegative=True), wd.vector("return", 10)
ball = wd.WassersteinBall(xi, returns, radius=0.0002)
risk = ball.max_mean_cvar(-weights.dot(xi), alpha=0.2, rho=10)
problem = wd.Problem(minimize=risk, subject_to=[sp.Eq(sum(weights), 1)])

beats = sp.And(*(weights.dot(xi) >= rival for rival in xi[7:]))

if __name__ == "__main__":
    result = problem.solve()
    least, most = result[ball.min_probability(beats)], result[ball.max_probability(beats)]
    print(f"The portfolio beats all three with a probability from {least:.3f} to {most:.3f}.")
    print(result.worst_case(ball.max_probability(beats)))
