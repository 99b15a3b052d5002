"""Find where to start: solve on a subsample, then on the samples that are near a kink there.

A subsample of n puts the decisions within about √(m/n) of the optimum, for m data per sample. So
only about that share of all samples can still change their leading piece, and the others are merged
piece by piece. With n = √m·N^⅔ the two tables are about equally large (Portnoy and Koenker).
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.data.chunks import Chunk, is_uniform
from wdro_compile.data.samples import Samples
from wdro_compile.solve.decomposition.affine import AffineStage, Features, evaluated
from wdro_compile.solve.decomposition.bundle import Bundle
from wdro_compile.solve.decomposition.cuts import CuttingPlanes
from wdro_compile.solve.decomposition.master import Masters
from wdro_compile.solve.decomposition.oracle import Oracle, leaders, margins, piece_sums
from wdro_compile.solve.decomposition.partition import Nearness
from wdro_compile.solve.decomposition.sources import Collector, Table

_SINGLES, _SINGLES_PER_DATUM = 40, 4
_MOST_BANDS = 4
_NARROWING = 0.3  # the share of one band that the next is as wide as
_BAND = 3.0  # times the share of samples that are expected to change their piece
FEW = 30_000  # samples, for which a subsample saves nothing
_FEWEST_FOR_BUNDLES = 400
_UNSETTLED = 0.3  # samples per datum that may still change their piece when the search stops
_TIE = 1e-10  # of the pieces' values

Groups = Sequence[tuple[Samples, Sequence[AffineStage]]]


@dataclass(frozen=True, eq=False)
class Start:
    """The pieces of a stage at the starting point, and which samples there should be single."""

    oracle: Oracle
    nearness: Nearness


class Search:
    """The search for a start. It can be taken up again, with other sources for some stages."""

    def __init__(self, masters: Masters, groups: Groups) -> None:
        self.masters, self.groups = masters, groups
        self._drawn = {t.stage: t for samples, stages in groups for t in _drawn(samples, stages)}
        self._planes = CuttingPlanes(masters, {s: t.typical() for s, t in self._drawn.items()})

    def roughly(self, deadline: float) -> None:
        """Solve on the subsamples."""
        self._planes.run([*self._drawn.values()], deadline)

    @property
    def support_binds(self) -> bool:
        """Whether the point so far pays for the rooms of a stage whose steps can be found."""
        point, tables = self._planes.point, self._drawn.values()
        return point is not None and any(t.stage.mover and t.pays_for_rooms(point) for t in tables)

    @property
    def is_worth_bundles(self) -> bool:
        """They take some hundred programs, which is much for a few samples if they are conic."""
        samples = sum(len(own) for own, stages in self.groups for stage in stages if stage.mover)
        return self._planes.is_linear or samples >= _FEWEST_FOR_BUNDLES

    @property
    def unfinished_point(self) -> Floats | None:
        """The best point so far, if time ran out. It is better than a master's would be."""
        return self._planes.point if self._planes.is_cut_short else None

    def collectors(self) -> dict[AffineStage, Collector]:
        return {
            stage: Collector(Bundle(stage, samples), self._drawn[stage].mean)
            for samples, stages in self.groups
            for stage in stages
            if stage.mover
        }

    def starts(
        self, deadline: float, collectors: Mapping[AffineStage, Collector]
    ) -> dict[AffineStage, Start]:
        """Close in on the optimum, with the cuts of some stages taken from their collectors."""
        planes, tables = self._planes, dict(self._drawn)
        large = [
            (samples, own)
            for samples, stages in self.groups
            if len(samples) > FEW and (own := [s for s in stages if s not in collectors])
        ]
        shares = {
            s: _BAND * math.sqrt(s.width / len(tables[s].data)) for _, own in large for s in own
        }
        for _ in range(_MOST_BANDS if large or collectors else 0):
            if (centre := planes.point) is None:
                break
            widths = {s: _margin(tables[s], centre, min(share, 0.5)) for s, share in shares.items()}
            for samples, own in large:
                tables |= _near_kinks(samples, {tables[s]: widths[s] for s in own}, centre)
            planes.run([collectors.get(stage, table) for stage, table in tables.items()], deadline)
            assert planes.point is not None
            outgrown = (
                _outgrew(tables[s], width, centre, planes.point) for s, width in widths.items()
            )
            if time.monotonic() > deadline or not any(outgrown):
                break
            shares = dict.fromkeys(shares, _NARROWING)
        return {
            stage: _start(tables[stage], planes.point, len(samples))
            for samples, stages in self.groups
            for stage in stages
        }


