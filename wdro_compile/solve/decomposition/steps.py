"""The best step of every sample: the δ within its rooms that maximises  slope·δ − price·‖δ‖.

It is found for all samples at once where the support is a box, or where both it and the norm are
polyhedral.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.tableau import maximisers
from wdro_compile.language.norms import Norm, dual_exponent

_LARGEST_TABLEAU = 20_000
_TAME = 1.1, 20  # exponents p whose powers, and those of their duals, do not underflow
_NEARLY_FREE = 1e-9  # by which the price is kept above the slope of an endless move


@dataclass(frozen=True, eq=False)
class Mover:
    """Finds steps δ with  faces·δ ≤ rooms,  at a cost that is an absolute norm."""

    faces: Floats
    norm: Norm

    @property
    def is_quick(self) -> bool:
        if self._is_box:
            return all(
                b.p in (1, math.inf) or _TAME[0] <= b.p <= _TAME[1] for b in self.norm.blocks
            )
        is_polyhedral = all(b.p == math.inf or len(b.coordinates) == 1 for b in self.norm.blocks)
        return is_polyhedral and self._matrix.size <= _LARGEST_TABLEAU

    def steps(
        self, slope: Floats, price: float, rooms: Floats, needed: Floats
    ) -> tuple[Integers, Floats]:
        """The samples, as columns of `rooms`, that may gain what is `needed`, and a step for each.

        It is their best one if that does gain so much.
        """
        if self.norm.dual(slope[None])[0] <= max(price, 0.0):
            return np.zeros(0, np.int64), np.zeros((0, len(slope)))
        # From here on a step is measured in the units of the norm, and the steepest slope is 1.
        slope = slope / self.norm.scale
        steepest = np.abs(slope).max()
        within = self._in_box if self._is_box else self._in_polytope
        chosen, steps = within(
            slope / steepest, max(price, 0.0) / steepest, rooms, needed / steepest
        )
        return chosen, steps / self.norm.scale

    @cached_property
    def _is_box(self) -> bool:
        return bool((np.count_nonzero(self.faces, axis=1) == 1).all())

    @cached_property
    def _face_sizes(self) -> Floats:
        return np.asarray(np.abs(self.faces / self.norm.scale).max(axis=1))

    def _in_box(
        self, slope: Floats, price: float, rooms: Floats, needed: Floats
    ) -> tuple[Integers, Floats]:
        ahead, pull = np.full((len(slope), len(needed)), np.inf), np.abs(slope)
        for face, j in np.argwhere(self.faces * slope > 0):
            np.minimum(ahead[j], rooms[face] / self._face_sizes[face], out=ahead[j])
        blocks = [
            (own, block.p if len(own) > 1 else math.inf)
            for block in self.norm.blocks
            if (own := [j for j in block.coordinates if pull[j] > 1e-14])
        ]
        most = sum(_most_gain(pull[own], price, ahead[own], p) for own, p in blocks)
        chosen = np.flatnonzero(most >= needed)
        steps, ahead = np.zeros((len(chosen), len(slope))), ahead.take(chosen, axis=1)
        for own, p in blocks if len(chosen) else ():
            steps[:, own] = _filled(pull[own], price, ahead[own], p).T
        return chosen, steps * np.sign(slope)

    @cached_property
    def _matrix(self) -> Floats:
        """Rows over (δ₊, δ₋, a length per ∞-block): the faces, then each coordinate's length."""
        faces = self.faces / self.norm.scale / self._face_sizes[:, None]
        wide = [block.coordinates for block in self.norm.blocks if len(block.coordinates) > 1]
        own = np.eye(faces.shape[1])[[j for block in wide for j in block]]
        lengths = np.repeat(np.eye(len(wide)), [len(block) for block in wide], axis=0)
        return np.block([[faces, -faces, np.zeros((len(faces), len(wide)))], [own, own, -lengths]])

    def _in_polytope(
        self, slope: Floats, price: float, rooms: Floats, needed: Floats
    ) -> tuple[Integers, Floats]:
        matrix, size, sides = self._matrix, len(slope), rooms / self._face_sizes[:, None]
        unit, is_alone = float(sides.mean()) or 1.0, ~matrix[len(rooms) :, : 2 * size].any(axis=0)
        cost = np.r_[
            np.r_[slope, -slope] - price * is_alone, np.full(matrix.shape[1] - 2 * size, -price)
        ]
        chosen, points = maximisers(matrix, cost, sides / unit, needed / unit)
        return chosen, unit * (points[:, :size] - points[:, size : 2 * size])


def _most_gain(slope: Floats, price: float, rooms: Floats, p: float) -> Floats:
    """A quick bound: the price cancels the slope where there is no face, and a share elsewhere."""
    q, is_open = dual_exponent(p), np.isinf(rooms[:, 0])
    spare, pull = price**q - (slope[is_open] ** q).sum(), (slope[~is_open] ** q).sum()
    share = min(max(spare, 0.0) / pull, 1.0) ** (1 / q) if pull else 1.0
    return np.asarray((1 - share) * slope[~is_open] @ rooms[~is_open])


def _filled(slope: Floats, price: float, rooms: Floats, p: float) -> Floats:
    """The best steps 0 ≤ δ ≤ rooms up a positive slope, under the p-norm, as a column per sample.

    They are δⱼ = min(roomⱼ, t·slopeⱼ^(q−1)). If the first k coordinates to fill up are full, then
    t^p = Σ full roomⱼ^p / (price^q − Σ other slopeⱼ^q), and the right k gives the least t.
    """
    q = dual_exponent(p)
    pulls, speeds = slope**q, slope ** (q - 1)
    allowed = max(price**q, pulls[np.isinf(rooms[:, 0])].sum() * (1 + _NEARLY_FREE))
    if pulls.sum() <= allowed:
        return np.zeros_like(rooms)
    # Sorting is quicker with a row per sample, and all the rest with a column.
    with np.errstate(all="ignore"):
        order = np.argsort((rooms / speeds[:, None]).T, axis=1).T.copy()
        full, spare = np.take_along_axis(rooms, order, axis=0), np.full(rooms.shape, allowed)
        for k in range(len(slope) - 1, 0, -1):
            spare[k - 1] = spare[k] - pulls[order[k]]
        if p < math.inf:
            unit = full[: np.isfinite(rooms[:, 0]).sum()].max(initial=0.0) or 1.0
            powers = np.cumsum((full / unit) ** p, axis=0) / spare
            times = unit * np.where(spare > 0, powers, np.inf).min(axis=0) ** (1 / p)
        else:
            times = np.where(spare > 0, full, np.inf).min(axis=0)
        return np.asarray(np.fmin(rooms, times * speeds[:, None]))
