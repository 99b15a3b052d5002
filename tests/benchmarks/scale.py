"""How solving scales: `python -m tests.benchmarks.scale [part ...]`, with the names in `PARTS`.

Each time runs from declaration to result.
"""

import math
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import sympy as sp

import wdro_compile as wd
from tests.benchmarks.peers import Case
from tests.benchmarks.timing import check_agreement, print_table, timed
from tests.markets import market, portfolio

PATIENCE = 60  # seconds allowed to the direct method


def investor(count, assets=10, **case):
    case, samples = Case(count, **case), market(count, assets)
    rows, limits = case.polytope(samples)
    return lambda: portfolio(samples, case.radius, case.norm, lambda xi: rows @ xi <= limits)[0]


def newsvendor(count, items=50):
    """Items with their own costs of shortage, which share one capacity."""
    random = np.random.default_rng(0)
    demands = random.gamma(4, random.uniform(2.5, 10, items), (count, items))
    shortages = random.uniform(2, 6, items)

    def declared():
        order, demand = wd.vector("x", items, nonnegative=True), wd.vector("d", items)
        ball = wd.WassersteinBall(demand, demands, radius=1, support=demand >= 0)
        costs = (
            wd.Max(x - d, c * (d - x)) for x, d, c in zip(order, demand, shortages, strict=True)
        )
        capacity = sum(order) <= demands.mean(axis=0).sum()
        return wd.Problem(minimize=ball.max_expectation(sp.Add(*costs)), subject_to=[capacity])

    return declared


def regression(count, loss, features=10):
    """A logistic or a Huber loss at order 1, or a square at order 2."""
    random = np.random.default_rng(0)
    inputs = random.normal(size=(count, features)) + random.normal(size=(count, 1)) / 2
    outputs = inputs @ random.normal(size=features) / 3 + random.logistic(size=count)
    signed, labelled = inputs * np.sign(outputs)[:, None], np.c_[inputs, outputs]

    def declared():
        w, u, y = wd.vector("w", features), wd.vector("u", features), sp.Symbol("y")
        if loss == "logistic":
            ball = wd.WassersteinBall(u, signed, 0.01, 2)
            return wd.Problem(minimize=ball.max_expectation(sp.log(1 + sp.exp(-w.dot(u)))))
        error, order = w.dot(u) - y, 1 if loss == "Huber" else 2
        huber = sp.Piecewise((error**2 / 2, abs(error) <= 1), (abs(error) - 0.5, True))
        ball = wd.WassersteinBall([*u, y], labelled, 0.01, 2, order=order)
        return wd.Problem(minimize=ball.max_expectation(huber if order == 1 else error**2))

    return declared


def solved(declared, repeats=3, **arguments):
    return timed(lambda: declared().solve(**arguments), repeats)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def many_samples():
    def row(count):
        samples = market(count)
        product = timed(partial(np.matmul, samples, np.ones(10)), repeats=10)[1]
        result, seconds = solved(lambda: portfolio(samples, 0.01)[0])
        extra = peak_bytes(lambda: portfolio(samples, 0.01)[0].solve()) / samples.nbytes
        worst = timed(result.worst_case, repeats=1)[1] if count <= 10**6 else math.nan
        figures = f"{seconds:.3g}", f"{seconds / product:.0f}", f"{extra:.2f}", f"{result.gap:.0e}"
        return f"{count:,}", *figures, "" if math.isnan(worst) else f"{worst:.2g}"

    headings = ["N", "seconds", "in products", "extra memory / samples", "gap", "worst_case(), s"]
    print_table(headings, [row(10**power) for power in (5, 6, 7)])


def against_direct():
    def row(name, declared):
        result, seconds = solved(declared)
        direct, slow = solved(declared, repeats=1, method="direct", time_limit=PATIENCE)
        if direct.status == "optimal":
            check_agreement(result.value, direct.value)
        over = "" if direct.status == "optimal" else "over "
        return name, f"{seconds:.3g}", f"{over}{slow:.3g}", f"{over}{slow / seconds:.0f}"

    problems = {
        "portfolio, 100 assets": investor(10_000, 100),
        "newsvendor, 50 items": newsvendor(10_000),
    }
    print_table(
        ["N = 10,000", "auto, s", "direct, s", "ratio"], [row(*p) for p in problems.items()]
    )


def curved_losses():
    def row(loss, count):
        declared = regression(count, loss)
        result, seconds = solved(declared, repeats=1)
        slow = ""
        if count <= 10**4:
            direct, whole = solved(declared, repeats=1, method="direct")
            check_agreement(result.value, direct.value)
            slow = f"{whole:.2g}"
        return loss, f"{count:,}", f"{seconds:.2g}", f"{result.gap:.0e}", slow

    table = [
        row(loss, 10**power) for loss in ("logistic", "Huber", "square") for power in (4, 5, 6)
    ]
    print_table(["loss, 10 features", "N", "auto, s", "gap", "direct, s"], table)


def beyond_memory(count=10**7, block=10**6):
    import dask
    import dask.array as da
    from distributed import Client, LocalCluster

    def row(name, samples):
        result, seconds = solved(lambda: portfolio(samples, 0.01)[0], repeats=1)
        peak = peak_bytes(lambda: portfolio(samples, 0.01)[0].solve())
        return name, f"{result.value:.7f}", f"{seconds:.3g}", f"{peak / 1e6:.0f}"

    parts = [dask.delayed(market)(block, seed=seed) for seed in range(count // block)]
    samples = da.concatenate([da.from_delayed(part, (block, 10), float) for part in parts])
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "samples.npy", samples.compute())
        table = [row("memory map", np.load(path, mmap_mode="r"))]
    for workers in (1, 2):
        where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, **where) as cluster,
            Client(cluster),
        ):
            held = samples.persist()
            held.sum().compute()
            table.append(row(f"Dask, workers: {workers}", held))
    print_table(
        [f"N = {count:,} ({count * 80 / 1e6:.0f} MB)", "optimum", "seconds", "client's peak, MB"],
        table,
    )


PARTS = {
    "samples": many_samples,
    "direct": against_direct,
    "curved": curved_losses,
    "cluster": beyond_memory,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"there is no part {unknown.pop()!r}; choose among {', '.join(PARTS)}")
    for norm in (1, 2):
        investor(600, norm=norm)().solve()  # for the imports
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
