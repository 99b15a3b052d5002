"""The experiments. Each takes a sample size and a run's number, and gives rows of a table."""

import math
import warnings
from functools import cache

import numpy as np
from market import RADII, portfolio, probability_bounds, returns, true_cost, true_probability, x

import wdro_compile as wd

BETAS = 0.1, 0.25


def by_radius(count, run):
    """The portfolio at every radius (Section 7.2.1)."""
    swept = portfolio(returns(count, run)).sweep(RADII)
    return [
        {**_row("fixed", radius, result), **dict(enumerate(result[x], start=1))}
        for radius, result in zip(RADII, swept, strict=True)
    ]


def for_performance(count, run):
    """The radius by holdout and by 5-fold cross-validation (Section 7.2.2)."""
    problem = portfolio(returns(count, run))
    holdout, kfold = _calibrated(problem, "holdout", RADII, run), _cross_validated(count, run)
    return [
        _row("SAA", 0.0, problem.sweep([0])[0]),
        _row("holdout", holdout.radius, holdout.result),
        _row("k-fold", kfold.radius, kfold.result),
    ]


def for_reliability(count, run, resamples=50):
    """The radius, and the offset of the SAA certificate, by the bootstrap (Section 7.2.3)."""
    problem = portfolio(returns(count, run))
    options = {"beta": min(BETAS), "resamples": resamples}
    chosen = _least_radius(problem, "bootstrap", RADII, 3.5 / count**0.75, run, **options)
    average = chosen.details.xs(0.0, level="radius")
    optimism = np.sort(average["validation"] - average["certificate"])
    rows = []
    for beta in BETAS:
        needed = math.ceil(round((1 - beta) * resamples, 9))
        radius = (chosen.table["reliability"] * resamples > needed - 0.5).idxmax()
        plain, robust = problem.sweep([0, radius])
        offset = max(optimism[needed - 1], 0.0)
        rows += [
            {**_row("SAA", 0.0, plain), "beta": beta, "certificate": plain.value + offset},
            {**_row("bootstrap", radius, robust), "beta": beta},
        ]
    return rows


def bounds_by_radius(count, run):
    """Both bounds on the probability of beating the rivals, at every radius (Section 7.3.1)."""
    problems, truth = _quantification(count, run)
    upper, lower = (problems[side].sweep(RADII) for side in ("upper", "lower"))
    return [
        {"radius": radius, "upper": above.value - truth, "lower": below.value - truth}
        for radius, above, below in zip(RADII, upper, lower, strict=True)
    ]


def calibrated_bounds(count, run):
    """Both bounds at their cross-validated radii (Section 7.3.2)."""
    return _bounds(count, run, RADII)


def finer_bounds(count, run):
    """The same, on a grid that reaches two decades further down than the paper's."""
    return _bounds(count, run, RADII + [b * 10.0**c for c in (-5, -4) for b in (1, 2, 3, 5, 7)])


def _bounds(count, run, radii):
    problems, truth = _quantification(count, run)
    rows = []
    for side, problem in problems.items():
        chosen = _least_radius(problem, "kfold", radii, 0.25 / count**0.5, run)
        rows.append({"side": side, "radius": chosen.radius, "error": chosen.result.value - truth})
    return rows


def _row(method, radius, result):
    cost = true_cost(result[x])
    return {"method": method, "radius": radius, "cost": cost, "certificate": result.value}


def _calibrated(problem, method, radii, run, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the choice.* is at the edge")  # the paper fixes the grid
        return wd.calibrate(problem, method, radii, seed=run, progress=False, **options)


def _least_radius(problem, method, radii, likely_limit, run, **options):
    """These rules take the least radius that works, so larger ones are tried only if needed."""
    try:
        return _calibrated(problem, method, [r for r in radii if r <= likely_limit], run, **options)
    except wd.SolveError:
        return _calibrated(problem, method, radii, run, **options)


@cache
def _cross_validated(count, run):
    return _calibrated(portfolio(returns(count, run)), "kfold", RADII, run)


def _quantification(count, run):
    weights = _cross_validated(count, run).result[x]
    return probability_bounds(returns(count, run), weights), true_probability(weights)
