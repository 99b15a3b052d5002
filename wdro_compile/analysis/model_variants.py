"""Models that differ from an analysed one in the pieces of their summands."""

from collections.abc import Callable
from dataclasses import replace

from wdro_compile.analysis.enumeration import enumerated
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.pieces.piece import Summand
from wdro_compile.pieces.recourse import open_recourse
from wdro_compile.pieces.sample import SamplePiece


def with_summands(model: Model, change: Callable[[Reduction, int, Summand], Summand]) -> Model:
    """The model with each summand changed, given its term's reduction and its number there."""

    def changed(reduction: Reduction) -> Reduction:
        summands = (change(reduction, *numbered) for numbered in enumerate(reduction.summands))
        return replace(reduction, summands=tuple(summands))

    return replace(model, reductions={term: changed(r) for term, r in model.reductions.items()})


def written_out(model: Model) -> Model:
    """The model with all dual vertices of its second stages enumerated."""
    if not model.has_open_recourse:
        return model
    return with_summands(model, lambda r, _, summand: enumerated(summand, r.space, everything=True))


def at_the_samples(model: Model) -> Model:
    """The relaxation in which each open second stage is taken at the samples only."""

    def relaxed(_reduction: Reduction, _number: int, summand: Summand) -> Summand:
        return summand.replacing({p: [SamplePiece(p.loss)] for p in open_recourse(summand)})

    return with_summands(model, relaxed)
