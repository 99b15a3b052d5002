"""Passes over a Dask array, as a map over its blocks on whichever scheduler is in force.

Every task is a pure function of a block, so a lost worker costs only time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.data.chunks import Answer, Chunk, Chunking, is_uniform
from wdro_compile.errors import DataError


def is_dask(table: object) -> bool:
    """Whether this is a Dask collection, found out without importing Dask."""
    return hasattr(table, "__dask_graph__") and not hasattr(table, "dims")


def in_whole_rows(table: Any) -> Any:
    """A Dask array whose blocks have a known height and all the columns."""
    try:
        import dask.array
    except ImportError as error:
        raise DataError(
            "samples in a Dask collection need the 'dask' extra.",
            because=str(error).partition("\n")[0],
            remedy='pip install "wdro-compile[dask]"',
        ) from error
    if not isinstance(table, dask.array.Array):
        raise DataError(
            "the samples are a Dask collection, but not a Dask array.",
            remedy="pass frame[columns].to_dask_array(), with the columns in the symbols' order",
        )
    if np.isnan(table.shape).any():
        table = table.copy().compute_chunk_sizes()
    # The copy shares the graph, but not what is later assigned to the caller's array.
    return (table.rechunk({1: -1}) if table.ndim == 2 else table).copy()


def scan(
    table: Any, weights: Floats, chunking: Chunking, question: Callable[[Chunk], Answer]
) -> list[Answer]:
    """The answer for each chunk, worked out where its block is."""
    import dask

    # As one opaque object it travels once, and Dask does not search it for tasks.
    work = dask.delayed(_Work(chunking, question), traverse=False)
    edges = np.cumsum([0, *table.chunks[0]]).tolist()
    tasks = [
        dask.delayed(_Work.on)(
            work, block, float(weights[0]) if is_uniform(weights) else weights[first:end], first
        )
        for block, (first, end) in zip(table.to_delayed().ravel(), pairwise(edges), strict=True)
    ]
    return [answer for block in dask.compute(*tasks) for answer in block]


@dataclass(frozen=True, eq=False)
class _Work:
    chunking: Chunking
    question: Callable[[Chunk], Any]

    def on(self, block: Any, weights: Floats | float, first: int) -> list[Any]:
        if np.ma.isMaskedArray(block):
            block = np.ma.filled(block.astype(float), np.nan)
        return [self.question(chunk) for chunk in self.chunking.chunks(block, weights, first)]
