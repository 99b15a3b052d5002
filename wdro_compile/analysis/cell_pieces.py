"""The pieces of a loss that is a maximum of concave functions only cell by cell."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from wdro_compile.algebra.atom import CONCAVE, CONVEX, Application
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.analysis.classification import check_convex_in_decisions, classified
from wdro_compile.analysis.covers import Unbounded, cover_of, first_pieces
from wdro_compile.analysis.kinks import on_cells
from wdro_compile.analysis.products import check_count
from wdro_compile.analysis.quadratics import quadratic_pieces
from wdro_compile.analysis.routes import routed
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.errors import ModelError, with_remedy
from wdro_compile.pieces.convex import ConvexPiece
from wdro_compile.pieces.covered import CellPiece
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.unconfined import UnconfinedPiece
from wdro_compile.transport.space import Space

Domain = tuple[Condition, ...]


def exact_or_covered(loss: Polynomial, space: Space, is_profit: bool) -> list[Piece]:
    """The piece that a loss is, or else a cover of it, where no exact route exists."""
    try:
        piece = classified(loss, space, is_profit)
    except ModelError as error:
        check_convex_in_decisions(loss, space.region, is_profit)
        if pieces := _quadratic(loss, space):
            return pieces
        if flaw(loss, CONVEX, UNCERTAIN, space.region):
            return covered_or_refused(loss, (), space, error)
        if pieces := covered_if_possible(loss, space):
            return pieces
        raise
    if isinstance(piece, LipschitzPiece) and piece.caveat:
        return covered_if_possible(loss, space) or [piece]
    if isinstance(piece, ConvexPiece):  # a search for its worst outcomes is the slower way
        with suppress(ModelError):
            if found := quadratic_pieces(loss, space):
                alone = Summand(tuple(range(len(space.support.variables))), (piece,))
                return _with_fallback(found, routed(alone, space).pieces)
    return [piece]


def _quadratic(loss: Polynomial, space: Space) -> list[Piece]:
    """Its pieces leave the support out. A cover stands by, for where that binds."""
    try:
        pieces = quadratic_pieces(loss, space)
    except ModelError:
        if cover := covered_if_possible(loss, space):
            return cover
        raise
    has_support = pieces and pieces[0].has_support
    return _with_fallback(pieces, covered_if_possible(loss, space) if has_support else ())


def _with_fallback(pieces: Sequence[UnconfinedPiece], fallback: Sequence[Piece]) -> list[Piece]:
    if not fallback:
        return [*pieces]
    return [replace(piece, fallback=() if at else (*fallback,)) for at, piece in enumerate(pieces)]


def between_kinks(
    loss: Polynomial, kinks: list[Application], space: Space, is_profit: bool
) -> list[Piece]:
    """The pieces of a loss on each cell between these kinks."""
    splitter, domains, count = Splitter(space.region), dict[Polynomial, list[Domain]](), 0
    for domain, straight in on_cells(loss, kinks, space.support.region):
        count += 1
        for part in splitter.pieces(straight):
            domains.setdefault(part, []).append(domain)
    pieces: list[Piece] = []
    for part, own in domains.items():
        # What all cells share, such as a CVaR's threshold, holds everywhere.
        for domain in [()] if len(own) == count else own:
            pieces += _on_cell(part, domain, space, is_profit)
            check_count(len(pieces), lambda: "its maxima branch on each cell between its kinks")
    return pieces


def _on_cell(loss: Polynomial, domain: Domain, space: Space, is_profit: bool) -> list[Piece]:
    region = space.region.restricted(domain)
    check_convex_in_decisions(loss, region, is_profit)
    found = flaw(loss, CONCAVE, UNCERTAIN, space.region)
    if found is None:
        return [CellPiece(loss, domain)]
    error = ModelError(
        "what is added to a kink with a weight of either sign must be a maximum of concave pieces.",
        where=found.culprit,
        because=found.because,
        remedy="give this part a term of its own, as the sum of the worst cases is a safe bound",
    )
    return covered_or_refused(loss, domain, space, error)


def covered_or_refused(
    loss: Polynomial, domain: Domain, space: Space, refusal: ModelError
) -> list[Piece]:
    try:
        if pieces := _covered(loss, domain, space):
            return pieces
    except Unbounded as unbounded:
        raise with_remedy(refusal, unbounded.remedy) from None
    except ModelError as error:
        raise error from None
    raise refusal


def covered_if_possible(loss: Polynomial, space: Space) -> list[Piece]:
    with suppress(Unbounded, ModelError):
        return _covered(loss, (), space)
    return []


def _covered(loss: Polynomial, domain: Domain, space: Space) -> list[Piece]:
    cover = cover_of(loss, domain, space)
    return [*first_pieces(cover)] if cover and cover.ridges else []
