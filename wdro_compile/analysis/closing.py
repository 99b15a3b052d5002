"""Close the convex pieces that the analysis has left open, now that the data are known."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import sympy as sp

from wdro_compile.algebra.atom import CONVEX, Application
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Factor, Polynomial, Variable
from wdro_compile.analysis.cell_pieces import covered_if_possible
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import with_summands
from wdro_compile.analysis.products import advising, trial
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.routes import FEW_PIECES, by_modulus, corners, count_of, listed, parts_of
from wdro_compile.analysis.slopes import (
    edge_of,
    functions_of_xi,
    is_polyhedral,
    linear_part,
    single_form,
)
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.analysis.summands import summand_of
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits
from wdro_compile.errors import ModelError
from wdro_compile.pieces.closed import CornerPiece, EndPiece, SumPiece
from wdro_compile.pieces.convex import ConvexPiece, Side, open_pieces
from wdro_compile.pieces.piece import Piece, Summand

_FEW_CORNERS = 9  # more than this are better generated on demand
_MANY_SAMPLES = 500  # from which a list of affine pieces beats rows for each sample
_BY_SOLVE_OR_BOUND = (
    "call problem.solve(), which generates only those that it needs; or export "
    "wd.affine_bound(term), which is safe and small"
)

Route = Callable[[Summand, ConvexPiece, Reduction], Summand]


def closed(model: Model) -> Model:
    """The same model, with each open piece closed that has a compact exact form."""
    return _by_route(model, _compact)


def listed_where_possible(model: Model, chosen: Iterable[ConvexPiece]) -> Model:
    """The same model, with these open pieces listed as far as the limits allow."""
    return _by_route(model, partial(_listed_if_chosen, set(chosen)))


def written_out(model: Model) -> Model:
    """The model with no open piece. It is exact but for its caveats."""
    with advising(lambda: _BY_SOLVE_OR_BOUND):
        return _by_route(model, _anyhow)


def _by_route(model: Model, route: Route) -> Model:
    if not model.has_open_pieces:
        return model
    return with_summands(model, lambda reduction, _, summand: _each(summand, reduction, route))


def _each(summand: Summand, reduction: Reduction, route: Route) -> Summand:
    for piece in open_pieces(summand):
        summand = route(summand, piece, reduction)
    return summand


def _compact(summand: Summand, piece: ConvexPiece, reduction: Reduction) -> Summand:
    if len(reduction.samples) > _MANY_SAMPLES and is_polyhedral(piece.loss):
        with trial(2.5 * FEW_PIECES):
            return listed(summand, piece, reduction.space)
    pieces = None
    if not _may_be_infinite(piece):
        pieces = _at_corners(piece, reduction, _FEW_CORNERS) or _at_ends(piece, reduction)
    pieces = pieces or _as_sum(piece, reduction, _compact)
    return summand.replacing({piece: pieces or [piece]})


def _listed_if_chosen(
    chosen: set[ConvexPiece], summand: Summand, piece: ConvexPiece, reduction: Reduction
) -> Summand:
    if piece in chosen and (piece.rates is None or is_polyhedral(piece.loss)):
        with trial():
            return listed(summand, piece, reduction.space)
    return summand


def _anyhow(summand: Summand, piece: ConvexPiece, reduction: Reduction) -> Summand:
    space = reduction.space
    if piece not in (found := _compact(summand, piece, reduction)).pieces:
        return found
    pieces = _as_sum(piece, reduction, _anyhow)
    if not pieces and (piece.rates is None or is_polyhedral(piece.loss)):
        if count_of(corners(piece, space)) > FEW_PIECES or _may_be_infinite(piece):
            return listed(summand, piece, space)
        with trial():
            return listed(summand, piece, space)
    pieces = pieces or _at_corners(piece, reduction, FEW_PIECES)
    pieces = pieces or covered_if_possible(piece.loss, space)
    if not pieces and (bound := by_modulus(piece, space)):
        pieces = [bound]
    if pieces := pieces or _at_corners(piece, reduction, limits.pieces):
        return summand.replacing({piece: pieces})
    raise ModelError(
        "a curved convex loss has no finite program that can be written out.",
        where=functions_of_xi(piece.loss)[-1],
        because=f"more than {limits.pieces:,} outcomes can be the worst for a sample",
        remedy=_BY_SOLVE_OR_BOUND,
    )


def _may_be_infinite(piece: ConvexPiece) -> bool:
    """Whether it has a second stage that may be infeasible, and no decision that could help."""
    fixed = (f for f in functions_of_xi(piece.loss) if f.roles == UNCERTAIN)
    is_endless = any(rate.constant == math.inf for rate in (piece.rates or {}).values())
    return is_endless and any(isinstance(f.atom, RightHandRecourse) for f in fixed)


def _at_corners(piece: ConvexPiece, reduction: Reduction, most: int) -> list[Piece] | None:
    choices = corners(piece, reduction.space)
    if choices is None or count_of(choices) > most:
        return None
    first, *others = (_corner(piece, sides, reduction) for sides in itertools.product(*choices))
    return [replace(first, steepness=piece.steepness), *others]


def _corner(piece: ConvexPiece, sides: Iterable[Side | None], reduction: Reduction) -> CornerPiece:
    space, places, distances = reduction.space, {}, []
    for side in filter(None, sides):
        variable, edge = space.support.variables[side.coordinate], edge_of(side, space)
        here, scale = Polynomial.of(variable), float(space.norm.scale[side.coordinate])
        if space.order == 1:
            places[variable] = Polynomial.of(edge)
            distances.append(side.sign * scale * (edge - here))
        else:
            ends = [-side.sign * here - reduction.radius / scale, Polynomial.of(-side.sign * edge)]
            places[variable] = -side.sign * maximum(ends)
    return CornerPiece(piece.loss.substituted(places), distance=Polynomial.sum(distances))


def _at_ends(piece: ConvexPiece, reduction: Reduction) -> list[Piece] | None:
    space = reduction.space
    if space.order < math.inf or piece.rates is None:
        return None
    if (form := single_form(piece.loss, space)) is None:
        return None
    level = Variable(sp.Dummy("level", real=True), DECISION)

    def image(factor: Factor) -> Polynomial:
        if isinstance(factor, Application) and factor.roles & UNCERTAIN:
            return factor.atom.of([*map(of_level, factor.arguments)], factor.source)
        return Polynomial.of(factor)

    def of_level(polynomial: Polynomial) -> Polynomial:
        linear = linear_part(polynomial)
        multiple = (linear.ratio_to(form) or 0.0) * Polynomial.of(level)
        return (polynomial - linear).replaced(image) + multiple

    if flaw(function := of_level(piece.loss), CONVEX, DECISION, space.decisions):
        return None
    return [EndPiece(piece.loss, function, level, form, sign) for sign in (1, -1)]


def _as_sum(piece: ConvexPiece, reduction: Reduction, route: Route) -> list[Piece] | None:
    """The piece as a sum of parts that this route closes."""
    space = reduction.space
    addends = []
    for part in parts_of(piece, space):
        coordinates = space.support.coordinates_in(part)
        addend = summand_of(part, coordinates, space, False, Splitter(space.region))
        addends.append(_each(addend, reduction, route))
        if open_pieces(addends[-1]) or any(
            p.caveats(reduction.samples) for p in addends[-1].pieces
        ):
            return None
    return [SumPiece(piece.loss, tuple(addends))] if addends else None
