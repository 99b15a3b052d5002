"""The radii to choose among."""

import math
from typing import Any

import numpy as np

from wdro_compile.data.samples import Samples
from wdro_compile.errors import DataError
from wdro_compile.language.terms import Ambiguity
from wdro_compile.problem import checked_radii

PAPER = (0.0, *(digit / 10**power for power in (3, 2, 1) for digit in range(1, 10)))

_COUNT = 32
_LEAST, _LARGEST = 1e-3, 2.0  # in units of the samples' spread, and the first also of 1/√N
_STANDARD_ERRORS = 5.0


def candidates(radii: Any, ball: Ambiguity, samples: Samples) -> list[float]:
    """The distinct radii in ascending order. None scales them to the samples."""
    if radii is None:
        return _scaled(ball, samples)
    if isinstance(radii, str) and radii == "paper":
        return list(PAPER)
    return sorted(set(checked_radii(radii)))


def plausible_radius(ball: Ambiguity, samples: Samples) -> float:
    """A generous limit on the radius that sampling error alone can call for."""
    return _STANDARD_ERRORS * _spread(ball, samples) / math.sqrt(len(samples.weighted_rows))


def _scaled(ball: Ambiguity, samples: Samples) -> list[float]:
    steps = np.geomspace(_LEAST / len(samples.weighted_rows) ** 0.5, _LARGEST, _COUNT)
    return [0.0, *(_spread(ball, samples) * steps).tolist()]


def _spread(ball: Ambiguity, samples: Samples) -> float:
    """The radius that moves all mass to the mean, which makes it the data's own unit."""
    values, weights = samples.values[samples.weighted_rows], samples.positive_weights
    if not np.ptp(values, axis=0).any():
        raise DataError(
            "the samples are all the same, so they suggest no radii.", remedy="pass radii=[...]"
        )
    moves, changes = values - weights @ values, 0.0
    for j, symbol in enumerate(ball.symbols):
        if cost := ball.restrictions.costs.get(symbol):  # these go to the commonest value
            shares = np.bincount(np.unique(values[:, j], return_inverse=True)[1], weights)
            changes += cost * (1 - shares.max())
        if cost or symbol in ball.restrictions.fixed:
            moves[:, j] = 0.0
    return float(weights @ ball.norm(moves) + changes)
