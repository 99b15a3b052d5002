"""What a calibrated radius gains over the sample average, by the true cost of its decisions."""

import warnings

import numpy as np
import sympy as sp
from scipy.stats import norm

import wdro_compile as wd
from tests.benchmarks.timing import print_table
from tests.markets import ALPHA, RHO, market, portfolio

COUNT, SEEDS = 30, range(5000, 5060)


def investor(seed):
    problem, weights = portfolio(market(COUNT, seed=seed), radius=0)
    rank = np.arange(1, 11)

    def true_cost(result):
        held = result[weights]
        deviation = np.hypot(0.02, np.linalg.norm(0.025 * rank * held))
        return RHO * deviation * norm.pdf(norm.ppf(ALPHA)) / ALPHA - (1 + RHO) * 0.03 * rank @ held

    return problem, true_cost


def newsvendor(seed):
    def demands(scores):
        return np.minimum(100 * np.exp(scores / 2), 400)

    demand, order = sp.symbols("demand order", nonnegative=True)
    samples = demands(np.random.default_rng(seed).normal(size=COUNT))
    ball = wd.WassersteinBall(demand, samples, radius=0, support=demand <= 400)
    cost = ball.max_expectation(sp.Max(9 * (demand - order), order - demand))
    quantiles = demands(norm.ppf((np.arange(10_000) + 0.5) / 10_000))

    def true_cost(result):
        return np.maximum(9 * (quantiles - result[order]), result[order] - quantiles).mean()

    return wd.Problem(minimize=cost), true_cost


def regression(seed):
    random, truth = np.random.default_rng(seed), np.array([1, -1, 0.5, *[0] * 7])
    features = random.normal(size=(COUNT, 10))
    samples = np.column_stack([features, features @ truth + random.normal(size=COUNT)])
    slopes, inputs, output = wd.vector("slope", 10), wd.vector("input", 10), sp.Symbol("output")
    ball = wd.WassersteinBall([*inputs, output], samples, radius=0, norm="inf")

    def true_cost(result):
        return np.sqrt(2 / np.pi * (1 + np.sum((result[slopes] - truth) ** 2)))

    return wd.Problem(minimize=ball.max_expectation(abs(output - slopes.dot(inputs)))), true_cost


def gains(family, method, seed):
    problem, true_cost = family(seed)
    default = wd.calibrate(problem, method, seed=seed, progress=False)
    others = [
        wd.calibrate(problem, method, radii, seed, progress=False)
        for radii in (default.table.index, "paper")
    ]
    # A holdout solves on its training part alone, but competes with the average of all samples.
    average = true_cost(problem.solve())
    return [average, *(average - true_cost(chosen.result) for chosen in (default, *others))]


def row(family, method):
    found = np.array([gains(family, method, seed) for seed in SEEDS])
    means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
    cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]
    return [family.__name__, method, f"{means[0]:.3f}", *cells[1:]]


def main():
    warnings.filterwarnings("ignore", "the choice.* is at the edge")
    families, methods = (investor, newsvendor, regression), ("kfold", "holdout")
    print_table(
        ["problem", "method", "cost of the sample average", "gain: default", "unscreened", "paper"],
        [row(family, method) for family in families for method in methods],
    )


if __name__ == "__main__":
    main()
