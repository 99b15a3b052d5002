"""Where the search for a start gets its cuts: a small table of data, or all samples' best steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.solve.decomposition.affine import AffineStage, evaluated
from wdro_compile.solve.decomposition.bundle import Bundle
from wdro_compile.solve.decomposition.cells import Cells
from wdro_compile.solve.decomposition.oracle import leaders, piece_sums

_PAYS = 1e-3  # of the pieces' values


@dataclass(frozen=True, eq=False)
class Table:
    """Weighted rows of a stage's data.

    Attributes:
        unsettled: How many rows may still change their leading piece when the search stops.
    """

    stage: AffineStage
    data: Floats
    weights: Floats
    unsettled: float

    tolerance = 0.0

    @property
    def mean(self) -> Floats:
        return np.asarray(self.weights @ self.data)

    def pieces(self, point: Floats) -> Floats:
        return evaluated(self.stage.coefficients(point), self.data)

    def pays_for_rooms(self, point: Floats) -> bool:
        """Whether multipliers of the pieces' own add to the loss."""
        free = evaluated((self.stage.shared_forms @ point).reshape(-1, self.stage.width), self.data)
        added = self.weights @ (self.pieces(point).max(axis=0) - free.max(axis=0))
        return bool(added > _PAYS * np.abs(free).mean())

    def first_forms(self) -> list[Floats]:
        return _each_piece(self.stage, self.stage.forms, self.mean)

    def form_at(self, point: Floats) -> tuple[Floats, Integers]:
        leader = leaders(self.pieces(point))
        sums = piece_sums(leader, len(self.stage.own), self.data, self.weights)
        return self.stage.transposed_forms @ sums.ravel(), leader

    def is_settled(self, one: Integers, other: Integers) -> bool:
        return int(np.count_nonzero(one != other)) <= self.unsettled

    def typical(self) -> Cells:
        """One cell whose numbers have the usual sizes, which a mean near zero would not."""
        data = self.data[:: len(self.data) // 256 + 1]
        sizes = np.abs(data).mean(axis=0, keepdims=True)
        rooms = np.abs(self.stage.features.rooms(data).T).mean(axis=0, keepdims=True)
        holds = np.ones((1, len(self.stage.own)), bool)
        one = np.ones(1, np.int64)
        return Cells(one, np.ones(1), sizes, rooms, np.zeros((1, 0)), holds, one > 0)


@dataclass(eq=False)
class Collector:
    """Takes cuts from all samples. Unlike a table's, they are valid, so the bundle keeps them."""

    bundle: Bundle
    mean: Floats

    tolerance = 2e-8

    def first_forms(self) -> list[Floats]:
        stage = self.bundle.stage
        return _each_piece(stage, stage.shared_forms, self.mean)

    def form_at(self, point: Floats) -> tuple[Floats, Integers]:
        cut = self.bundle.cut_at(point)
        self.bundle = self.bundle.with_cuts(cut)
        return cut.form, np.zeros(0, np.int64)

    def is_settled(self, one: Integers, other: Integers) -> bool:
        return False


def _each_piece(stage: AffineStage, forms: sparse.csr_array, mean: Floats) -> list[Floats]:
    entries, bounds = forms.tocoo(), np.zeros((len(stage.own), forms.shape[1]))
    pieces, slots = np.divmod(entries.row, stage.width)
    np.add.at(bounds, (pieces, entries.col), entries.data * np.r_[mean, 1.0][slots])
    return list(bounds)
