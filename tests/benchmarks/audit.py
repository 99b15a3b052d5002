"""What the audit of an answer adds to a solve.

python -m tests.benchmarks.audit
"""

import time
from unittest import mock

import numpy as np
import sympy as sp

import wdro_compile as wd
from tests.benchmarks.timing import print_table
from tests.markets import market, portfolio
from wdro_compile.audit.answer import audit

U, V, X = sp.symbols("u v x")
RANDOM = np.random.default_rng(0)


def newsvendor(radius=0.5):
    ball = wd.WassersteinBall(U, [2, 4, 6, 8], radius, support=U >= 0)
    return wd.Problem(minimize=ball.max_expectation(wd.Max(X - U, 3 * (U - X))))


def dense_portfolio(assets=1000, limits=50):
    x, xi = wd.vector("x", assets, nonnegative=True), wd.vector("xi", assets)
    exposures = RANDOM.random((limits, assets))
    ball = wd.WassersteinBall(xi, market(100, assets), 0.01, support=xi >= -1)
    constraints = [sp.Eq(x.sum(), 1), exposures @ x <= exposures.mean(axis=1)]
    return wd.Problem(minimize=ball.max_mean_cvar(-x.dot(xi), 0.2, 10), subject_to=constraints)


def many_items(items=200):
    order, demand = wd.vector("order", items), wd.vector("demand", items)
    loss = sp.Add(*(wd.Max(x - d, 3 * (d - x)) for x, d in zip(order, demand, strict=True)))
    ball = wd.WassersteinBall(demand, RANDOM.random((20, items)), 0.5, support=abs(demand) <= 1)
    return wd.Problem(minimize=ball.max_expectation(loss))


def logistic(count=1000):
    w, z = wd.vector("w", 10), wd.vector("z", 10)
    ball = wd.WassersteinBall(z, RANDOM.normal(0.3, 1, (count, 10)), 0.01, norm=2)
    return wd.Problem(minimize=ball.max_expectation(sp.log(1 + sp.exp(-w.dot(z)))))


def second_stage():
    near, far = sp.symbols("near far", nonnegative=True)
    rows = [near + far >= U - X, near <= 2]
    cost = wd.recourse(minimize=2 * near + 5 * far, over=[near, far], subject_to=rows)
    ball = wd.WassersteinBall(U, RANDOM.uniform(0, 10, 20), 0.5)
    return wd.Problem(minimize=X + ball.max_expectation(cost))


def probability():
    ball = wd.WassersteinBall([U, V], RANDOM.random((20, 2)), 0.05, support=U**2 + V**2 <= 4)
    return wd.Problem(minimize=ball.max_probability(U + V >= 1.5))


def chance():
    ball = wd.WassersteinBall(U, RANDOM.random(30), 0.01)
    return wd.Problem(minimize=X, subject_to=ball.min_probability(U <= X) >= 0.9)


def rebalancing(window=250, assets=20):
    """A portfolio with a fee on trades, and the samples of 20 days."""
    returns = market(window + 20, assets)
    w, r = wd.array("w", assets, nonnegative=True), wd.array("r", assets)
    held = wd.parameter("held", np.full(assets, 1 / assets))
    ball = wd.WassersteinBall(r, returns[:window], 1e-3, support=r >= -1)
    cost = ball.max_mean_cvar(-w @ r, 0.05, 1) + 1e-3 * abs(w - held).sum()
    problem = wd.Problem(minimize=cost, subject_to=w.sum() == 1)
    return problem, w, held, [{ball: returns[day : day + window]} for day in range(20)]


def backtest(declared):
    problem, w, held, days = declared
    weights = {}
    for samples in days:
        weights = {held: problem.with_data(samples | weights).solve()[w]}


def sweep(problem):
    return problem.sweep(np.geomspace(1e-3, 1, 28))


CASES = (
    ("newsvendor, N = 4", newsvendor, wd.Problem.solve, 40),
    ("the same at radius zero", lambda: newsvendor(0), wd.Problem.solve, 40),
    ("portfolio, N = 30", lambda: portfolio(market(30), 0.01)[0], wd.Problem.solve, 20),
    ("the same at 28 radii", lambda: portfolio(market(30), 0.01)[0], sweep, 5),
    ("20 days of with_data, N = 250", rebalancing, backtest, 5),
    ("portfolio, N = 100,000", lambda: portfolio(market(10**5), 0.01)[0], wd.Problem.solve, 5),
    ("1,000 assets, 50 dense constraints", dense_portfolio, wd.Problem.solve, 1),
    ("newsvendor, 200 items", many_items, wd.Problem.solve, 3),
    ("logistic regression, N = 1,000", logistic, wd.Problem.solve, 3),
    ("second stage, N = 20", second_stage, wd.Problem.solve, 20),
    ("probability on a disc, N = 20", probability, wd.Problem.solve, 20),
    ("chance constraint, N = 30", chance, wd.Problem.solve, 10),
)


def row(name, declare, solve, repeats):
    """Medians of processor time, over fresh problems."""
    audits, times = [], []

    def timed_audit(*arguments):
        start = time.process_time()
        audit(*arguments)
        audits.append(time.process_time() - start)

    with mock.patch("wdro_compile.results.result.audit", timed_audit):
        for _ in range(repeats):
            audits.clear()
            start = time.process_time()
            problem = declare()
            declared = time.process_time()
            solve(problem)
            end = time.process_time() - sum(audits)
            times.append((sum(audits), end - declared, end - start))
    auditing, solving, whole = np.median(times, axis=0)
    shares = f"{auditing / solving:.1%}", f"{auditing / whole:.1%}"
    return name, f"{1e3 * solving:,.1f}", f"{1e3 * auditing:.2f}", *shares


if __name__ == "__main__":
    newsvendor().solve()  # loads the solvers
    headings = "problem", "solve(), ms", "audit, ms", "of solve()", "of declaration to result"
    print_table(headings, (row(*case) for case in CASES))
