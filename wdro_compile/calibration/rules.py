"""From scores to a radius: the rules of Sections 7.2.2, 7.2.3 and 7.3.2."""

import math
import warnings

import numpy as np

from wdro_compile.arrays import Flags, Integers
from wdro_compile.calibration.scores import Scores
from wdro_compile.errors import SolveError

_COUNTING = 1e-9  # so that 45 in 50 reach 1 − 0.1


def best_performance(scores: Scores) -> Integers:
    """For each split, the place of the least radius among those that validate best."""
    return _first(scores.best, scores, "gives decisions that stay feasible, at a finite cost,")


def least_valid_bound(scores: Scores) -> Integers:
    """For each split, the place of the least radius whose bound holds on the validation samples."""
    return _first(scores.reliable, scores, "gives a bound that holds")


def least_reliable(scores: Scores, beta: float) -> Integers:
    """The place of the least radius whose certificate holds in a share 1 − β of the splits."""
    counts, splits = scores.reliable.sum(axis=0), len(scores.reliable)
    reaching = np.flatnonzero(counts >= max(math.ceil((1 - beta) * splits - _COUNTING), 1))
    if not len(reaching):
        best = len(counts) - 1 - int(counts[::-1].argmax())
        raise SolveError(
            f"no candidate radius reaches the reliability {1 - beta:g}.",
            because=f"the best is {counts[best]} in {splits}, at radius {scores.radii[best]:g}",
            remedy=f"{_remedy(np.isnan(scores.certificate))}, or raise beta",
        )
    return reaching[:1]


def warn_at_edge(places: Integers, scores: Scores) -> None:
    """A better radius may lie beyond the candidates, though none lies below zero."""
    radii = scores.radii
    edges = [(len(radii) - 1, "largest", "larger")]
    edges += [(0, "smallest", "smaller")] if radii[0] and len(radii) > 1 else []
    for place, edge, beyond in edges:
        if count := int((places == place).sum()):
            where = f" in {count} of {len(places)} splits" if len(places) > 1 else ""
            warnings.warn(
                f"the choice{where} is at the edge of the grid: {radii[place]:g} is the {edge} "
                f"candidate. Add {beyond} radii.",
                stacklevel=3,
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
