"""Decide what becomes of a loss that is convex in ξ, as far as that holds for any data.

It gets its Lipschitz modulus where the support cannot bind, and is listed where its pieces are few.
Otherwise it stays whole and open, for `closing.py` or for generation.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from wdro_compile.algebra.atom import CONVEX, functions_of_xi
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial
from wdro_compile.analysis.classification import caveat, classified
from wdro_compile.analysis.enumeration import listing
from wdro_compile.analysis.lipschitz import NotLipschitz, axis_steepness, modulus
from wdro_compile.analysis.products import trial
from wdro_compile.analysis.separability import coupling, exclusive_parts, independent_parts
from wdro_compile.analysis.slopes import (
    acts_as_box,
    cost_links,
    has_corners,
    has_second_stage,
    is_open,
    is_polyhedral,
    rising_rates,
)
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.errors import ModelError
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.convex import ConvexPiece, Side, open_pieces
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.transport.space import Space

HANDFUL = 16  # pieces, which are listed before any other route is tried
FEW_PIECES = 200  # more than this are better generated on demand
_SMALL_STAGE = 12  # constraints, whose dual vertices cost nothing to look for
_LARGE_STAGE = 80  # likewise, beyond which they are hardly ever few
_FEW_CORNERS = 4  # copies of a larger second stage that are smaller than its list of vertices


def handful(loss: Polynomial) -> int:
    """A search over integers pays dearly for each row, so it gets other routes sooner."""
    return 4 if any(v.symbol.is_integer for v in loss.variables(DECISION)) else HANDFUL


def routed(summand: Summand, space: Space) -> Summand:
    bounded = (p for p in summand.pieces if isinstance(p, LipschitzPiece) and p.caveat)
    summand = summand.replacing({piece: [ConvexPiece(piece.loss)] for piece in bounded})
    for piece in open_pieces(summand):
        summand = _routed(summand, piece, space)
    return summand


def is_listable(piece: ConvexPiece) -> bool:
    """Whether it is a maximum of finitely many affine or concave pieces, however many."""
    return piece.rates is None or is_polyhedral(piece.loss)


def listed(summand: Summand, piece: ConvexPiece, space: Space) -> Summand:
    """The summand with all of a piece's own pieces in its place. Raises `TooManyPieces`."""
    losses, requirements = listing(piece.loss, space.region, partial(coupling, piece.loss, space))
    pieces = [_piece(loss, space) for loss in losses]
    requirements = [*dict.fromkeys([*summand.requirements, *requirements])]
    return replace(summand.replacing({piece: pieces}), requirements=(*requirements,))


def without_open_pieces(summand: Summand, space: Space) -> Summand:
    """For a term that stands for many entries, each of which would need a search of its own."""
    for piece in open_pieces(summand):
        if not is_polyhedral(piece.loss):
            raise ModelError("an array of terms has a curved convex loss, so read each on its own.")
        summand = listed(summand, piece, space)
    return summand


def corners(piece: ConvexPiece, space: Space) -> list[list[Side | None]] | None:
    """For each coordinate that may move, where it can be in a worst outcome. None is the sample.

    Returns None unless the worst outcomes are such corners.
    """
    if piece.rates is None or not acts_as_box(piece.rates, space):
        return None
    if not has_corners({j for j, _ in piece.rates}, space):
        return None
    choices: dict[int, list[Side | None]] = {}
    for side in piece.rates if space.order == math.inf else _paying(piece, space):
        choices.setdefault(side.coordinate, [None] * (space.order == 1)).append(side)
    return [*choices.values()]


def count_of(choices: Sequence[Sequence[object]] | None) -> float:
    return math.inf if choices is None else math.prod(map(len, choices))


def parts_of(piece: ConvexPiece, space: Space) -> list[Polynomial]:
    """Addends whose suprema add up to the piece's. Empty unless two of them are curved."""

    def checked(parts: list[Polynomial] | None) -> list[Polynomial]:
        return parts if parts and sum(not p.is_affine(UNCERTAIN) for p in parts) > 1 else []

    is_box = piece.rates is not None and acts_as_box(piece.rates, space)
    parts = checked(independent_parts(piece.loss, space, () if is_box else space.support.links))
    if parts or not is_box or cost_links(space.support.coordinates_in(piece.loss), space):
        return parts
    return checked(exclusive_parts(piece.loss, space))


