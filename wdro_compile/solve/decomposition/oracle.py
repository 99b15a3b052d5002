"""Upper bounds on the pieces of a stage at every sample, by matrix products.

The multipliers that are feasible do not depend on the sample. So those that a master chose for any
cell bound the piece at all samples, and the least of several bounds is one too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.solve.decomposition.affine import evaluated

_BATCH = 64  # forms evaluated at once


@dataclass(frozen=True, eq=False)
class Alternatives:
    """More affine bounds on one piece: `pool` for every sample, and a row of `own` per cell."""

    pool: Floats
    own: Floats


@dataclass(frozen=True, eq=False)
class Oracle:
    """An affine bound on each piece, which is exact where all samples share its multipliers."""

    forms: Floats
    alternatives: Mapping[int, Alternatives] = field(default_factory=dict)

    def pieces(self, data: Floats, cells: Integers | None = None) -> Floats:
        """A row per piece and a column per sample. `cells` gives the cell of each sample."""
        values = evaluated(self.forms, data)
        for piece, more in self.alternatives.items():
            least, own = values[piece], more.own[cells]
            np.minimum(least, np.einsum("ij,ij->i", own[:, :-1], data) + own[:, -1], out=least)
            for at in range(0, len(more.pool), _BATCH):
                np.minimum(
                    least, evaluated(more.pool[at : at + _BATCH], data).min(axis=0), out=least
                )
        return values


def leaders(values: Floats) -> Integers:
    """The first largest piece at each sample. Numpy's `argmax` is slow across a few long rows."""
    leader, top = np.zeros(values.shape[1], np.int64), values[0]
    for piece, row in enumerate(values[1:], 1):
        np.maximum(leader, piece * (row > top), out=leader)
        top = np.maximum(top, row) if piece + 1 < len(values) else top
    return leader


def margins(values: Floats) -> Floats:
    """How far each sample is from a kink: the lead of its largest piece over the next."""
    if len(values) == 2:
        return np.asarray(np.abs(values[0] - values[1]))
    top, second = values[0], np.full(values.shape[1], -np.inf)
    for row in values[1:]:
        top, second = np.maximum(top, row), np.maximum(second, np.minimum(top, row))
    return np.asarray(top - second)


def piece_sums(leader: Integers, count: int, data: Floats, weights: Floats) -> Floats:
    """For each of `count` pieces, the weighted sums of the data and of 1 where it leads."""
    shares = (leader == np.arange(count)[:, None]) * weights
    return np.column_stack([shares @ data, shares.sum(axis=1)])
