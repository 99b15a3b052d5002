"""From scores to a radius: the rules of Sections 7.2.2, 7.2.3 and 7.3.2."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from wdro_compile.arrays import Flags, Integers
from wdro_compile.calibration.scores import Scores
from wdro_compile.errors import SolveError, caution
from wdro_compile.tolerances import COUNTING

Saturated = Callable[[int, int], bool]  # takes a split, and the place of a radius


def best_performance(scores: Scores) -> Integers:
    """For each split, the place of the least radius among those that validate best."""
    return _first(scores.best, scores, "gives decisions that stay feasible, at a finite cost,")


def screened_performance(scores: Scores, plausible: float, is_saturated: Saturated) -> Integers:
    """`best_performance`, without the large radii that win a split by chance.

    The candidates span orders of magnitude, so one such winner would set the mean of all. A split
    may pass the `plausible` radius only as far as the best radius over all splits does. It takes a
    saturated radius only if no smaller one is feasible.
    """
    is_saturated = cache(is_saturated)  # it takes a solve, so only winners are asked
    while True:
        overall = scores.best_overall
        reach = math.inf if overall is None else max(plausible, scores.radii[overall])
        places = best_performance(scores.among(scores.radii <= reach))
        allowed = np.ones_like(scores.feasible)
        for split, place in enumerate(places.tolist()):
            if scores.finite[split, :place].any() and is_saturated(split, place):
                allowed[split, place] = False
        if allowed.all():
            return places
        scores = scores.among(allowed)


def least_valid_bound(scores: Scores) -> Integers:
    """For each split, the place of the least radius whose bound holds on the validation samples."""
    return _first(scores.reliable, scores, "gives a bound that holds")


def least_reliable(scores: Scores, beta: float) -> Integers:
    """The place of the least radius whose certificate holds in a share 1 − β of the splits."""
    counts, splits = scores.reliable.sum(axis=0), len(scores.reliable)
    reaching = np.flatnonzero(counts >= max(math.ceil((1 - beta) * splits - COUNTING), 1))
    if not len(reaching):
        best = len(counts) - 1 - int(counts[::-1].argmax())
        raise SolveError(
            f"no candidate radius reaches the reliability {1 - beta:g}.",
            because=f"the best is {counts[best]} in {splits}, at radius {scores.radii[best]:g}",
            remedy=f"{_remedy(np.isnan(scores.certificate))}, or raise beta",
        )
    return reaching[:1]


def warn_at_edge(places: Integers, scores: Scores, is_saturated: Saturated | None) -> None:
    """A better radius may lie beyond the candidates, though none lies below zero.

    `is_saturated` comes with a choice by performance. There an edge that wins some splits, while
    another radius does better on average, is no sign of a better one beyond it.
    """
    radii, overall = scores.radii, scores.best_overall if is_saturated else None
    edges = [(len(radii) - 1, "largest", "larger")]
    edges += [(0, "smallest", "smaller")] if radii[0] and len(radii) > 1 else []
    for place, edge, beyond in edges:
        choosing = np.flatnonzero(places == place).tolist()
        if not choosing or overall not in (None, place):
            continue
        where = f" in {len(choosing)} of {len(places)} splits" if len(places) > 1 else ""
        advice = f"Add {beyond} radii."
        if place and is_saturated and all(is_saturated(split, place) for split in choosing):
            advice = "There the support sets the worst case, so larger radii will not help."
        caution(
            f"the choice{where} is at the edge of the grid: {radii[place]:g} is the {edge} "
            f"candidate. {advice}"
        )


def _first(qualifies: Flags, scores: Scores, aim: str) -> Integers:
    if (failing := np.asarray(~qualifies.any(axis=1))).any():
        raise SolveError(
            f"no candidate radius {aim} on the validation samples.",
            where=f"{failing.sum()} of {len(failing)} splits",
            because=f"the radii range from {scores.radii[0]:g} to {scores.radii[-1]:g}",
            remedy=_remedy(np.isnan(scores.certificate[failing])),
        )
    return np.asarray(qualifies.argmax(axis=1))


def _remedy(unsolved: Flags) -> str:
    if unsolved.all():
        return "call problem.solve(), which says why the problem has no solution"
    if unsolved[:, -1].any():
        return "loosen the constraints or refine the radii, as the largest has no solution"
    return "add larger radii"
