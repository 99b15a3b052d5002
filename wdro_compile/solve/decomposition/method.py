"""Decide what to decompose, and give the answer in terms of the samples."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.solution import Settings
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.reformulate.formulation import Formulation
from wdro_compile.solve.decomposition.affine import Features
from wdro_compile.solve.decomposition.master import Masters
from wdro_compile.solve.decomposition.partition import Division
from wdro_compile.solve.decomposition.reading import affine_stages
from wdro_compile.solve.decomposition.relaxation import Relaxation
from wdro_compile.solve.decomposition.rounds import Round, Rounds
from wdro_compile.solve.decomposition.start import Groups, Search
from wdro_compile.solve.direct import Solved
from wdro_compile.solve.progress import Report

_IDLE = 1e-10  # a multiplier of a cut that is a solver's way of saying zero


@dataclass(frozen=True, eq=False)
class Decomposed(Solved):
    """A solution of the last master, which is one for the samples too."""

    last: Round

    def by_sample(self, scope: int, amounts: Floats, moved_by: int | None = None) -> Floats:
        if scope not in self._memberships:
            return amounts
        samples, division, members = self._memberships[scope]
        stage, cells, weights = division.stage, division.cells, samples.weights[samples.weights > 0]
        shares = weights / cells.weights[members]
        if moved_by is not None and (uneven := cells.outside_one_face(stage.own[moved_by])).any():
            faces, chosen = stage.own[moved_by].faces, uneven[members]
            deficits = np.concatenate(samples.scan(partial(_deficits, stage.features, faces)))
            totals = cells.deficits[:, faces].sum(axis=1)[members]
            shares[chosen] = (weights * deficits)[chosen] / totals[chosen]
        return np.asarray((amounts.take(members, axis=0).T * shares).T)

    def cut_flows(self, scope: int) -> Iterator[tuple[float, Integers, Floats, list[int]]]:
        bundles, duals = self.last.relaxation.bundles, self.solution.duals
        cuts = [(bundle, cut) for bundle in bundles for cut in bundle.cuts]
        assert duals is not None
        for (bundle, cut), share in zip(cuts, duals[len(duals) - len(cuts) :], strict=True):
            if bundle.stage.parts.scope == scope and share > _IDLE:
                yield share, *bundle.moves(cut), bundle.stage.features.coordinates

    @cached_property
    def _memberships(self) -> dict[int, tuple[Samples, Division, Integers]]:
        """By scope, the cell of each sample that has weight."""
        return {
            division.stage.parts.scope: (partition.samples, division, members)
            for partition in self.last.relaxation.partitions
            for division, members in zip(partition.divisions, partition.members(), strict=True)
        }


def divisible(formulation: Formulation) -> Groups:
    """For each term that has any, its samples and the stages in which they can be merged."""
    groups = []
    for reduction in formulation.model.reductions.values():
        samples, stages = reduction.samples, affine_stages(formulation, reduction)
        if derived := [stage for stage in stages if stage.features.columns is None]:
            by_chunk = samples.scan(partial(_are_finite, [stage.features for stage in derived]))
            finite = dict(zip(derived, np.all(by_chunk, axis=0), strict=True))
            stages = [stage for stage in stages if finite.get(stage, True)]
        if stages:
            groups.append((samples, stages))
    return groups


def solved(
    formulation: Formulation, groups: Groups, settings: Settings, gap: float, report: Report
) -> Decomposed:
    deadline = time.monotonic() + (math.inf if settings.time_limit is None else settings.time_limit)
    masters = Masters(formulation, [stage for _, stages in groups for stage in stages])
    first = Relaxation.first(Search(masters, groups), deadline)
    last = Rounds(settings, deadline, gap, report).last(first)
    return Decomposed(formulation, last.master.tiling, last.solution, last)


def _deficits(features: Features, faces: list[int], chunk: Chunk) -> Floats:
    rooms = features.rooms(features.data(chunk.weighted().values))
    return np.asarray(np.minimum(rooms[faces], 0.0).sum(axis=0))


def _are_finite(stages: Sequence[Features], chunk: Chunk) -> list[bool]:
    """A piece that is −∞ at some sample has no mean."""
    values = chunk.weighted().values
    return [bool(np.isfinite(features.data(values)).all()) for features in stages]
