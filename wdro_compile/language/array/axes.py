"""The shape of an array, and the labels along its axes."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Labels = tuple[Hashable, ...]


class DefaultLabels(Labels):
    """The 0, 1, 2, ... of a pandas object that was given no labels."""


class ReorderedLabels(Labels):
    """The labels of a selection that changed the order of the entries."""


@dataclass(frozen=True)
class Axes:
    """`labels` has an entry per axis, which is None where the axis has positions alone."""

    shape: tuple[int, ...] = ()
    labels: tuple[Labels | None, ...] = ()

    @staticmethod
    def plain(shape: tuple[int, ...]) -> Axes:
        return Axes(shape, (None,) * len(shape))

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def places(self) -> list[dict[Hashable, int | None]]:
        """Where each label is on each axis, or None if repeated. Positions stand in for labels."""
        places: list[dict[Hashable, int | None]] = [{} for _ in self.shape]
        for known, labels, extent in zip(places, self.labels, self.shape, strict=True):
            for place, label in enumerate(labels or range(extent)):
                known[label] = None if label in known else place
        return places

    def index(self, position: int) -> Labels:
        """What indexes the entry at a position in row-major order: a label or a number per axis."""
        places = map(int, np.unravel_index(position, self.shape))
        return tuple(own[at] if own else at for own, at in zip(self.labels, places, strict=True))

    def __str__(self) -> str:
        return f"({', '.join(map(_described, self.shape, self.labels))})"


def _described(extent: int, labels: Labels | None) -> str:
    if labels is None:
        return str(extent)
    shown = labels if extent <= 6 else (*labels[:3], "...", labels[-1])
    return f"{extent} [{', '.join(map(str, shown))}]"
