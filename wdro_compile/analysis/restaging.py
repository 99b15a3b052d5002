"""Models that differ from an analysed one in the pieces of their stages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from wdro_compile.analysis.enumeration import enumerated
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.pieces import RecoursePiece, SamplePiece, Stage
from wdro_compile.analysis.reduction import Reduction


def with_stages(model: Model, change: Callable[[Reduction, int, Stage], Stage]) -> Model:
    """The model with each stage changed, given its term's reduction and its number there."""

    def changed(reduction: Reduction) -> Reduction:
        stages = (change(reduction, number, stage) for number, stage in enumerate(reduction.stages))
        return replace(reduction, stages=tuple(stages))

    return replace(model, reductions={term: changed(r) for term, r in model.reductions.items()})


def written_out(model: Model) -> Model:
    """The model with all dual vertices of its second stages enumerated."""
    if not model.has_open_recourse:
        return model
    return with_stages(model, lambda r, _, stage: enumerated(stage, r.space, everything=True))


def at_the_samples(model: Model) -> Model:
    """The relaxation in which each open second stage is taken at the samples only."""

    def relaxed(_reduction: Reduction, _number: int, stage: Stage) -> Stage:
        pieces = (SamplePiece(p.loss) if isinstance(p, RecoursePiece) else p for p in stage.pieces)
        return replace(stage, pieces=tuple(pieces))

    return with_stages(model, relaxed)
