"""5-fold calibration over the paper's 28 radii, against a loop over the textbook program."""

import numpy as np

import wdro_compile as wd
from tests.benchmarks.textbook import textbook_portfolio
from tests.benchmarks.timing import check_agreement, print_table, timed
from tests.markets import ALPHA, RHO, market, portfolio

RADII = [0, *(digit / 10**power for power in (3, 2, 1) for digit in range(1, 10))]
COUNT, FOLDS = 300, 5


def folds():
    blocks = np.array_split(np.arange(COUNT), FOLDS)
    return [(np.setdiff1d(np.arange(COUNT), block), block) for block in blocks]


def compiled(samples):
    problem, _ = portfolio(samples, radius=0.01)
    chosen = wd.calibrate(problem, "kfold", RADII, splitter=folds(), n_jobs=1, progress=False)
    return chosen.radius, chosen.result.value


def by_hand(samples):
    best = []
    for training, validation in folds():
        decisions = [textbook_portfolio(samples[training], radius)[1] for radius in RADII]
        costs = np.array([mean_cvar(-samples[validation] @ weights) for weights in decisions])
        # Radii with the same portfolio tie, up to the interior-point solver's accuracy.
        best.append(RADII[np.argmax(costs <= costs.min() + 1e-5)])
    radius = np.mean(best)
    return radius, textbook_portfolio(samples, radius)[0]


def mean_cvar(losses):
    return losses.mean() + RHO * np.sort(losses)[-round(ALPHA * len(losses)) :].mean()


def main():
    samples = market(COUNT)
    (radius, value), ours = timed(lambda: compiled(samples))
    (expected_radius, expected_value), theirs = timed(lambda: by_hand(samples), repeats=1)
    check_agreement(radius, expected_radius)
    check_agreement(value, expected_value)
    print_table(
        ["N", "radius", "wdro-compile", "CVXPY loop + Clarabel", "ratio"],
        [[COUNT, f"{radius:.4g}", f"{ours:.2f} s", f"{theirs:.1f} s", f"{theirs / ours:.0f}"]],
    )


if __name__ == "__main__":
    main()
