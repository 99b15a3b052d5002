"""The mean loss of a summand as a function of the shared columns, and passes over its samples."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.data.chunks import Answer, Chunk, is_uniform
from wdro_compile.data.samples import Samples
from wdro_compile.reformulate.structure import SummandParts
from wdro_compile.solve.oracles.affine import AffineOracle
from wdro_compile.solve.oracles.forms import Batch
from wdro_compile.solve.oracles.oracle import Oracle, total

FEW = 30_000  # samples, over which a pass takes no longer than a small master does
_DRAWS_PER_COLUMN = 20


@dataclass(frozen=True, eq=False)
class MeanLoss:
    parts: SummandParts
    samples: Samples
    oracle: Oracle

    @property
    def affine(self) -> AffineOracle:
        """The oracle, where it is known to be of that kind."""
        assert isinstance(self.oracle, AffineOracle)
        return self.oracle

    @property
    def is_small(self) -> bool:
        """Whether the subsample is all samples."""
        return len(self.samples) <= FEW

    @cached_property
    def drawn(self) -> Chunk:
        """All samples that have weight if they are few, and else some that are drawn by weight."""
        if self.is_small:
            return Chunk(0, self.samples.values, self.samples.weights).weighted()
        rows = np.concatenate(self.samples.scan(partial(_draw, self._draws)))
        return Chunk(0, rows, np.full(len(rows), 1 / len(rows)))

    @cached_property
    def subsample(self) -> Batch:
        batch = self.oracle.features.batch(self.drawn)
        return replace(batch, data=np.asfortranarray(batch.data))

    @property
    def _draws(self) -> float:
        """So many put the optimum as near as the next pass could (Portnoy and Koenker)."""
        size = len(self.oracle.columns)
        count = len(self.samples)
        wanted = _DRAWS_PER_COLUMN * size + math.sqrt(size + 1) * math.pow(count, 2 / 3) / 2
        return min(wanted, count / 2)


def over_samples(
    jobs: Mapping[MeanLoss, Callable[[Batch], Answer]],
) -> dict[MeanLoss, list[Answer]]:
    """The answers for all batches. Summands that share their samples share one pass."""
    answers = {loss: [job(loss.subsample)] for loss, job in jobs.items() if loss.is_small}
    for samples in dict.fromkeys(loss.samples for loss in jobs if not loss.is_small):
        own = [loss for loss in jobs if loss.samples is samples and not loss.is_small]
        by_chunk = samples.scan(partial(_answers, [(loss.oracle, jobs[loss]) for loss in own]))
        answers |= dict(zip(own, map(list, zip(*by_chunk, strict=True)), strict=True))
    return answers


def cuts_at(points: Mapping[MeanLoss, Floats]) -> list[Floats]:
    """The cut of each mean loss at its point, from all samples."""
    found = over_samples({loss: partial(loss.oracle.cut, point) for loss, point in points.items()})
    return [total(found[loss], point) for loss, point in points.items()]


def _answers(
    jobs: Sequence[tuple[Oracle, Callable[[Batch], Answer]]], chunk: Chunk
) -> list[Answer]:
    return [job(oracle.features.batch(chunk)) for oracle, job in jobs]


def _draw(wanted: float, chunk: Chunk) -> Floats:
    random, weights = np.random.default_rng(chunk.start), chunk.weights
    if is_uniform(weights):
        rows = random.integers(len(weights), size=math.ceil(wanted * weights[0] * len(weights)))
    else:
        ends = np.cumsum(weights)
        rows = np.searchsorted(ends, ends[-1] * (1 - random.random(math.ceil(wanted * ends[-1]))))
    return np.asarray(chunk.values.take(rows, axis=0))
