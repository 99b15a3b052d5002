"""Compare a master's solution with the samples, and choose the cells to divide."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdro_compile.arrays import Flags, Floats
from wdro_compile.solve.decomposition.master import Master
from wdro_compile.solve.decomposition.oracle import Alternatives, Oracle
from wdro_compile.solve.decomposition.partition import Division, Nearness, Split

_ROUNDING = 1e-13  # of the terms that add up to a piece
_TIGHT = 1e-7  # likewise
_POOL_PRODUCTS = 4_000_000  # samples times the multipliers that are tried on each
_SMALLEST_POOL = 8
_SMALL_CELL, _LARGE_CELL = 6, 500
_DEEPEST = 3  # divisions by room, after which the support evidently binds
_NEGLIGIBLE = 1e-3  # of the excess of all cells together


@dataclass(frozen=True, eq=False)
class Proposal:
    """A master's solution, as one stage sees it.

    Attributes:
        values: Of all the tiling's columns, then of the constant: 1 for a point and 0 for a ray.
    """

    division: Division
    master: Master
    values: Floats

    @cached_property
    def oracle(self) -> Oracle:
        cells = self.division.cells
        forms, alternatives = self._shared.copy(), {}
        most = max(_POOL_PRODUCTS // int(cells.counts.sum()), _SMALLEST_POOL)
        for piece, own in self._own.items():
            # Nothing pushes down the multipliers of a piece that is slack, so they come last.
            is_held = self._holds[:, piece]
            order = np.lexsort((-cells.weights, ~self._is_tight[piece], ~is_held))
            chosen = order[: min(most, is_held.sum())]
            forms[piece] = own[chosen[0]]
            own = np.where(is_held[:, None], own, forms[piece])
            alternatives[piece] = Alternatives(own[chosen[1:]], own)
        return Oracle(forms, alternatives)

    def excess(self, losses: Floats) -> Floats:
        """By how much the weighted `losses` of each cell exceed what the master counts."""
        cells = self.division.cells
        excess = losses - cells.weights * self._counted
        is_exact = cells.is_single & self._holds.all(axis=1) & (excess > 0)
        return np.where(
            is_exact | (np.abs(excess) <= _ROUNDING * cells.weights * self._size), 0.0, excess
        )

    def split(self, excess: Floats, nearness: Nearness) -> Split:
        """Divide the cells that have an excess."""
        cells = self.division.cells
        threshold = _NEGLIGIBLE * np.maximum(excess, 0).sum() / len(cells)
        is_wrong = excess > threshold
        spreads = self._mean_rooms - cells.rooms
        lost = sum(self._lost.values(), np.zeros_like(spreads)) * cells.weights[:, None]
        is_cramped = is_wrong & (lost.sum(axis=1) > 0.1 * excess)
        matters = is_cramped[:, None] & (lost > 1e-3 * lost.max(axis=1, initial=0.0, keepdims=True))
        scales = np.divide(1.0, spreads, out=np.zeros_like(spreads), where=matters & (spreads > 0))
        is_deep = is_cramped & (self.division.depths >= _DEEPEST)
        entirely = is_wrong & (cells.counts <= _SMALL_CELL) | is_deep
        by_margin = is_wrong & ~is_cramped & (cells.counts > _LARGE_CELL)
        return Split(
            self.oracle,
            nearness,
            is_wrong,
            entirely,
            scales if matters.any() else None,
            by_margin if by_margin.any() else None,
        )

    @property
    def _holds(self) -> Flags:
        return self.master.holds[self.division.stage]

    def _column(self, column: int) -> Floats:
        return self.values[self.master.tiling.columns(column)]

    @cached_property
    def _shared(self) -> Floats:
        """The coefficients of each piece, without those of its own columns."""
        stage = self.division.stage
        point = self.values[self.master.tiling.column_starts]
        return np.asarray(stage.shared_forms @ point).reshape(-1, stage.width)

    @cached_property
    def _own(self) -> dict[int, Floats]:
        """For each piece that has columns of its own, its coefficients in each cell."""
        stage, found = self.division.stage, {}
        for piece in stage.unshared:
            columns = list(stage.own[piece].columns)
            forms = stage.forms[piece * stage.width : (piece + 1) * stage.width][:, columns]
            found[piece] = self._shared[piece] + (forms @ np.array([*map(self._column, columns)])).T
        return found

    @cached_property
    def _mean_rooms(self) -> Floats:
        return self.division.stage.features.rooms(self.division.cells.means).T

    @cached_property
    def _pieces(self) -> Floats:
        """What the master's rows make of each piece in each cell."""
        cells = self.division.cells
        means = np.column_stack([cells.means, np.ones(len(cells))])
        values = self._shared @ means.T
        for piece, own in self._own.items():
            values[piece] = (own * means).sum(axis=1) - self._lost[piece].sum(axis=1)
        return np.where(self._holds.T, values, -np.inf)

    @cached_property
    def _counted(self) -> Floats:
        """The loss of each cell. What a solver's tolerance leaves out is no fault of the cells."""
        stated = self._column(self.division.stage.parts.sample_loss)
        return np.asarray(np.maximum(stated, self._pieces.max(axis=0)))

    @cached_property
    def _size(self) -> Floats:
        """For each cell, the size of the terms in its pieces."""
        sizes = np.abs(self.division.cells.means) @ np.abs(self._shared[:, :-1]).max(axis=0)
        return np.asarray(sizes + np.abs(self._shared[:, -1]).max() + np.abs(self._counted))

    @cached_property
    def _is_tight(self) -> Flags:
        return np.asarray(self._pieces >= self._counted - _TIGHT * self._size)

    @cached_property
    def _lost(self) -> dict[int, Floats]:
        """By piece, cell and room: what its multiplier would add if the room were the mean one."""
        stage, cells, lost = self.division.stage, self.division.cells, {}
        for piece in stage.unshared:
            prices = np.zeros_like(cells.rooms)
            for column, room in stage.own[piece].rooms.items():
                prices[:, room] += self._column(column)
            lost[piece] = prices * (self._mean_rooms - cells.rooms_for(stage.own[piece]))
        return lost
