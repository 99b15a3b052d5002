"""Cells of samples, each of which a master takes for one sample.

A cell stands at the weighted mean of its members, with the least of their rooms, and may leave
optional pieces out. Each of the three can only lower the expected loss: the maximum of affine
pieces is convex, and a step that fits the least room fits every member. Nothing is lost where one
piece leads at all members and its step is not cut short.

Where members lie outside one face of an event, the least room is that of the farthest. The others
need only a share of its step, so such a cell's rooms shrink by the mean of those shares.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.solve.decomposition.affine import OwnParts


@dataclass(frozen=True, eq=False)
class Cells:
    """A row per cell.

    Attributes:
        counts: How many samples it has.
        sums: The weighted sums of their data.
        rooms: The least of their rooms.
        deficits: The weighted sums of their negative rooms, if the stage has events.
        holds: Which pieces the master gives it.
        is_single: Whether it is known to be one sample, or copies of one.
    """

    counts: Integers
    weights: Floats
    sums: Floats
    rooms: Floats
    deficits: Floats
    holds: Flags
    is_single: Flags

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def means(self) -> Floats:
        return self.sums / self.weights[:, None]

    def outside_one_face(self, own: OwnParts) -> Flags:
        """Where the piece is an event, and the members miss just one of its faces."""
        faces = self.rooms[:, own.faces]
        return np.asarray(own.is_event & (np.count_nonzero(faces < 0, axis=1) == 1))

    def rooms_for(self, own: OwnParts) -> Floats:
        """The rooms that the master gives a piece."""
        shares, chosen = np.ones(len(self)), self.outside_one_face(own)
        if chosen.any():
            farthest = self.weights * self.rooms[:, own.faces].min(axis=1)
            shares[chosen] = self.deficits[:, own.faces].sum(axis=1)[chosen] / farthest[chosen]
        return self.rooms * shares[:, None]


def totals(groups: Integers, count: int, weights: Floats, rows: Floats) -> Floats:
    """The weighted sum of the rows in each of `count` groups."""
    steps = np.arange(len(groups) + 1)
    return np.asarray(sparse.csc_array((weights, groups, steps), (count, len(groups))) @ rows)


def least(groups: Integers, count: int, columns: Floats) -> Floats:
    """The least of the columns in each group, as a row. No group may be empty."""
    if not columns.size:
        return np.zeros((count, len(columns)))
    order = np.argsort(groups.astype(np.min_scalar_type(count)), kind="stable")
    firsts = np.searchsorted(groups[order], np.arange(count))
    return np.minimum.reduceat(columns.take(order, axis=1), firsts, axis=1).T


def merged(parts: Sequence[Cells], groups: Integers, count: int) -> Cells:
    """The cells of all parts, with those in one group joined."""
    ones = np.ones(len(groups))
    is_single = np.bincount(groups, np.concatenate([p.is_single for p in parts]), count) > 0
    return Cells(
        np.bincount(groups, np.concatenate([p.counts for p in parts]), count).astype(np.int64),
        np.bincount(groups, np.concatenate([p.weights for p in parts]), count).astype(float),
        totals(groups, count, ones, np.concatenate([p.sums for p in parts])),
        least(groups, count, np.concatenate([p.rooms for p in parts]).T),
        totals(groups, count, ones, np.concatenate([p.deficits for p in parts])),
        totals(groups, count, ones, np.concatenate([p.holds for p in parts]).astype(float)) > 0,
        is_single & (np.bincount(groups) == 1),
    )


def first_copies(rows: Floats) -> Integers:
    """For each row, the place of the first one that equals it."""
    order = np.lexsort(rows.T)
    is_new = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)][: len(rows)]
    firsts = np.empty(len(rows), np.int64)
    firsts[order] = order[is_new][np.cumsum(is_new) - 1]
    return firsts


def numbered(codes: Integers) -> tuple[Integers, Integers]:
    """The distinct nonnegative codes in order, and the place of each code among them."""
    if codes.max(initial=0) > 8 * len(codes):
        return np.unique(codes, return_inverse=True)
    is_present = np.bincount(codes) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[codes]
