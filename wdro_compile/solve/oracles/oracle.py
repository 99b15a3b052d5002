"""The protocol between the decomposition and the samples of one summand.

Once the columns that all samples share have values, the samples are independent, and the summand's
mean loss is a convex function of those columns. A *point* holds their values and then a 1, or a 0
for a direction. A *cut* is an affine lower bound on the mean loss, as coefficients on a point.

An oracle travels to wherever the samples are, so it refers to no samples itself.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.solve.oracles.forms import Batch, Features, without_noise
from wdro_compile.tolerances import CANCELLATION


class Shape(NamedTuple):
    """The mean loss around a point. It only guides the search, so estimates will do.

    Attributes:
        hessian: Over the oracle's first columns.
        spread: The mean absolute deviation of the samples' losses.
        resolution: A gain below this only reorders the few samples that are nearest to a kink.
    """

    hessian: Floats
    spread: float
    resolution: float = 0.0


class Oracle(Protocol):
    @property
    def columns(self) -> Integers:
        """The template's columns that a point gives values to."""

    @property
    def is_exact(self) -> bool:
        """Whether a cut equals the loss at its own point."""

    @property
    def features(self) -> Features: ...

    def cut(self, point: Floats, batch: Batch) -> Floats:
        """The batch's share of the cut at a point. It is not finite outside the loss's domain."""

    def shape(self, point: Floats, other: Floats, batch: Batch) -> Shape:
        """The shape at a point, which another point nearby may help to measure."""


def total(cuts: Sequence[Floats], point: Floats) -> Floats:
    """The sum of the batches' cuts. Slopes that cancel would upset the scaling of a master."""
    if len(cuts) == 1:
        return cuts[0]
    with np.errstate(all="ignore"):
        return without_noise(np.sum(cuts, axis=0), np.abs(cuts).sum(axis=0), point)


def spread(losses: Floats, weights: Floats) -> float:
    return float(weights @ np.abs(losses - weights @ losses))


def secant_hessian(changes: Floats, step: Floats, weights: Floats) -> Floats:
    """A rank-one secant update per sample, from how a step changes each one's gradient.

    That is the Hessian itself where a sample's loss is a function of one affine form.
    """
    rises = changes @ step
    is_telling = rises > CANCELLATION * (np.abs(changes) @ np.abs(step))
    rows = changes[is_telling] * np.sqrt(weights[is_telling] / rises[is_telling])[:, None]
    return np.asarray(rows.T @ rows)
