"""Find the stages to cut, and take their tangents over all samples or over a subsample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.reformulate.formulation import Formulation, StageParts
from wdro_compile.solve.decomposition.curved.formulas import CANCELLATION, Formula, formula
from wdro_compile.solve.decomposition.curved.subproblems import Subproblem, subproblem
from wdro_compile.solve.decomposition.start import Groups

FEW = 300  # samples, which are as quick to solve whole as the subsample is
_DRAWS_PER_COLUMN = 20


@dataclass(frozen=True, eq=False)
class CutStage:
    """A tangent is a lower bound on its mean loss: a form in the template's columns and a 1."""

    parts: StageParts
    samples: Samples
    loss: Formula | Subproblem

    @cached_property
    def subsample(self) -> Chunk:
        count = FEW + _DRAWS_PER_COLUMN * len(self.loss.columns)
        # Draws below the total weight never land on a sample without any.
        totals = np.cumsum(self.samples.weights)
        draws = np.random.default_rng(0).random(count) * totals[-1]
        rows, repeats = np.unique(np.searchsorted(totals, draws, "right"), return_counts=True)
        return Chunk(0, np.concatenate(self.samples.scan(partial(_rows, rows))), repeats / count)

    def tangent(self, point: Floats) -> Floats:
        """Take one pass. The result is not finite where the point is outside the loss's domain."""
        return _through(point, self.samples.scan(partial(_tangent, self.loss, point)))

    def rough_tangent(self, point: Floats) -> Floats:
        return _through(point, [self.loss.tangent(point, self.subsample)])


def cut_stages(formulation: Formulation, groups: Groups) -> list[CutStage]:
    """All stages with many samples, unless cells can stand for each of them."""
    merged = {stage.parts.scope for _, stages in groups for stage in stages}
    large = [
        (reduction, stage, parts)
        for term, reduction in formulation.model.reductions.items()
        if len(reduction.samples) > FEW
        for stage, parts in zip(reduction.stages, formulation.terms[term].stages, strict=True)
    ]
    if all(parts.scope in merged for _, _, parts in large):
        return []
    return [
        CutStage(
            parts,
            reduction.samples,
            formula(formulation, reduction, stage, parts)
            or subproblem(formulation.template, reduction, parts),
        )
        for reduction, stage, parts in large
    ]


def _rows(rows: Integers, chunk: Chunk) -> Floats:
    first, last = np.searchsorted(rows, [chunk.start, chunk.start + len(chunk.values)])
    return chunk.values[rows[first:last] - chunk.start]


def _tangent(loss: Formula | Subproblem, point: Floats, chunk: Chunk) -> Floats:
    return loss.tangent(point, chunk.weighted())


def _through(point: Floats, parts: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):
        form: Floats = np.sum(parts, axis=0)
        form[np.abs(form) < CANCELLATION * np.abs(parts).sum(axis=0)] = 0.0
        form[-1] -= form[:-1] @ point[:-1]
    return form
