"""Models that differ from an analysed one in the pieces of their summands."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from wdro_compile.algebra.atom import functions_of_xi
from wdro_compile.analysis.affine_rules import affine_summands
from wdro_compile.analysis.integrand import integrand
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.language.terms import Term
from wdro_compile.pieces.convex import RelaxedPiece, open_pieces
from wdro_compile.pieces.lipschitz import LipschitzPiece, Steepness
from wdro_compile.pieces.piece import Piece, Summand


def with_summands(model: Model, change: Callable[[Reduction, int, Summand], Summand]) -> Model:
    """The model with each summand changed, given its term's reduction and its number there."""

    def changed(reduction: Reduction) -> Reduction:
        summands = (change(reduction, *numbered) for numbered in enumerate(reduction.summands))
        return replace(reduction, summands=tuple(summands))

    return replace(model, reductions={term: changed(r) for term, r in model.reductions.items()})


def with_affine_rules(model: Model, terms: Iterable[Term]) -> Model:
    """The model in which these expectations and CVaRs are their affine bounds."""
    reductions = dict(model.reductions)
    for term in terms:
        if (old := reductions[term]).radius:
            loss = integrand(term, old.loss, old.threshold)
            found = affine_summands(loss, old.space, term.sense < 0, len(old.samples))
            reductions[term] = replace(old, summands=found)
    return replace(model, reductions=reductions)


def without_singular_values(model: Model) -> Model:
    """With a bound for each modulus that needs a semidefinite cone. Itself if none does."""
    changes: dict[Piece, list[Piece]] = {}
    for piece in (piece for summand in model.summands for piece in summand.pieces):
        if isinstance(piece, LipschitzPiece) and any(own.bound for own in piece.steepness):
            rates = tuple(Steepness(own.bound) if own.bound else own for own in piece.steepness)
            why = (
                f"the exact Lipschitz modulus of `{functions_of_xi(piece.loss)[-1]}` needs a "
                "semidefinite cone, which only Clarabel is given"
            )
            changes[piece] = [replace(piece, steepness=rates, caveat=piece.caveat or why)]
    return with_summands(model, lambda *at: at[-1].replacing(changes)) if changes else model


def at_the_samples(model: Model) -> Model:
    """The relaxation in which each open piece is taken at the samples only."""

    def relaxed(_reduction: Reduction, _number: int, summand: Summand) -> Summand:
        return summand.replacing(
            {p: [RelaxedPiece(p.loss, p.steepness)] for p in open_pieces(summand)}
        )

    return with_summands(model, relaxed)
