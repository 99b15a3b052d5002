"""How compiling grows with the model, and what importing costs.

python -m tests.benchmarks.front_end
"""

import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
import sympy as sp

import wdro_compile as wd
from tests.benchmarks.timing import in_turns, print_table, timed
from tests.markets import market


def compiled(problem):
    """Program (11) as arrays, which is what every solver and writer starts from."""
    return problem._program(dual=False, compact=True)


def wide_portfolio(assets):
    x, xi = wd.vector("x", assets, nonnegative=True), wd.vector("xi", assets)
    loss, budget, samples = -x.dot(xi), sp.Eq(sp.Add(*x), 1), market(100, assets)

    def job():
        ball = wd.WassersteinBall(xi, samples, 0.01, support=xi >= -1)
        return compiled(wd.Problem(minimize=ball.max_mean_cvar(loss, 0.2, 10), subject_to=budget))

    return job


def many_summands(periods):
    order, demand = wd.vector("order", periods), wd.vector("demand", periods)
    loss = sp.Add(*(wd.Max(x - d, 3 * (d - x)) for x, d in zip(order, demand, strict=True)))
    samples = np.random.default_rng(0).random((50, periods))

    def job():
        ball = wd.WassersteinBall(demand, samples, 0.5, support=[demand >= 0, demand <= 1])
        return compiled(wd.Problem(minimize=ball.max_expectation(loss)))

    return job


def many_pieces(count):
    u, x = sp.symbols("u x")
    loss = wd.Max(k * (u - x) - k**2 / 50 for k in range(count))
    ball = wd.WassersteinBall(u, np.linspace(0, 1, 50), 1, support=u >= 0)
    return lambda: compiled(wd.Problem(minimize=x + ball.max_expectation(loss)))


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(name, declare, sizes):
    for size in sizes:
        job = declare(size)
        program, seconds = timed(job)
        rows, memory = len(program.constant), peak_megabytes(job)
        yield (
            f"{name} = {size:,}",
            f"{seconds:.3f} s",
            f"{1e3 * seconds / size:.2f} ms",
            f"{rows:,}",
            f"{memory:.0f} MB",
        )


def import_seconds(statement, cache):
    """In a fresh process, with the bytecode cached as it is after an install."""
    code = (
        f"import time; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    )
    command = [sys.executable, "-E", "-X", f"pycache_prefix={cache}", "-c", code]
    return float(subprocess.check_output(command))


def main():
    many_summands(3)()
    rows = [
        *growth("summands T", many_summands, (50, 100, 250, 500, 5000)),
        *growth("dimensions m", wide_portfolio, (1000, 10_000)),
        *growth("pieces K", many_pieces, (500, 5000)),
    ]
    print_table(("model", "compile", "per unit", "rows", "peak memory"), rows)

    x, xi = wd.vector("x", 1000, nonnegative=True), wd.vector("xi", 1000)
    product, compiling = in_turns([lambda: x.dot(xi), wide_portfolio(1000)], rounds=10)
    print(f"\nm = 1,000: compiling takes {compiling / product:.1f} times as long as x.dot(xi)")
    ours = ("import wdro_compile", "from wdro_compile import Problem")
    statements = ("import sympy, scipy.sparse", *ours)
    with tempfile.TemporaryDirectory() as cache:
        # In turns, so that noise hits them alike.
        rounds = [[import_seconds(statement, cache) for statement in statements] for _ in range(15)]
    base, *times = np.min(rounds, axis=0)
    for statement, seconds in zip(ours, times, strict=True):
        print(f"{statement}: {seconds / base:.2f} times as long as sympy and scipy.sparse")


if __name__ == "__main__":
    main()
