"""The values that a ball's fixed and discrete coordinates may take, and what a change costs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.language.norms import Norm


@dataclass(frozen=True, eq=False)
class MixedNorm(Norm):
    """The length of a move: the norm of its continuous part, plus a cost for each change.

    Attributes:
        costs: Positive for the discrete coordinates, and zero for the others.
    """

    costs: Floats

    def on(self, coordinates: Sequence[int]) -> MixedNorm:
        own = super().on(coordinates)
        return MixedNorm(own.blocks, own.scale, self.costs[list(coordinates)])

    def __call__(self, moves: Floats) -> Floats:
        continuous = super().__call__(np.where(self.costs > 0, 0.0, moves))
        return np.asarray(continuous + (moves != 0) @ self.costs)


class FiniteSet(NamedTuple):
    """The values that some coordinates can take together, a row each."""

    coordinates: tuple[int, ...]
    values: Floats


@dataclass(frozen=True, eq=False)
class Discrete:
    """The coordinates that do not move continuously.

    Attributes:
        sets: No two share a coordinate, and each can change on its own.
        costs: By coordinate, for those that the norm does not cover.
    """

    fixed: tuple[int, ...] = ()
    sets: tuple[FiniteSet, ...] = ()
    costs: dict[int, float] = field(default_factory=dict)

    @cached_property
    def coordinates(self) -> frozenset[int]:
        return frozenset(self.fixed).union(*(own.coordinates for own in self.sets))

    def sets_of(self, coordinates: Iterable[int]) -> list[FiniteSet]:
        used = set(coordinates)
        return [own for own in self.sets if not used.isdisjoint(own.coordinates)]

    def in_continuous_blocks(self, norm: Norm) -> set[int]:
        """Those whose changes do not simply add to the length of a continuous step."""
        blocks = (set(block.coordinates) for block in norm.blocks)
        return {j for own in blocks if own - self.coordinates for j in own & self.coordinates}

    def snap(self, atoms: Floats) -> None:
        """Undo the rounding of a value that was computed as a sample plus a step."""
        for own in self.sets:
            for j, column in zip(own.coordinates, own.values.T, strict=True):
                atoms[:, j] = nearest(np.unique(column), atoms[:, j])


def nearest(values: Floats, numbers: Floats) -> Floats:
    """For each number, the nearest of the sorted values."""
    return np.asarray(values[np.searchsorted((values[1:] + values[:-1]) / 2, numbers)])


def count_of_combinations(sets: Iterable[FiniteSet]) -> int:
    return math.prod(len(own.values) for own in sets)


def combinations(sets: Sequence[FiniteSet]) -> Iterator[dict[int, float]]:
    """Each way to choose a row of every set, by coordinate."""
    coordinates = [j for own in sets for j in own.coordinates]
    for rows in itertools.product(*(own.values.tolist() for own in sets)):
        yield dict(zip(coordinates, itertools.chain(*rows), strict=True))
