"""Which cell each sample of a term is in, and the passes over the samples that need to know.

The membership stays beside the samples, as notes on their chunks. Only sums per cell travel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.solve.decomposition.affine import AffineStage, Features
from wdro_compile.solve.decomposition.cells import (
    Cells,
    first_copies,
    least,
    merged,
    numbered,
    totals,
)
from wdro_compile.solve.decomposition.oracle import Oracle, leaders, margins

# Where a cell is cut, between its least room at 0 and its mean room at 1.
_ROOM_MARKS = np.array([0.1, 0.25, 0.45, 0.7, 1.0, 1.4, 2.0])
_BRANCHES = len(_ROOM_MARKS) + 1
_RINGS = 3.0 ** np.arange(1, _BRANCHES)  # in units of the margin that counts as near


@dataclass(frozen=True)
class Nearness:
    """Which samples are near a kink: those within `margin`, up to a `share` of any chunk."""

    margin: float
    share: float = 0.0

    def among(self, margins: Floats, is_eligible: Flags) -> Integers:
        near = np.flatnonzero((margins < self.margin) & is_eligible)
        most = math.ceil(self.share * len(margins))
        return near if len(near) <= most else near[np.argpartition(margins[near], most)[:most]]


@dataclass(frozen=True, eq=False)
class Split:
    """How the cells of one stage are to be divided. The arrays have an entry or a row per cell.

    Attributes:
        by_piece: Part the members by their leading piece, and make single those near a kink.
        entirely: Make every member single.
        room_scales: Part them also by their tightest room, in these units. A zero ignores a room.
        by_margin: Part them also by their distance from a kink, in rings that widen steadily.
        at_random: Part all cells at random instead.
    """

    oracle: Oracle
    nearness: Nearness
    by_piece: Flags
    entirely: Flags
    room_scales: Floats | None = None
    by_margin: Flags | None = None
    at_random: bool = False


@dataclass(frozen=True, eq=False)
class Division:
    """The cells of one stage.

    Attributes:
        keys: The name by which chunks know each cell, in ascending order.
        depths: How often the ancestors of each were divided by room or at random.
    """

    stage: AffineStage
    cells: Cells
    keys: Integers
    depths: Integers


@dataclass(frozen=True, eq=False)
class Partition:
    """The cells of the affine stages of one term."""

    samples: Samples
    divisions: tuple[Division, ...]
    notes: Any = None

    @staticmethod
    def undivided(samples: Samples, stages: Sequence[AffineStage]) -> Partition:
        """One cell per stage, whose sums are unknown until it is split."""
        zero, nothing = np.zeros(1, np.int64), np.zeros((1, 0))
        blanks = (
            Cells(zero, np.ones(1), nothing, nothing, nothing, ~stage.is_optional[None], zero > 0)
            for stage in stages
        )
        return Partition(
            samples, tuple(Division(s, b, zero, zero) for s, b in zip(stages, blanks, strict=True))
        )

    def losses(self, oracles: Sequence[Oracle]) -> list[Floats]:
        """For each stage and cell, the weighted sum of the members' largest bounds."""
        job = partial(_losses, self._views(), oracles)
        by_stage = zip(*self.samples.sweep(job, self.notes)[1], strict=True)
        return [
            np.bincount(*map(np.concatenate, zip(*found, strict=True))).astype(float)
            for found in by_stage
        ]

    def split(self, splits: Sequence[Split]) -> Partition:
        notes, answers = self.samples.sweep(partial(_split, self._views(), splits), self.notes)
        divisions = map(_joined, self.divisions, splits, zip(*answers, strict=True))
        return Partition(self.samples, tuple(divisions), notes)

    def members(self) -> list[Integers]:
        """For each stage, the cell of every sample that has weight."""
        answers = self.samples.sweep(partial(_members, self._views()), self.notes)[1]
        return [np.concatenate(cells) for cells in zip(*answers, strict=True)]

    def _views(self) -> list[_View]:
        return [*map(_View.of, self.divisions)]


@dataclass(frozen=True, eq=False)
class _View:
    """What the work on a chunk needs to know of a division."""

    features: Features
    keys: Integers
    rooms: Floats
    is_single: Flags
    has_optional_pieces: bool
    has_events: bool

    @staticmethod
    def of(division: Division) -> _View:
        stage, cells = division.stage, division.cells
        kinds = any(stage.is_optional), any(own.is_event for own in stage.own)
        return _View(stage.features, division.keys, cells.rooms, cells.is_single, *kinds)


@dataclass(frozen=True, eq=False)
class _Note:
    """The cells that occur in a chunk, and the place of each sample's cell among them."""

    keys: Integers
    places: NDArray[np.uint16]

    def cells(self, view: _View) -> Integers:
        return np.searchsorted(view.keys, self.keys)


@dataclass(frozen=True, eq=False)
class _Children:
    """The parts of new cells that lie in one chunk."""

    keys: Integers
    parents: Integers
    cells: Cells


