"""The shape of an array, and the labels along its axes."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

Labels = tuple[Hashable, ...]


@dataclass(frozen=True)
class Axes:
    """`labels` has an entry per axis, which is None where the axis has positions alone."""

    shape: tuple[int, ...] = ()
    labels: tuple[Labels | None, ...] = ()

    @staticmethod
    def plain(shape: tuple[int, ...]) -> Axes:
        return Axes(shape, (None,) * len(shape))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def index(self, position: int) -> Labels:
        """What indexes the entry at a position in row-major order: a label or a number per axis."""
        places = map(int, np.unravel_index(position, self.shape))
        return tuple(own[at] if own else at for own, at in zip(self.labels, places, strict=True))
