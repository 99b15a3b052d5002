"""A mean-CVaR portfolio that is robust against the sampling error in its returns.

wdro-compile solve examples/portfolio.py                  # the paper's ten assets
wdro-compile solve examples/portfolio.py -- returns.csv   # a column of returns per asset
"""

import sys

import numpy as np
import pandas as pd

import wdro_compile as wd


def papers_market(count):
    """Yearly returns: a common factor, plus a mean of 3% and a deviation of 2.5% times the rank."""
    random, rank = np.random.default_rng(0), np.arange(1, 11)
    common = random.normal(0, 0.02, (count, 1))
    own = random.normal(0.03 * rank, 0.025 * rank, (count, len(rank)))
    return pd.DataFrame(np.maximum(common + own, -1), columns=[f"asset {i}" for i in rank])


returns = wd.read_samples(sys.argv[1]) if len(sys.argv) > 1 else papers_market(300)

weights = wd.array("weight", returns.columns, nonnegative=True)
xi = wd.array("return", returns.columns)

# A radius has the units of the data, so tie it to their spread.
radius = 0.05 * returns.std().mean()
ball = wd.WassersteinBall(xi, returns, radius=radius, support=xi >= -1)

risk = ball.max_mean_cvar(-weights @ xi, alpha=0.2, rho=10)
problem = wd.Problem(minimize=risk, subject_to=weights.sum() == 1)

if __name__ == "__main__":
    result = problem.solve()
    print(result, result.worst_case(), sep="\n")
