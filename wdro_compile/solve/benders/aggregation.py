"""Scenario aggregation: a cut from which single samples are split off where it misjudges them.

A cut takes every sample at the piece and the step that are worst at the cut's own point. A sample
that is split off gets a column e ≥ 0 for its loss beyond that, which joins the cut by its weight,
and a row  e ≥ piece − that  for each piece that it needs. Near the optimum few samples change their
piece, so a few such rows make the cut exact. All of them are the whole program.

A row takes its piece at the sample, and gets multipliers only once a step from there gains.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.solve.benders.master import Cut, Master
from wdro_compile.solve.benders.mean_loss import MeanLoss, over_samples
from wdro_compile.solve.benders.violations import Finding, Held, Pairs, nearly_violated, violated
from wdro_compile.solve.driver import Budget, Stall
from wdro_compile.solve.oracles.affine import AffineOracle, smallest
from wdro_compile.solve.oracles.forms import Batch, with_ones
from wdro_compile.tolerances import CANCELLATION

_POOL_PRODUCTS = 4_000_000  # samples times the other samples' multipliers that are tried on each
_SMALLEST_POOL = 8


def first_split(oracle: AffineOracle) -> int:
    """How many samples to split off at the start: those on a kink, and some that may cross one."""
    return int(10 + 2.5 * oracle.rank)


class Verdict(NamedTuple):
    """The cut at a master's solution, the mean loss that the master counts there, and a bound."""

    cut: Floats
    counted: float
    upper: float


@dataclass(frozen=True, eq=False)
class SplitRows:
    """Rows that were added together for one piece, with a row of own columns and rows for each."""

    loss: MeanLoss
    piece: int
    pairs: Pairs
    rows: Integers
    own_columns: Integers
    own_rows: Integers


class Aggregations:
    """The aggregations of a master. Only the latest of each mean loss is refined."""

    def __init__(self, master: Master, budget: Budget) -> None:
        self._master, self._budget = master, budget
        self._all: list[_Aggregation] = []
        self._latest: dict[MeanLoss, _Aggregation] = {}
        self._findings: dict[MeanLoss, Finding] = {}

    @property
    def splits(self) -> list[SplitRows]:
        return [split for aggregation in self._all for split in aggregation.splits]

    @property
    def multipliers(self) -> int:
        return sum(split.own_columns.size for split in self.splits)

    @property
    def is_far(self) -> bool:
        """Whether the last solution misjudged too many samples to split them off."""
        exact = ((loss, found) for loss, found in self._findings.items() if loss.oracle.is_exact)
        return any(found.size > 4 * self._latest[loss].next_count for loss, found in exact)

    def open_at(self, points: Mapping[MeanLoss, Floats]) -> None:
        """Start anew with the cuts at these points, and split off the samples nearest to a kink."""
        counts = {loss: first_split(loss.affine) for loss in points}
        jobs = {k: partial(nearly_violated, k.affine, points[k], counts[k]) for k in points}
        for loss, found in over_samples(jobs).items():
            stepping = sum(finding.size for finding in found)
            pairs = len(loss.samples) * len(loss.affine.multipliers)
            if 8 * stepping > pairs and not self._budget.is_patient:
                raise Stall("too many samples need multipliers of their own.")
            finding = Finding.joined(found, points[loss], counts[loss] + stepping)
            self._master.add([cut := Cut(loss, points[loss], finding.cut)])
            self._latest[loss] = aggregation = _Aggregation(self._master, cut)
            self._all.append(aggregation)
            aggregation.split_off(finding.pairs)

    def examine(self, points: Mapping[MeanLoss, Floats], values: Floats) -> dict[MeanLoss, Verdict]:
        """Pass over the samples at a master's solution."""
        jobs = {loss: own.job(points[loss], values) for loss, own in self._latest.items()}
        self._findings, verdicts = {}, {}
        for loss, found in over_samples(jobs).items():
            own, point = self._latest[loss], points[loss]
            self._findings[loss] = finding = Finding.joined(found, point, own.next_count)
            counted = own.counted(point, values)
            verdicts[loss] = Verdict(finding.cut, counted, counted + finding.excess)
        return verdicts

    def keep(self, losses: Collection[MeanLoss]) -> None:
        """Forget what was found about the others, which the master counts well enough."""
        self._findings = {loss: self._findings[loss] for loss in losses if loss in self._findings}

    def refine(self, points: Mapping[MeanLoss, Floats]) -> None:
        """Split off the samples that were found at these points."""
        for loss, finding in self._findings.items():
            self._latest[loss].split_off(finding.pairs)
        self.open_at({loss: point for loss, point in points.items() if loss not in self._latest})