def _start(table: Table, point: Floats | None, count: int) -> Start:
    if point is None:
        return Start(Oracle(np.zeros((len(table.stage.own), table.stage.width))), Nearness(0.0))
    singles = min(_SINGLES + _SINGLES_PER_DATUM * table.stage.width, len(table.data) / 5)
    margin = _margin(table, point, singles / len(table.data))
    return Start(Oracle(table.stage.coefficients(point)), Nearness(margin, 3 * singles / count))


def _margin(table: Table, point: Floats, share: float) -> float:
    """A margin that at most this share of the rows is below. Rows that tie stay together."""
    values, rank = table.pieces(point), int(share * len(table.data))
    margin = np.partition(margins(values), rank)[rank] - _TIE * np.abs(values).mean()
    return float(margin) if np.isfinite(margin) else 0.0


def _drawn(samples: Samples, stages: Sequence[AffineStage]) -> Iterator[Table]:
    """All samples if they are few, and else some that are drawn by weight."""
    if len(samples) <= FEW:
        chunk = Chunk(0, samples.values, samples.weights).weighted()
        rows, weights = chunk.values, np.ascontiguousarray(chunk.weights)
    else:
        widest = max(stage.width for stage in stages)
        wanted = min(math.sqrt(widest) * len(samples) ** (2 / 3), len(samples) / 2) / 2
        rows = np.concatenate(samples.scan(partial(_draw, wanted)))
        weights = np.full(len(rows), 1 / len(rows))
    for stage in stages:
        # A subsample is not worth solving more closely than it resembles all samples.
        noise = math.sqrt(stage.width * len(rows)) / 2
        unsettled = noise if len(samples) > FEW else _UNSETTLED * stage.width
        yield Table(stage, np.asfortranarray(stage.features.data(rows)), weights, unsettled)


def _draw(wanted: float, chunk: Chunk) -> Floats:
    random, weights = np.random.default_rng(chunk.start), chunk.weights
    if is_uniform(weights):
        rows = random.integers(len(weights), size=math.ceil(wanted * weights[0] * len(weights)))
    else:
        ends = np.cumsum(weights)
        rows = np.searchsorted(ends, ends[-1] * (1 - random.random(math.ceil(wanted * ends[-1]))))
    return np.asarray(chunk.values.take(rows, axis=0))


def _outgrew(band: Table, width: float, centre: Floats, point: Floats) -> bool:
    """Whether rows at the very edge of a band changed their piece, as then some beyond it did."""
    before = band.pieces(centre)
    changed = leaders(before) != leaders(band.pieces(point))
    return int(np.count_nonzero(margins(before[:, changed]) > 0.8 * width)) > band.stage.width / 2


def _near_kinks(
    samples: Samples, widths: Mapping[Table, float], point: Floats
) -> dict[AffineStage, Table]:
    """Tables of the samples near a kink, followed by a row per piece that merges the others."""
    bands = [(t.stage.features, t.stage.coefficients(point), width) for t, width in widths.items()]
    tables = {}
    by_stage = zip(*samples.scan(partial(_sifted, bands)), strict=True)
    for stage, found in zip((table.stage for table in widths), by_stage, strict=True):
        data, weights, by_chunk = zip(*found, strict=True)
        sums = np.sum(by_chunk, axis=0)
        sums = sums[sums[:, -1] > 0]
        rows = np.asfortranarray(np.concatenate([*data, sums[:, :-1] / sums[:, -1:]]))
        tables[stage] = Table(
            stage, rows, np.concatenate([*weights, sums[:, -1]]), _UNSETTLED * stage.width
        )
    return tables


def _sifted(
    bands: Sequence[tuple[Features, Floats, float]], chunk: Chunk
) -> list[tuple[Floats, Floats, Floats]]:
    """For each stage: the data and weights in its band, and the sums by piece outside it."""
    chunk, answers = chunk.weighted(), []
    for features, forms, margin in bands:
        data = features.data(chunk.values)
        values = evaluated(forms, data)
        leader, near = leaders(values), np.flatnonzero(margins(values) < margin)
        leader[near] = -1
        sums = piece_sums(leader, len(forms), data, chunk.weights)
        answers.append((data[near], chunk.weights[near], sums))
    return answers
