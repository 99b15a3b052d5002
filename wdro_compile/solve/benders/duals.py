"""The multipliers of a master, as the masses and displacements of the samples in program (13)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.data.chunks import Answer
from wdro_compile.reformulate.structure import SummandParts
from wdro_compile.solve.benders.aggregation import SplitRows
from wdro_compile.solve.benders.master import Master
from wdro_compile.solve.benders.mean_loss import MeanLoss, over_samples
from wdro_compile.solve.benders.violations import Pairs
from wdro_compile.solve.oracles.affine import AffineOracle
from wdro_compile.solve.oracles.forms import Batch
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import SOLVER_ACCURACY


@dataclass(frozen=True, eq=False)
class Decomposed(Solved):
    """Each cut carries a share of every sample's mass, and a split row moves some to its piece."""

    master: Master
    splits: Sequence[SplitRows]

    def over_masses(
        self, summand: SummandParts, job: Callable[[Floats, Floats], Answer]
    ) -> list[Answer]:
        if (loss := self._loss(summand)) is None:
            return super().over_masses(summand, job)
        transfers = [(split.pairs, self.duals[split.rows]) for split in self._splits(loss)]
        work = partial(_with_masses, loss.affine, self._shares(loss), transfers, job)
        return over_samples({loss: work})[loss]

    def displacements(self, summand: SummandParts, piece: int) -> Floats:
        common, loss = super().displacements(summand, piece), self._loss(summand)
        if loss is None or not summand.pieces[piece].columns:
            return common
        work = partial(_pushes, loss.affine, self._shares(loss), piece, common.shape[1])
        numbers, pushes = map(np.concatenate, zip(*over_samples({loss: work})[loss], strict=True))
        first_rows = self.master.own_rows(summand.pieces[piece])
        for split in self._splits(loss):
            places, pairs = np.searchsorted(numbers, split.pairs.numbers), split.pairs
            if split.piece == piece and split.own_columns.size:

                def duals(constraint: int, row: int, own: Integers = split.own_rows) -> Floats:
                    place = self.tiling.constraint_starts[constraint] + row
                    return self.duals[own[:, np.searchsorted(first_rows, place)]]

                pushes[places] += self.pushes(summand, piece, duals, len(places))
            if loss.affine.steps:
                left = self.duals[split.rows] * (pairs.bases == piece)
                pushes[places] -= left[:, None] * (pairs.ends - pairs.data)[:, : pushes.shape[1]]
        # The master's own sample has no mass, so it pushes along a ray, which any sample can take.
        masses = np.concatenate(self.over_masses(summand, lambda _, masses: masses[piece]))
        pushes[masses.argmax()] += common[0]
        return np.asarray(pushes)

    def _loss(self, summand: SummandParts) -> MeanLoss | None:
        return next((loss for loss in self.master.losses if loss.parts is summand), None)

    def _splits(self, loss: MeanLoss) -> list[SplitRows]:
        return [split for split in self.splits if split.loss is loss]

    def _shares(self, loss: MeanLoss) -> list[tuple[float, Floats]]:
        """The multiplier and the point of each cut that carries mass."""
        rows = ((c, row) for c, row in self.master.cuts.items() if row < len(self.duals))
        shares = [(float(self.duals[row]), cut.point) for cut, row in rows if cut.loss is loss]
        least = SOLVER_ACCURACY / 10 * sum(share for share, _ in shares)
        return [(share, point) for share, point in shares if share > least]


def _with_masses(
    oracle: AffineOracle,
    shares: Sequence[tuple[float, Floats]],
    transfers: Sequence[tuple[Pairs, Floats]],
    job: Callable[[Floats, Floats], Answer],
    batch: Batch,
) -> Answer:
    count = len(batch.data)
    masses = np.zeros((oracle.count, count))
    for share, point in shares:
        masses[oracle.respond(point, batch.data).pieces, np.arange(count)] += share * batch.weights
    for pairs, amounts in transfers:
        rows = pairs.numbers - batch.start
        is_here = (rows >= 0) & (rows < count)
        masses[pairs.bases[is_here], rows[is_here]] -= amounts[is_here]
        masses[pairs.pieces[is_here], rows[is_here]] += amounts[is_here]
    return job(batch.samples, masses)


def _pushes(
    oracle: AffineOracle,
    shares: Sequence[tuple[float, Floats]],
    piece: int,
    size: int,
    batch: Batch,
) -> tuple[Integers, Floats]:
    pushes = np.zeros((len(batch.data), size))
    for share, point in shares if piece in oracle.steps else ():
        response = oracle.respond(point, batch.data)
        is_own = response.pieces[response.moved] == piece
        rows = response.moved[is_own]
        pushes[rows] += share * batch.weights[rows, None] * response.steps[is_own]
    return batch.start + np.arange(len(pushes)), pushes