def _members(views: list[_View], chunk: Chunk, notes: list[_Note]) -> tuple[Any, list[Integers]]:
    return notes, [note.cells(view)[note.places] for view, note in zip(views, notes, strict=True)]


def _losses(
    views: list[_View], oracles: Sequence[Oracle], chunk: Chunk, notes: list[_Note]
) -> tuple[Any, list[tuple[Integers, Floats]]]:
    chunk, answers = chunk.weighted(), []
    for view, oracle, note in zip(views, oracles, notes, strict=True):
        cells = note.cells(view)
        values = oracle.pieces(
            view.features.data(chunk.values), cells[note.places] if oracle.alternatives else None
        )
        losses = np.bincount(note.places, chunk.weights * values.max(axis=0))
        answers.append((cells, losses.astype(float)))
    return notes, answers


def _split(
    views: list[_View], splits: Sequence[Split], chunk: Chunk, notes: list[_Note] | None
) -> tuple[list[_Note], list[_Children]]:
    chunk = chunk.weighted()
    if notes is None:
        notes = [_Note(np.zeros(1, np.int64), np.zeros(len(chunk.values), np.uint16))] * len(views)
    done = [_split_stage(*parts, chunk) for parts in zip(views, splits, notes, strict=True)]
    return [note for note, _ in done], [children for _, children in done]


def _split_stage(view: _View, split: Split, note: _Note, chunk: Chunk) -> tuple[_Note, _Children]:
    data, present = view.features.data(chunk.values), note.cells(view)
    old = note.places.astype(np.int64)
    cells = present[old]
    values, rooms = split.oracle.pieces(data, cells), view.features.rooms(data)
    leader, is_divided = leaders(values), split.by_piece[cells]

    is_single, distances = split.entirely[cells], margins(values)
    is_single[split.nearness.among(distances, is_divided)] = True
    # Copies of a sample stay together, so discrete data costs no more than its distinct values.
    chosen = np.flatnonzero(is_single | view.is_single[cells])
    firsts, copy_of = numbered(first_copies(np.column_stack([old[chosen], data[chosen]])))
    singles = chosen[firsts]
    fan, branches = len(values) * _BRANCHES, _branches(view, split, rooms, cells, chunk)
    if split.by_margin is not None:
        rings = np.searchsorted(split.nearness.margin * _RINGS, distances)
        branches = np.where(split.by_margin[cells], rings, branches)

    # A single is known by its sample's number, and any other child by its parent and its branch.
    codes = old * fan + (leader * _BRANCHES + branches) * is_divided
    codes[chosen] = len(present) * fan + copy_of
    distinct, places = numbered(codes)
    grouped, count = distinct[: len(distinct) - len(singles)], len(distinct)
    parents = present[grouped // fan]
    keys = np.concatenate(
        [parents * fan + grouped % fan, len(view.keys) * fan + chunk.start + singles]
    )

    holds = np.zeros((count, len(values)), bool)
    if view.has_optional_pieces:
        holds[places[is_divided], leader[is_divided]] = True
        near = values[:, singles]
        is_near = near >= near.max(axis=0) - split.nearness.margin
        holds[len(grouped) :] |= (is_near & is_single[singles]).T
    deficits = np.minimum(rooms, 0.0) if view.has_events else rooms[:0]
    counts = np.bincount(places, minlength=count)
    children = Cells(
        counts,
        np.bincount(places, chunk.weights, count).astype(float),
        totals(places, count, chunk.weights, data),
        least(places, count, rooms),
        totals(places, count, chunk.weights, deficits.T),
        holds,
        (counts == 1) | (np.arange(count) >= len(grouped)),
    )
    parents = np.concatenate([parents, cells[singles]])
    return _Note(keys, places.astype(np.uint16)), _Children(keys, parents, children)


def _branches(
    view: _View, split: Split, rooms: Floats, cells: Integers, chunk: Chunk
) -> Integers | int:
    if split.at_random:
        random = np.random.default_rng([chunk.start, len(view.keys)])
        return random.integers(_BRANCHES, size=len(cells))
    if split.room_scales is None:
        return 0
    tightest = np.full(len(cells), np.inf)
    for room in np.flatnonzero(split.room_scales.any(axis=0)):
        scales = split.room_scales[cells, room]
        relative = (rooms[room] - view.rooms[cells, room]) * scales
        np.minimum(tightest, relative, out=tightest, where=scales > 0)
    return np.searchsorted(_ROOM_MARKS, tightest)


def _joined(old: Division, split: Split, by_chunk: Sequence[_Children]) -> Division:
    keys, firsts, groups = np.unique(
        np.concatenate([part.keys for part in by_chunk]), return_index=True, return_inverse=True
    )
    parents = np.concatenate([part.parents for part in by_chunk])[firsts]
    cells = merged([part.cells for part in by_chunk], groups, len(keys))
    by_room = split.at_random if split.room_scales is None else split.room_scales.any(axis=1)
    cells = replace(cells, holds=cells.holds | old.cells.holds[parents])
    return Division(old.stage, cells, keys, (old.depths + by_room)[parents])
