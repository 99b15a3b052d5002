"""The cells and the cuts that stand for the samples of a model, and the ways to improve them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.errors import SolveError
from wdro_compile.solve.decomposition.affine import AffineStage
from wdro_compile.solve.decomposition.bundle import Bundle, Cut
from wdro_compile.solve.decomposition.master import Master
from wdro_compile.solve.decomposition.partition import Division, Nearness, Partition, Split
from wdro_compile.solve.decomposition.proposal import Proposal
from wdro_compile.solve.decomposition.start import FEW, Search, Start

_FEASIBILITY = 1e-9  # of a row's terms
_CUT_NOISE = 1e-10  # of a cut's terms


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the samples say of a master's solution.

    Attributes:
        excess: For each stage and cell, the weighted loss that the master does not count.
        cuts: For each bundle, the cut at the solution.
        added: What counting the excess adds to the objective, or ∞ if that breaks a constraint.
    """

    proposals: Mapping[AffineStage, Proposal]
    excess: Mapping[AffineStage, Floats]
    cuts: Sequence[Cut]
    added: float


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A stage that has a bundle keeps one cell, and gains cuts where others gain cells.

    Attributes:
        deadline: When the solve must end.
        may_cut: Whether bundles are yet to be tried.
    """

    search: Search
    deadline: float
    starts: Mapping[AffineStage, Start]
    partitions: tuple[Partition, ...]
    bundles: tuple[Bundle, ...] = ()
    may_cut: bool = True

    @staticmethod
    def first(search: Search, deadline: float) -> Relaxation:
        search.roughly(_halfway_to(deadline))
        with_bundles = search.is_worth_bundles and search.support_binds
        return Relaxation._started(search, deadline, with_bundles)

    @staticmethod
    def _started(search: Search, deadline: float, with_bundles: bool) -> Relaxation:
        """A cell per leading piece at the start, and one for each sample near a kink."""
        collectors = search.collectors() if with_bundles else {}
        try:
            starts = search.starts(_halfway_to(deadline), collectors)
        except SolveError:
            return Relaxation._without_bundles(search, deadline)

        partitions = tuple(Partition.undivided(*group) for group in search.groups)
        bundles = tuple(collector.bundle for collector in collectors.values())
        blank = Relaxation(search, deadline, starts, partitions, bundles, not with_bundles)
        return blank._divided(lambda d: _at_start(starts[d.stage], d.stage not in collectors))

    @staticmethod
    def _without_bundles(search: Search, deadline: float) -> Relaxation:
        """For when bundles have failed or stalled. Cells are slower there, but they always end."""
        return replace(Relaxation._started(search, deadline, with_bundles=False), may_cut=False)

    @property
    def divisions(self) -> list[Division]:
        return [division for partition in self.partitions for division in partition.divisions]

    @property
    def is_exact(self) -> bool:
        """Whether the master is the whole program."""
        return all(d.cells.is_single.all() and d.cells.holds.all() for d in self.divisions)

    @property
    def effort(self) -> tuple[int, int]:
        """How many rows and multipliers the pieces take in the master, and in the whole program."""
        held = whole = 0
        for division in self.divisions:
            sizes = np.array([1 + len(own.columns) for own in division.stage.own])
            held += int(division.cells.holds.sum(axis=0) @ sizes)
            whole += int(division.cells.counts.sum() * sizes.sum())
        return held, whole

    def master(self) -> Master:
        return self.search.masters.over({d.stage: d.cells for d in self.divisions}, self.bundles)

    def verdict(self, master: Master, values: Floats, is_ray: bool = False) -> Verdict:
        """Pass over the samples. `values` are those of the whole tiling's columns."""
        values = np.r_[values, 0.0 if is_ray else 1.0]
        proposals = {d.stage: Proposal(d, master, values) for d in self.divisions}
        excess = {}
        for partition in self.partitions:
            own = [proposals[division.stage] for division in partition.divisions]
            by_stage = partition.losses([proposal.oracle for proposal in own])
            for proposal, losses in zip(own, by_stage, strict=True):
                excess[proposal.division.stage] = proposal.excess(losses)
        cuts = [bundle.cut_at(values[master.tiling.column_starts]) for bundle in self.bundles]
        for bundle, cut in zip(self.bundles, cuts, strict=True):
            excess[bundle.stage] = np.array([_cut_excess(bundle, cut)])
        return Verdict(proposals, excess, cuts, _added_cost(master, values, excess))

    def refined(self, verdict: Verdict) -> Relaxation:
        """With the cells divided that have an excess, or with bundles where the support binds."""
        splits = {
            stage: proposal.split(verdict.excess[stage], self.starts[stage].nearness)
            for stage, proposal in verdict.proposals.items()
        }
        if self.may_cut and any(_needs_bundle(d, splits[d.stage]) for d in self.divisions):
            if not self.search.is_worth_bundles:
                return self.scattered(math.inf)
            return self._started(self.search, self.deadline, with_bundles=True)
        bundles = []
        for bundle, cut in zip(self.bundles, verdict.cuts, strict=True):
            splits[bundle.stage] = _at_start(self.starts[bundle.stage], is_divided=False)
            bundles.append(bundle.with_cuts(cut) if verdict.excess[bundle.stage] > 0 else bundle)
        finer = replace(self, bundles=tuple(bundles))._divided(lambda d: splits[d.stage])
        return finer if finer._size > self._size else self.dissolved(verdict)

    def dissolved(self, verdict: Verdict) -> Relaxation:
        """With those cells replaced by their members, with all pieces. That ends any stall."""

        def split(division: Division) -> Split:
            is_wrong = verdict.excess[division.stage] > 0
            oracle = verdict.proposals[division.stage].oracle
            return Split(oracle, Nearness(math.inf), is_wrong, is_wrong)

        return self._in_cells(split)

    def scattered(self, smallest: float = 16) -> Relaxation:
        """With all cells divided at random, or into single samples if they have few enough.

        That is for when a master has no solution to go by.
        """

        def split(division: Division) -> Split:
            counts, oracle = division.cells.counts, self.starts[division.stage].oracle
            return Split(oracle, Nearness(math.inf), counts > 0, counts < smallest, at_random=True)

        return self._in_cells(split)

    def _in_cells(self, split: Callable[[Division], Split]) -> Relaxation:
        if self.bundles:
            return self._without_bundles(self.search, self.deadline)
        return self._divided(split)

    @property
    def _size(self) -> int:
        cells = sum(len(d.cells) + int(d.cells.holds.sum()) for d in self.divisions)
        return cells + sum(len(bundle.cuts) for bundle in self.bundles)

    def _divided(self, split: Callable[[Division], Split]) -> Relaxation:
        partitions = (p.split([*map(split, p.divisions)]) for p in self.partitions)
        return replace(self, partitions=tuple(partitions))


