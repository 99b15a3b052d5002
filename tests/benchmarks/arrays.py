"""Compiling array models beside CVXPY, and what `with_data` saves in a backtest.

python -m tests.benchmarks.arrays
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

import wdro_compile as wd
from tests.benchmarks.timing import check_agreement, print_table, timed
from tests.markets import market
from wdro_compile.backends import clarabel
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled

ALPHA, RADIUS, SAMPLES, FACTORS = 0.1, 0.01, 30, 5
WINDOW, ASSETS, DAYS = 250, 20, 30
SMALL = 100  # a size that loads the libraries, and at which the optima are compared


class SparseRows:
    """A tenth as many rows as decisions, of 50 entries each, and one worst-case cost."""

    name = "decisions"

    def __init__(self, size):
        random, count = np.random.default_rng(0), size // 10
        places = np.repeat(np.arange(count), 50), random.integers(size, size=50 * count)
        self.rows = sparse.csr_array((random.random(50 * count), places), (count, size))
        self.cost, self.samples = 1 + random.random(size), random.random((SAMPLES, FACTORS))

    def ours(self):
        x, xi = wd.array("x", len(self.cost), nonnegative=True), wd.array("xi", FACTORS)
        surcharge = wd.WassersteinBall(xi, self.samples, RADIUS).max_expectation(x[:FACTORS] @ xi)
        return wd.Problem(minimize=self.cost @ x + surcharge, subject_to=self.rows @ x >= 1)

    def by_hand(self):
        x = cp.Variable(len(self.cost), nonneg=True)
        surcharge = self.samples.mean(axis=0) @ x[:FACTORS] + RADIUS * cp.max(x[:FACTORS])
        return cp.Problem(cp.Minimize(self.cost @ x + surcharge), [self.rows @ x >= 1])


class ManyCvars:
    """Each position hedges its exposure to a few factors, and holds capital against the rest."""

    name = "CVaR constraints"

    def __init__(self, size):
        random = np.random.default_rng(0)
        self.exposure = random.random((size, FACTORS))
        self.samples = random.normal(size=(SAMPLES, FACTORS))

    def ours(self):
        hedge = wd.array("hedge", self.exposure.shape, nonnegative=True)
        capital, xi = wd.array("capital", len(self.exposure)), wd.array("xi", FACTORS)
        ball = wd.WassersteinBall(xi, self.samples, RADIUS)
        risk = ball.max_cvar((self.exposure - hedge) @ xi, ALPHA)
        return wd.Problem(minimize=capital.sum() + hedge.sum(), subject_to=risk <= capital)

    def by_hand(self):
        hedge = cp.Variable(self.exposure.shape, nonneg=True)
        capital, threshold = cp.Variable(len(self.exposure)), cp.Variable(len(self.exposure))
        slopes = self.exposure - hedge
        excess = cp.sum(cp.pos(slopes @ self.samples.T - threshold[:, None]), axis=1) / SAMPLES
        risk = threshold + (excess + RADIUS * cp.max(cp.abs(slopes), axis=1)) / ALPHA
        return cp.Problem(cp.Minimize(cp.sum(capital) + cp.sum(hedge)), [risk <= capital])


def our_matrices(case):
    return tiled(formulate(case.ours()._model)).program


def their_matrices(case):
    with np.errstate(invalid="ignore"):  # CVXPY multiplies infinite bounds by zero
        return case.by_hand().get_problem_data("HIGHS")


def peak_megabytes():
    """Of the whole process, as tracemalloc misses what CVXPY allocates in C++."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(matrices, kind, size):
    """The best time, and by how much the first run raises the peak of memory."""
    matrices(kind(SMALL))
    case, before = kind(size), peak_megabytes()
    matrices(case)
    megabytes = peak_megabytes() - before
    return timed(lambda: matrices(case))[1], megabytes


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def compiling(kind, full_size):
    earlier = None
    for size in (full_size // 10, full_size):
        seconds, megabytes = in_new_process(our_matrices, kind, size)
        their_seconds, their_megabytes = in_new_process(their_matrices, kind, size)
        yield (
            f"{size:,} {kind.name}",
            f"{seconds:.3f} / {their_seconds:.3f} s = {seconds / their_seconds:.2f}",
            f"{megabytes:.0f} / {their_megabytes:.0f} MB"
            + (f" = {megabytes / their_megabytes:.2f}" if earlier else ""),
            f"{seconds / earlier:.1f}" if earlier else "",
        )
        earlier = seconds


def rebalancing(returns, weights):
    """The mean-CVaR portfolio with a fee on trades, and the parts of it that a backtest needs."""
    x, xi = wd.array("x", ASSETS, nonnegative=True), wd.array("xi", ASSETS)
    held = wd.parameter("held", weights)
    ball = wd.WassersteinBall(xi, returns, 0.001, support=xi >= -1)
    cost = ball.max_mean_cvar(-x @ xi, 0.05, 1) + 0.001 * abs(x - held).sum()
    return wd.Problem(minimize=cost, subject_to=x.sum() == 1), x, ball, held


def around_the_solver(declare):
    """The result, the time until a solver first runs, and all the time outside the solvers."""
    runs = []

    def watching(owner, name):
        run = getattr(owner, name)

        def timed_run(*arguments):
            entered = time.perf_counter()
            found = run(*arguments)
            runs.append((entered, time.perf_counter() - entered))
            return found

        return mock.patch.object(owner, name, timed_run)

    with watching(highspy.Highs, "run"), watching(clarabel, "_run"):
        start = time.perf_counter()
        result = declare().solve()
        whole = time.perf_counter() - start
    return result, (runs[0][0] - start, whole - sum(seconds for _, seconds in runs))


def backtest():
    """Medians over the days, on each of which both ways are taken."""
    returns, weights = market(WINDOW + DAYS, ASSETS), np.full(ASSETS, 1 / ASSETS)
    problem, x, ball, held = rebalancing(returns[:WINDOW], weights)
    times = []
    for day in range(DAYS):
        data = {ball: returns[day : day + WINDOW], held: weights}
        result, reused = around_the_solver(lambda d=data: problem.with_data(d))
        expected, fresh = around_the_solver(lambda d=data: rebalancing(d[ball], d[held])[0])
        check_agreement(result.value, expected.value)
        weights = result[x]
        times.append((reused, fresh))
    names = "until the solver starts", "all but the solver, with the audit"
    for name, reused, fresh in zip(names, *np.median(times, axis=0), strict=True):
        yield name, f"{1e3 * reused:.1f} ms", f"{1e3 * fresh:.1f} ms", f"{reused / fresh:.2f}"


def main():
    # A process starts with its parent's peak of memory, so nothing is solved here before these.
    rows = [*compiling(SparseRows, 100_000), *compiling(ManyCvars, 5000)]
    for case in (SparseRows(SMALL), ManyCvars(SMALL)):
        with np.errstate(invalid="ignore"):
            check_agreement(case.ours().solve().value, case.by_hand().solve(solver="HIGHS"))
    print_table(("model", "time, ours / CVXPY", "memory, ours / CVXPY", "growth in time"), rows)
    print()
    print_table(("a day of the backtest", "`with_data`", "fresh problem", "ratio"), backtest())


if __name__ == "__main__":
    main()
