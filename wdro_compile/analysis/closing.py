"""Close the convex pieces that the analysis has left open, now that the data are known."""

from collections.abc import Iterable
from functools import partial

from wdro_compile.analysis.closed_forms import (
    BY_SOLVE_OR_BOUND,
    Route,
    anyhow,
    closed_by,
    compactly,
)
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import with_summands, without_singular_values
from wdro_compile.analysis.products import advising, trial
from wdro_compile.analysis.routes import is_listable, listed
from wdro_compile.analysis.setting import Setting
from wdro_compile.pieces.convex import ConvexPiece
from wdro_compile.pieces.piece import Summand


def closed(model: Model) -> Model:
    """The same model, with each open piece closed that has a compact exact form."""
    return _by_route(model, compactly)


def listed_where_possible(model: Model, chosen: Iterable[ConvexPiece]) -> Model:
    """The same model, with these open pieces listed as far as the limits allow."""
    return _by_route(model, partial(_listed_if_chosen, set(chosen)))


def written_out(model: Model) -> Model:
    """The model with no open piece. It is exact but for its caveats."""
    with advising(lambda: BY_SOLVE_OR_BOUND):
        return without_singular_values(_by_route(model, anyhow))


def _by_route(model: Model, route: Route) -> Model:
    if not model.has_open_pieces:
        return model
    return with_summands(model, lambda reduction, _, summand: closed_by(summand, reduction, route))


def _listed_if_chosen(
    chosen: set[ConvexPiece], summand: Summand, piece: ConvexPiece, setting: Setting
) -> Summand:
    if piece in chosen and is_listable(piece):
        with trial():
            return listed(summand, piece, setting.space)
    return summand
