"""Passes over a Dask array, as a map over its blocks on whichever scheduler is in force.

Every task is a pure function of a block and of the notes of earlier passes. So the scheduler can
compute again whatever a lost worker held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.data.chunks import Answer, Job, Reading, is_uniform, swept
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


def sweep(
    table: Any, weights: Floats, reading: Reading, job: Job[Answer], notes: Sequence[Any] | None
) -> tuple[list[Any], list[Answer]]:
    """The notes of each block, which stay with the workers, and the answers for all chunks."""
    import dask

    work = dask.delayed(_Work(reading, job), traverse=False)
    edges = np.cumsum([0, *table.chunks[0]]).tolist()
    tasks = [
        dask.delayed(_Work.on)(
            work,
            block,
            float(weights[0]) if is_uniform(weights) else weights[edges[at] : edges[at + 1]],
            edges[at],
            None if notes is None else notes[at],
        )
        for at, block in enumerate(table.to_delayed().ravel())
    ]
    done = dask.persist(*tasks)
    answers = dask.compute(*(block.answers for block in done))
    return list(done), [answer for block in answers for answer in block]


@dataclass(frozen=True, eq=False)
class _Done:
    notes: list[Any]
    answers: list[Any]


@dataclass(frozen=True, eq=False)
class _Work:
    reading: Reading
    job: Job[Any]

    def on(self, block: Any, weights: Floats | float, first: int, earlier: _Done | None) -> _Done:
        if np.ma.isMaskedArray(block):
            block = np.ma.filled(block.astype(float), np.nan)
        chunks = self.reading.chunks(block, weights, first)
        return _Done(*swept(self.job, chunks, None if earlier is None else earlier.notes))
