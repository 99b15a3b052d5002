"""Write a model out without the relations of a support, where a solve shows that they are slack.

Leaving them out enlarges the ball, so it is a restriction. If it has the model's own optimum, its
optimal decisions are the model's too.
"""

from contextlib import suppress
from dataclasses import replace

from wdro_compile.algebra.polynomial import UNCERTAIN
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.closing import closed, written_out
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.products import TooManyPieces
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.routes import routed
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import WdroError
from wdro_compile.pieces.convex import ConvexPiece, open_pieces
from wdro_compile.pieces.piece import Summand
from wdro_compile.solve import methods
from wdro_compile.tolerances import ACCEPTED_ERROR
from wdro_compile.transport.support import Support


def with_the_same_optimum(model: Model) -> Model:
    """The model written out, or else on the bounding boxes if a closed route is exact there."""
    try:
        return written_out(model)
    except TooManyPieces:
        with suppress(WdroError):
            reductions = {term: _on_the_box(r) for term, r in model.reductions.items()}
            boxed = closed(replace(model, reductions=reductions))
            if not (boxed.has_open_pieces or boxed.caveats) and _is_as_good(boxed, model):
                return boxed
        raise


def _on_the_box(reduction: Reduction) -> Reduction:
    support, summands = reduction.space.support, reduction.summands
    others = (p for s in summands for p in s.pieces if not isinstance(p, ConvexPiece))
    # A curved piece may be concave only thanks to the relations.
    if not any(map(open_pieces, summands)) or not all(p.loss.is_affine(UNCERTAIN) for p in others):
        return reduction
    box = Support(support.variables, Region(support.region.bounds))
    space = replace(reduction.space, support=box)

    def anew(summand: Summand) -> Summand:
        bare = summand.replacing({p: [ConvexPiece(p.loss)] for p in open_pieces(summand)})
        return routed(bare, space)

    return replace(reduction, space=space, summands=tuple(map(anew, summands)))


def _is_as_good(restriction: Model, model: Model) -> bool:
    if (safe := methods.solved(restriction, Settings()).solution).status != "optimal":
        return False
    true = methods.solved(model, Settings()).solution
    if true.status != "optimal" or safe.objective is None or true.proved is None:
        return False
    return abs(safe.objective - true.proved) <= ACCEPTED_ERROR * abs(true.proved)
