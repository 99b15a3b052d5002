"""The pieces that an open one can be closed to, given its ball's samples and radius."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy as sp

from wdro_compile.algebra.atom import CONVEX, Application, functions_of_xi
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Factor, Polynomial, Variable
from wdro_compile.analysis.cell_pieces import covered_if_possible
from wdro_compile.analysis.products import advising, trial
from wdro_compile.analysis.routes import (
    FEW_PIECES,
    by_modulus,
    corners,
    count_of,
    is_listable,
    listed,
    parts_of,
)
from wdro_compile.analysis.setting import Setting
from wdro_compile.analysis.slopes import (
    edge_of,
    is_polyhedral,
    linear_part,
    multiple_of,
    single_form,
)
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.analysis.summands import OWN_TERMS, summand_of
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits
from wdro_compile.errors import ModelError
from wdro_compile.pieces.closed import CornerPiece, EndPiece, SumPiece
from wdro_compile.pieces.convex import ConvexPiece, Side, open_pieces
from wdro_compile.pieces.piece import Piece, Summand

_FEW_CORNERS = 9  # more than this are better generated on demand
_MANY_SAMPLES = 500  # from which a list of affine pieces beats rows for each sample
BY_SOLVE_OR_BOUND = (
    "call problem.solve(), which generates only those that it needs; or export "
    "wd.affine_bound(term), which is safe and small"
)

Route = Callable[[Summand, ConvexPiece, Setting], Summand]


def closed_for_any_radius(summand: Summand, setting: Setting, may_split: bool) -> Summand:
    """The summand with no open piece, where no search can generate what it needs."""

    def route(summand: Summand, piece: ConvexPiece, setting: Setting) -> Summand:
        space = setting.space
        is_given = set(piece.loss.variables(DECISION)) <= {setting.threshold}
        if is_listable(piece) and is_given:  # the multipliers of listed pieces are a worst case
            with trial(10 * FEW_PIECES):
                return listed(summand, piece, space)
        if may_split and space.order < math.inf:
            return anyhow(summand, piece, setting)
        pieces = None if _may_be_infinite(piece) else _at_ends(piece, setting)
        if pieces := pieces or (_as_sum(piece, setting, route) if may_split else None):
            return summand.replacing({piece: pieces})
        if is_listable(piece):
            return listed(summand, piece, space)
        raise ModelError(
            f"at order {space.order:g}, this curved loss cannot have fixed or discrete symbols.",
            where=functions_of_xi(piece.loss)[-1],
            remedy="use order=1, whose ball contains this one; or a piecewise affine loss",
        )

    with advising(lambda: OWN_TERMS):
        return closed_by(summand, setting, route)


def closed_by(summand: Summand, setting: Setting, route: Route) -> Summand:
    for piece in open_pieces(summand):
        summand = route(summand, piece, setting)
    return summand


def compactly(summand: Summand, piece: ConvexPiece, setting: Setting) -> Summand:
    if len(setting.samples) > _MANY_SAMPLES and is_polyhedral(piece.loss):
        with trial(max(_MANY_SAMPLES, len(setting.samples) / 4)):
            return listed(summand, piece, setting.space)
    pieces = None
    if not _may_be_infinite(piece):
        pieces = _at_corners(piece, setting, _FEW_CORNERS) or _at_ends(piece, setting)
    pieces = pieces or _as_sum(piece, setting, compactly)
    return summand.replacing({piece: pieces or [piece]})


def anyhow(summand: Summand, piece: ConvexPiece, setting: Setting) -> Summand:
    space = setting.space
    if piece not in (found := compactly(summand, piece, setting)).pieces:
        return found
    pieces = _as_sum(piece, setting, anyhow)
    if not pieces and is_listable(piece):
        if count_of(corners(piece, space)) > FEW_PIECES or _may_be_infinite(piece):
            return listed(summand, piece, space)
        with trial():
            return listed(summand, piece, space)
    pieces = pieces or _at_corners(piece, setting, FEW_PIECES)
    pieces = pieces or covered_if_possible(piece.loss, space)
    if not pieces and (bound := by_modulus(piece, space)):
        pieces = [bound]
    if pieces := pieces or _at_corners(piece, setting, limits.pieces):
        return summand.replacing({piece: pieces})
    raise ModelError(
        "a curved convex loss has no finite program that can be written out.",
        where=functions_of_xi(piece.loss)[-1],
        because=f"more than {limits.pieces:,} outcomes can be the worst for a sample",
        remedy=BY_SOLVE_OR_BOUND,
    )


def _may_be_infinite(piece: ConvexPiece) -> bool:
    """Whether it has a second stage that may be infeasible, and no decision that could help."""
    fixed = (f for f in functions_of_xi(piece.loss) if f.roles == UNCERTAIN)
    is_endless = any(rate.constant == math.inf for rate in (piece.rates or {}).values())
    return is_endless and any(isinstance(f.atom, RightHandRecourse) for f in fixed)


def _at_corners(piece: ConvexPiece, setting: Setting, most: int) -> list[Piece] | None:
    choices = corners(piece, setting.space)
    if choices is None or count_of(choices) > most:
        return None
    first, *others = (_corner(piece, sides, setting) for sides in itertools.product(*choices))
    return [replace(first, steepness=piece.steepness), *others]


def _corner(piece: ConvexPiece, sides: Iterable[Side | None], setting: Setting) -> CornerPiece:
    space, places, distances = setting.space, {}, []
    for side in filter(None, sides):
        variable, edge = space.support.variables[side.coordinate], edge_of(side, space)
        here, scale = Polynomial.of(variable), float(space.norm.scale[side.coordinate])
        if space.order == 1:
            places[variable] = Polynomial.of(edge)
            distances.append(side.sign * scale * (edge - here))
        else:
            ends = [-side.sign * here - setting.radius / scale, Polynomial.of(-side.sign * edge)]
            places[variable] = -side.sign * maximum(ends)
    return CornerPiece(piece.loss.substituted(places), distance=Polynomial.sum(distances))


def _at_ends(piece: ConvexPiece, setting: Setting) -> list[Piece] | None:
    space = setting.space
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
        multiple = Polynomial.of(level) * (multiple_of(form, linear) or 0.0)
        return (polynomial - linear).replaced(image) + multiple

    if flaw(function := of_level(piece.loss), CONVEX, DECISION, space.decisions):
        return None
    return [EndPiece(piece.loss, function, level, form, sign) for sign in (1, -1)]


def _as_sum(piece: ConvexPiece, setting: Setting, route: Route) -> list[Piece] | None:
    """The piece as a sum of parts that this route closes."""
    space = setting.space
    addends = []
    for part in parts_of(piece, space):
        coordinates = space.support.coordinates_in(part)
        addend = summand_of(part, coordinates, space, False, Splitter(space.region))
        addends.append(closed_by(addend, setting, route))
        if open_pieces(addends[-1]) or any(p.caveats(setting.samples) for p in addends[-1].pieces):
            return None
    return [SumPiece(piece.loss, tuple(addends))] if addends else None
