"""Passes over a table of samples, a cache-sized chunk at a time."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.errors import DataError

Answer = TypeVar("Answer")

ROWS = 1 << 14
_FOLD = 64  # rows laid side by side, as numpy is slow to reduce a narrow table


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive samples. `start` is the number of the first."""

    start: int
    values: Floats
    weights: Floats

    def weighted(self) -> Chunk:
        """Those that have weight. The others cannot matter, and may lie outside a domain."""
        if is_uniform(self.weights) or self.weights.all():
            return self
        kept = self.weights > 0
        return Chunk(self.start, self.values[kept], self.weights[kept])


@dataclass(frozen=True, eq=False)
class Chunking:
    """How the rows of a table become chunks.

    Attributes:
        checksums: What each chunk held when it was first read, by its start.
        bounds: The lower and upper limits to clip the values to.
    """

    checksums: Mapping[int, int] | None = None
    bounds: tuple[Floats, Floats] | None = None

    def chunks(self, table: Any, weights: Floats | float, first: int = 0) -> Iterator[Chunk]:
        """The chunks of a table in this process, whose first row is sample `first`."""
        table, weights = np.asarray(table), np.broadcast_to(weights, len(table))
        for at in range(0, len(table), ROWS):
            values = np.ascontiguousarray(table[at : at + ROWS], dtype=float)
            if self.checksums is not None and self.checksums.get(first + at) != checksum(values):
                raise DataError(
                    "the samples have changed since the ball was declared.",
                    where=f"among samples {first + at} to {first + at + len(values) - 1}",
                    because="a ball does not copy a memory map or a Dask array",
                    remedy="declare the ball again, or pass a copy that nothing else writes to",
                )
            if self.bounds is not None:
                values = np.clip(values, *self.bounds)
            yield Chunk(first + at, values, weights[at : at + ROWS])


def checksum(values: Floats) -> int:
    return zlib.crc32(values.data)


def is_uniform(weights: Floats) -> bool:
    """Whether these are one number, broadcast."""
    return not weights.strides[0]


def extent(chunk: Chunk) -> Floats:
    """The least and the largest value of each column. A NaN in a column spreads to both."""
    values, width = chunk.values, chunk.values.shape[1]
    if len(values) % _FOLD == 0:
        values = values.reshape(-1, _FOLD * width)
    least, largest = values.min(axis=0), values.max(axis=0)
    return np.array([least.reshape(-1, width).min(axis=0), largest.reshape(-1, width).max(axis=0)])