def by_modulus(piece: ConvexPiece, space: Space) -> LipschitzPiece | None:
    """Theorem 6.3, with a caveat where it only gives a bound. None where it does not apply."""
    if space.order != 1 or piece.rates is None:
        return None
    if has_second_stage(piece.loss) and any(r.constant == math.inf for r in piece.rates.values()):
        return None  # which `modulus` takes minutes to find out for a large stage
    try:
        steepness, is_least = modulus(piece.loss, space)
    except NotLipschitz:
        return None
    if any(flaw(own.rate, CONVEX, DECISION, space.decisions) for own in steepness):
        return None
    is_exact = is_least and _is_unconfined(piece, space)
    why = None if is_exact else caveat(functions_of_xi(piece.loss)[-1], is_least, space)
    return LipschitzPiece(piece.loss, steepness, why)


def _routed(summand: Summand, bare: ConvexPiece, space: Space) -> Summand:
    atoms = [function.atom for function in functions_of_xi(bare.loss)]
    rows = sum(len(a.stage.family.is_equality) for a in atoms if isinstance(a, RightHandRecourse))
    is_listable = is_polyhedral(bare.loss) or flaw(bare.loss, CONVEX, UNCERTAIN, space.region)
    is_small = is_listable and 0 < rows <= _SMALL_STAGE
    if is_small:
        with trial(FEW_PIECES if len(atoms) == 1 else handful(bare.loss)):
            return listed(summand, bare, space)
    piece = _with_rates(bare, space)
    summand, choices = summand.replacing({bare: [piece]}), corners(piece, space)
    if space.order == 1 and choices == []:
        return summand.replacing({piece: [LipschitzPiece(piece.loss, piece.steepness)]})
    found = by_modulus(piece, space) if choices is None and _is_unconfined(piece, space) else None
    if found and not found.caveat:
        return summand.replacing({piece: [found]})
    most_rows = _SMALL_STAGE if count_of(choices) <= _FEW_CORNERS else _LARGE_STAGE
    if is_listable and rows <= most_rows and not parts_of(piece, space):
        with trial(FEW_PIECES):
            return listed(summand, piece, space)
    return summand


def _piece(loss: Polynomial, space: Space) -> Piece:
    return ConcavePiece(loss) if loss.is_affine(UNCERTAIN) else classified(loss, space, False)


def _with_rates(piece: ConvexPiece, space: Space) -> ConvexPiece:
    if flaw(piece.loss, CONVEX, UNCERTAIN, space.region):
        return piece
    rates = rising_rates(piece.loss, space)
    is_known = is_polyhedral(piece.loss) or all(
        rate.constant < math.inf for side, rate in rates.items() if is_open(side, space)
    )
    if space.order != 1 or not is_known or not acts_as_box(rates, space):
        return replace(piece, rates=rates)
    steepness = (axis_steepness(s, rate, space) for s, rate in rates.items() if is_open(s, space))
    return replace(piece, rates=rates, steepness=(*steepness,))


def _paying(piece: ConvexPiece, space: Space) -> list[Side]:
    """The bounds that a move may pay for. The open sides keep the price up."""
    assert piece.rates is not None
    span, scale = space.decisions.range, space.norm.scale
    least = max((span(own.rate).low for own in piece.steepness), default=0.0)
    bounded = ((side, rate) for side, rate in piece.rates.items() if not is_open(side, space))
    return [side for side, rate in bounded if span(rate).high > least * scale[side.coordinate]]


def _is_unconfined(piece: ConvexPiece, space: Space) -> bool:
    """Whether the support is open wherever the loss may rise."""
    if space.support.is_whole_space or piece.rates is None:
        return space.support.is_whole_space
    return acts_as_box(piece.rates, space) and all(is_open(side, space) for side in piece.rates)
