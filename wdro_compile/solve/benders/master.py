"""The master: the model's program with a column and some cuts in place of each mean loss."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends import scaling
from wdro_compile.backends.auxiliary import relaxation, without_rows
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.tile import Scope
from wdro_compile.reformulate.programs import scope_of, tiled
from wdro_compile.reformulate.structure import Formulation, PieceParts
from wdro_compile.solve.benders.mean_loss import MeanLoss
from wdro_compile.tolerances import CANCELLATION, SOLVER_ACCURACY


@dataclass(frozen=True, eq=False)
class Cut:
    """A lower bound on a mean loss, and the point at which its oracle gave it."""

    loss: MeanLoss
    point: Floats
    form: Floats


class Master:
    """The template is tiled over one sample for each mean loss, without its epigraph rows.

    That sample's loss stands for the mean. Its multipliers stay, as whether any are feasible does
    not depend on the sample, and restrains the decisions and the price.

    Attributes:
        base: The program without cuts. Its rows and columns come first in `grown`.
        units: Those of the base, with its integers relaxed.
        means: The column of each mean loss.
        cuts: The row of each cut.
        spreads: For each mean loss, how much the losses of its samples differ, as last measured.
    """

    def __init__(
        self, formulation: Formulation, losses: Sequence[MeanLoss], stand_ins: Mapping[int, Scope]
    ) -> None:
        self.formulation, self.losses = formulation, losses
        typical = {loss.parts.scope: _typical_sample(formulation, loss) for loss in losses}
        self.tiling = tiling = tiled(formulation, {**stand_ins, **typical})
        is_dropped = np.zeros(len(tiling.program.constant), bool)
        for loss in losses:
            for piece in loss.parts.pieces:
                for at in (piece.epigraph, *(piece.constraints if loss.parts.definitions else ())):
                    is_dropped[tiling.rows(at)] = True
        self.base = without_rows(tiling.program, is_dropped)
        relaxed = relaxation(tiling.program)
        self.grown = GrowingProgram(self.base)
        self.units = scaling.inherited(self.base, scaling.balanced(relaxed), *self.grown.likes)
        self.means = tiling.column_starts[[loss.parts.sample_loss for loss in losses]]
        self.places = {loss: tiling.column_starts[loss.oracle.columns] for loss in losses}
        self.cuts: dict[Cut, int] = {}
        self.spreads = np.zeros(len(losses))
        self.mean_of = dict(zip(losses, self.means.tolist(), strict=True))

    def points(self, values: Floats, is_ray: bool = False) -> dict[MeanLoss, Floats]:
        last = 0.0 if is_ray else 1.0
        return {loss: np.append(values[places], last) for loss, places in self.places.items()}

    def rows(self, cuts: Sequence[Cut]) -> tuple[sparse.csr_array, Floats]:
        """The sparse rows  mean − cut ≥ 0,  and their constants."""
        values, columns = [], []
        for cut in cuts:
            (used,) = cut.form[:-1].nonzero()
            values.append(np.concatenate([-cut.form[used], [1.0]]))
            columns.append(np.concatenate([self.places[cut.loss][used], [self.mean_of[cut.loss]]]))
        arrays = np.concatenate(values), np.concatenate(columns), np.cumsum([0, *map(len, values)])
        matrix = sparse.csr_array(arrays, (len(cuts), len(self.base.cost)))
        return matrix, -np.array([cut.form[-1] for cut in cuts])

    def add(self, cuts: Sequence[Cut]) -> None:
        if cuts:
            likes = np.array([self.epigraph(cut.loss) for cut in cuts])
            rows = self.grown.add_rows(*self.rows(cuts), likes)
            self.cuts.update(zip(cuts, rows.tolist(), strict=True))

    def epigraph(self, loss: MeanLoss) -> int:
        """A row of the base in the units of a mean loss."""
        return int(self.tiling.constraint_starts[loss.parts.pieces[-1].epigraph])

    def add_multipliers(self, piece: PieceParts, count: int) -> tuple[Integers, Integers]:
        """Give so many samples a piece's own columns and rows, and return those, a row each."""
        columns = self.tiling.column_starts[list(piece.columns)]
        return self.grown.add_copies(self.own_rows(piece), columns, count)

    def own_rows(self, piece: PieceParts) -> Integers:
        starts = self.tiling.constraint_starts
        runs = (np.arange(starts[at], starts[at + 1]) for at in piece.constraints)
        return np.concatenate([np.zeros(0, np.int64), *runs])

    def objective(self, values: Floats) -> float:
        """In the sense of minimising."""
        base = self.base
        return float(base.sense * (base.cost @ values[: len(base.cost)] + base.offset))

    def rounding(self, cuts: Sequence[Cut]) -> Floats:
        """For a cut of each mean loss, how much of its value is beyond knowing."""
        sizes = np.array([np.abs(cut.form) @ np.abs(cut.point) for cut in cuts])
        return np.asarray(CANCELLATION * sizes + SOLVER_ACCURACY * self.spreads)

    def true_objective(self, values: Floats, cuts: Sequence[Cut]) -> float:
        """With the mean losses that these cuts have at their points. ∞ if that is infeasible."""
        rises = np.array([cut.form @ cut.point for cut in cuts]) - values[self.means]
        return self.objective(values) + self.cost_of(rises, values, self.rounding(cuts))

    def cost_of(self, rises: Floats, values: Floats, noise: Floats, is_ray: bool = False) -> float:
        """What it adds to the objective if the means rise so, or ∞ if that breaks a constraint."""
        base, change = self.base, np.zeros(len(self.base.cost))
        change[self.means] = np.where(rises > noise, rises, 0.0)
        if change.any():
            slacks = base.matrix @ values[: len(change)] + (0.0 if is_ray else base.constant)
            moves, is_inequality = base.matrix @ change, base.linear & ~base.equality
            if np.where(is_inequality, moves < -np.maximum(slacks, 0.0), moves != 0).any():
                return math.inf
        return float(base.sense * base.cost[self.means] @ rises)


def _typical_sample(formulation: Formulation, loss: MeanLoss) -> Scope:
    """One with few zeros, as its numbers set the units of the search."""
    values, support = loss.drawn.values[:64], formulation.owner(loss.parts.scope).space.support
    chosen = int(np.count_nonzero(values, axis=1).argmax())
    return scope_of(support.variables, values[[chosen]], np.ones(1))