class _Aggregation:
    def __init__(self, master: Master, cut: Cut) -> None:
        self.master, self.cut, self.oracle = master, cut, cut.loss.affine
        self.splits: list[SplitRows] = []
        self._columns: dict[int, int] = {}  # the column e of each sample, by its number
        self._weights: dict[int, float] = {}

    @property
    def next_count(self) -> int:
        """How many rows to add at once. Tripling them keeps both the rounds and the waste small."""
        return max(first_split(self.oracle), 2 * sum(len(split.rows) for split in self.splits))

    def counted(self, point: Floats, values: Floats) -> float:
        """The mean loss by the cut and the columns e of a master's solution."""
        extra = np.maximum(values[[*self._columns.values()]], 0.0)
        return float(self.cut.form @ point + extra @ [*self._weights.values()])

    def job(self, point: Floats, values: Floats) -> Callable[[Batch], Finding]:
        numbers = np.concatenate([[], *(s.pairs.numbers for s in self.splits)]).astype(np.int64)
        pieces = np.concatenate([[], *(s.pairs.pieces for s in self.splits)]).astype(np.int64)
        moves = np.concatenate([[], *(s.pairs.moves for s in self.splits)]).astype(bool)
        extra = np.maximum(values[[self._columns[number] for number in numbers.tolist()]], 0.0)
        pools = {piece: self._pool(piece, point, values) for piece in self.oracle.multipliers}
        held = Held(numbers, pieces, moves, extra)
        return partial(violated, self.oracle, self.cut.point, point, held, pools, self.next_count)

    def split_off(self, pairs: Pairs) -> None:
        master, grown, forms = self.master, self.master.grown, self.oracle.forms
        if not len(pairs.numbers):
            return
        weight_of = dict(zip(pairs.numbers.tolist(), pairs.weights.tolist(), strict=True))
        numbers = [number for number in weight_of if number not in self._columns]
        weights = np.array([weight_of[number] for number in numbers])
        zeros, mean = np.zeros(len(numbers)), master.mean_of[self.cut.loss]
        columns = grown.add_columns(zeros, zeros + np.inf, like=mean)
        grown.add_entries(master.cuts[self.cut], columns, -weights)
        self._columns.update(zip(numbers, columns.tolist(), strict=True))
        self._weights.update(zip(numbers, weights.tolist(), strict=True))

        base, rival = forms.chosen(pairs.bases, pairs.ends), forms.chosen(pairs.pieces, pairs.data)
        lead = base - rival
        lead = lead.multiply(abs(lead) > CANCELLATION * abs(base)).tocsr()
        places, slopes = master.places[self.cut.loss], lead[:, :-1].tocoo()
        shape = len(pairs.numbers), grown.width
        matrix = sparse.coo_array((slopes.data, (slopes.row, places[slopes.col])), shape)
        rows = grown.add_rows(matrix, lead[:, [-1]].toarray()[:, 0], master.epigraph(self.cut.loss))
        grown.add_entries(rows, np.array([self._columns[n] for n in pairs.numbers.tolist()]), 1.0)
        if self.oracle.price is not None and pairs.costs.any():
            grown.add_entries(rows, places[self.oracle.price], -pairs.costs)

        for piece, moves in sorted(
            {*zip(pairs.pieces.tolist(), pairs.moves.tolist(), strict=True)}
        ):
            own = np.flatnonzero((pairs.pieces == piece) & (pairs.moves == moves))
            added = (np.zeros((len(own), 0), np.int64),) * 2
            if moves:
                added = master.add_multipliers(self.cut.loss.parts.pieces[piece], len(own))
                on_data, data = self.oracle.multipliers[piece].matrix, with_ones(pairs.data[own])
                # The slack of a sample on a face is zero, however it is rounded.
                slacks = data @ on_data
                slacks[np.abs(slacks) < CANCELLATION * (np.abs(data) @ abs(on_data))] = 0.0
                grown.add_entries(rows[own, None], added[0], -slacks)
            self.splits.append(SplitRows(self.cut.loss, piece, pairs.take(own), rows[own], *added))

    def _pool(self, piece: int, point: Floats, values: Floats) -> Floats:
        """Upper bounds on a piece, affine in the data, from the multipliers in a solution."""
        master, own = (
            self.master,
            [s for s in self.splits if s.piece == piece and s.own_columns.size],
        )
        first = master.tiling.column_starts[list(self.cut.loss.parts.pieces[piece].columns)]
        multipliers = values[np.vstack([*(split.own_columns for split in own), first])]
        shared, on_data = self.oracle.forms.at(point)[piece], self.oracle.multipliers[piece].matrix
        bounds = shared + multipliers @ on_data.T
        most = max(_POOL_PRODUCTS // len(self.cut.loss.samples), _SMALLEST_POOL)
        # Nothing pushes down the multipliers of a row that is slack, so keep the lowest bounds.
        levels = bounds @ np.append(self.cut.loss.subsample.data.mean(axis=0), 1.0)
        return np.asarray(bounds[smallest(levels, most)])