def _halfway_to(deadline: float) -> float:
    """When a search for a start must end. Only a master gives decisions, and it needs time too."""
    return (time.monotonic() + deadline) / 2


def _at_start(start: Start, is_divided: bool) -> Split:
    """The split of a stage that has one cell."""
    return Split(start.oracle, start.nearness, np.array([is_divided]), np.zeros(1, bool))


def _needs_bundle(division: Division, split: Split) -> bool:
    """Cells that lack room may only need dividing. That is worth a try where passes are costly."""
    is_cramped = split.room_scales is not None and division.stage.mover is not None
    return is_cramped and (division.cells.counts.sum() <= FEW or division.depths.max() >= 2)


def _cut_excess(bundle: Bundle, cut: Cut) -> float:
    """What a solver's tolerance leaves out of the bundle's own cuts is no fault of the bundle."""
    point = cut.point
    stated = point[bundle.stage.parts.sample_loss]
    counted = max([stated, *(old.form @ point for old in bundle.cuts)])
    excess = float(cut.form @ point - counted)
    return excess if excess > _CUT_NOISE * (np.abs(cut.form) @ np.abs(point)) else 0.0


def _added_cost(master: Master, values: Floats, excess: Mapping[AffineStage, Floats]) -> float:
    program, rise = master.tiling.program, np.zeros(len(values) - 1)
    for stage, by_cell in excess.items():
        rise[master.tiling.columns(stage.parts.sample_loss)] = max(by_cell.sum(), 0.0)
    constants, change = values[-1] * program.constant, program.matrix @ rise
    slack = np.maximum(program.matrix @ values[:-1] + constants, 0.0)
    harm = np.where(program.linear & ~program.equality, -change - slack, np.abs(change))
    activity = abs(program.matrix) @ np.abs(values[:-1]) + np.abs(constants)
    if (harm > _FEASIBILITY * activity).any():
        return math.inf
    return float(program.sense * program.cost @ rise)
