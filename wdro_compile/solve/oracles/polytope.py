"""The best step of every sample in a polytope, under a polyhedral norm: a linear program each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.tableau import maximisers
from wdro_compile.language.norms import Norm

_LARGEST_TABLEAU = 20_000


@dataclass(frozen=True, eq=False)
class Polytope:
    """Steps δ with  faces·δ ≤ slacks.

    Attributes:
        matrix: Rows over (δ₊, δ₋, a length per ∞-block): the faces, then each coordinate's length.
        sizes: What each face has been divided by.
    """

    matrix: Floats
    sizes: Floats

    @staticmethod
    def of(faces: Floats, norm: Norm) -> Polytope | None:
        wide = [block for block in norm.blocks if len(block.coordinates) > 1]
        if any(block.p < math.inf for block in wide):
            return None
        sizes = np.abs(faces).max(axis=1)
        faces = faces / sizes[:, None]
        own = np.eye(faces.shape[1])[[j for block in wide for j in block.coordinates]]
        lengths = np.repeat(np.eye(len(wide)), [len(block.coordinates) for block in wide], axis=0)
        zeros = np.zeros((len(faces), len(wide)))
        matrix = np.block([[faces, -faces, zeros], [own, own, -lengths]])
        return Polytope(matrix, sizes) if matrix.size <= _LARGEST_TABLEAU else None

    def steps(
        self, slope: Floats, price: float, slacks: Floats, needed: Floats
    ) -> tuple[Integers, Floats]:
        """The samples, as columns of `slacks`, that may gain what is `needed`, and their steps."""
        matrix, size, sides = self.matrix, len(slope), slacks / self.sizes[:, None]
        unit, is_alone = float(sides.mean()) or 1.0, ~matrix[len(slacks) :, : 2 * size].any(axis=0)
        cost = np.full(matrix.shape[1], -float(price))
        cost[: 2 * size] = np.r_[slope, -slope] - price * is_alone
        chosen, points = maximisers(matrix, cost, sides / unit, needed / unit)
        return chosen, unit * (points[:, :size] - points[:, size : 2 * size])
