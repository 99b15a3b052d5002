"""Split a loss into summands that are maximised apart (Theorem 6.1), and each into pieces."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from wdro_compile.algebra.atom import CONCAVE, CONVEX, applied
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial, product
from wdro_compile.analysis.cell_pieces import between_kinks, covered_or_refused, exact_or_covered
from wdro_compile.analysis.classification import check_convex_in_decisions
from wdro_compile.analysis.enumeration import listing
from wdro_compile.analysis.kinks import free_kinks
from wdro_compile.analysis.products import TooManyPieces, advising, trial
from wdro_compile.analysis.routes import FEW_PIECES, HANDFUL, handful, routed
from wdro_compile.analysis.separability import Link, components, coupling, independent_parts
from wdro_compile.analysis.slopes import has_second_stage, has_separation, is_polyhedral
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.registry import gathered
from wdro_compile.errors import ModelError
from wdro_compile.pieces.closed import SumPiece
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.convex import ConvexPiece
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.sample import SamplePiece
from wdro_compile.transport.space import Space

Options = list[Polynomial]  # the pieces of one addend

OWN_TERMS = "give parts of the sum terms of their own, whose sum is a safe bound"


def summands(loss: Polynomial, space: Space, is_profit: bool) -> tuple[Summand, ...]:
    """The summands of a loss in a ball of positive radius."""
    splitter, groups, addends = Splitter(space.region), loss.grouped(UNCERTAIN), list[Options]()
    for active, scale in groups.items():
        addends.append([])  # which stands for many
        with trial(HANDFUL):
            addends[-1] = splitter.options(active, scale)
    wholes = [product(active) * scale for active, scale in groups.items()]
    links = [space.support.coordinates_in(product(active)) for active in groups]
    found = (
        summand_of(Polynomial.sum(wholes[at] for at in members), own, space, is_profit, splitter)
        for own, members in partition(addends, links, space)
    )
    return tuple(part for summand in found for part in _averaged_apart(summand, space))


def _averaged_apart(summand: Summand, space: Space) -> tuple[Summand, ...]:
    """A sum of maxima that its modulus closes is a sample average, which solves faster in parts."""
    piece, *others = summand.pieces or (None,)
    if others or type(piece) is not LipschitzPiece or not is_polyhedral(piece.loss):
        return (summand,)
    parts = sample_summands(piece.loss, space, is_profit=False)
    modulus = replace(summand, pieces=(replace(piece, loss=Polynomial({})),))
    return (modulus, *parts) if len(parts) > 1 else (summand,)


def summand_of(
    loss: Polynomial, coordinates: Link, space: Space, is_profit: bool, splitter: Splitter
) -> Summand:
    """Some losses have cells only once they are taken apart, or their second stages listed."""
    if free_kinks(loss, space.region):
        with trial(FEW_PIECES):
            return _listed_first(loss, coordinates, space, is_profit, splitter)
        if apart := _taken_apart(loss, coordinates, space, is_profit, splitter):
            return apart
    return _listed_first(loss, coordinates, space, is_profit, splitter)


def _listed_first(
    loss: Polynomial, coordinates: Link, space: Space, is_profit: bool, splitter: Splitter
) -> Summand:
    try:
        return _as_it_stands(loss, coordinates, space, is_profit, splitter)
    except ModelError as error:
        if isinstance(error, TooManyPieces) or not has_second_stage(loss):
            raise
        try:
            losses, requirements = listing(loss, space.region, partial(coupling, loss, space))
            parts = [_as_it_stands(own, coordinates, space, is_profit, splitter) for own in losses]
        except TooManyPieces:
            raise
        except ModelError:
            raise error from None
    pieces = tuple(piece for part in parts for piece in part.pieces)
    return Summand(coordinates, pieces, tuple(requirements))


def _taken_apart(
    loss: Polynomial, coordinates: Link, space: Space, is_profit: bool, splitter: Splitter
) -> Summand | None:
    """Inside a CVaR, a sum over underlyings that nothing else ties together needs no product."""
    pieces: list[Piece] = []
    options = _outer_options(loss, space) if space.order == 1 else []
    for option in options:
        if option.is_affine(UNCERTAIN):
            pieces += exact_or_covered(option, space, is_profit)
            continue
        parts = independent_parts(option, space, space.support.links)
        if len(parts) < 2:
            return None
        places = map(space.support.coordinates_in, parts)
        addends = tuple(
            _listed_first(part, own, space, is_profit, splitter)
            for part, own in zip(parts, places, strict=True)
        )
        if any(p.overestimates or not p.has_conjugate for own in addends for p in own.pieces):
            return None
        pieces.append(SumPiece(option, addends))
    return Summand(coordinates, tuple(pieces)) if pieces else None


def _as_it_stands(
    loss: Polynomial, coordinates: Link, space: Space, is_profit: bool, splitter: Splitter
) -> Summand:
    if kinks := free_kinks(loss, space.region):
        with advising(lambda: OWN_TERMS):
            return Summand(coordinates, (*between_kinks(loss, kinks, space, is_profit),))
    pieces = _pieces(loss, coordinates, space, is_profit, splitter)
    # A piece that is −∞ on the whole support is never the largest.
    alive = [
        p
        for p in pieces
        if p.loss.is_affine(UNCERTAIN) or space.region.range(p.loss).high > -math.inf
    ]
    return routed(Summand(coordinates, tuple(alive or pieces)), space)


def _pieces(
    loss: Polynomial, coordinates: Link, space: Space, is_profit: bool, splitter: Splitter
) -> list[Piece]:
    """Multiply a loss out if that gives few pieces, and else keep it whole if it can be."""
    region, losses = space.region, None
    with trial(handful(loss)):
        losses = splitter.pieces(loss)
    if losses is None and (outer := _outer_options(loss, space)):
        return [p for part in outer for p in _pieces(part, coordinates, space, is_profit, splitter)]
    if losses is None and not flaw(loss, CONVEX, DECISION, region):
        is_served = is_polyhedral(loss) or space.order == 1 or has_separation(loss, space)
        if is_served and not flaw(loss, CONVEX, UNCERTAIN, region):
            return exact_or_covered(loss, space, is_profit)
        with trial():
            losses = splitter.pieces(loss)
        if losses is None and _adds_concave_options(loss, splitter):
            return [ConvexPiece(loss)]
    if losses is None:
        with advising(lambda: OWN_TERMS):
            losses = splitter.pieces(loss, partial(coupling, loss, space))
    return [p for part in splitter.tidied(losses) for p in exact_or_covered(part, space, is_profit)]


def _outer_options(loss: Polynomial, space: Space) -> list[Polynomial]:
    """The loss with each argument in the place of its one maximum, such as a CVaR's."""
    groups = loss.grouped(UNCERTAIN)
    (active, *others) = [a for a in groups if not product(a).is_affine(UNCERTAIN)]
    found = None if others or len(active) > 1 else applied(active[0], Maximum)
    if found is None or space.region.sign(scale := groups[active]) <= 0:
        return []
    rest = loss - scale * product(active)
    return [gathered(rest + scale * argument, space.region) for argument in found[1]]


def _adds_concave_options(loss: Polynomial, splitter: Splitter) -> bool:
    with trial():
        options = (o for group in loss.grouped(UNCERTAIN).items() for o in splitter.options(*group))
        return not any(flaw(option, CONCAVE, UNCERTAIN, splitter.region) for option in options)
    return False


def sample_summands(loss: Polynomial, space: Space, is_profit: bool) -> tuple[Summand, ...]:
    """The summands of a sample average. Nothing moves, so every addend can stand alone."""
    if flaw(loss, CONVEX, DECISION, space.region):
        maxima = [Splitter(space.region).pieces(loss)]
        for piece in maxima[0]:
            check_convex_in_decisions(piece, space.region, is_profit)
    else:
        maxima, rest = [], []
        for active, scale in loss.grouped(DECISION).items():
            found = applied(active[0], Maximum) if active and active[0].roles & ~DECISION else None
            if found:
                maxima.append([scale * argument for argument in found[1]])
            else:
                rest.append(scale * product(active))
        first, *others = maxima or [[Polynomial({})]]
        maxima = [[piece + Polynomial.sum(rest) for piece in first], *others]
    return tuple(Summand((), tuple(map(SamplePiece, pieces))) for pieces in maxima)


def outcome_summand(loss: Polynomial, space: Space, radius: float) -> Summand:
    """The pieces of a function that is to be bounded at every outcome."""
    if not radius and not flaw(loss, CONVEX, DECISION, space.region):
        return Summand((), (SamplePiece(loss),))
    coordinates, pieces = tuple(range(len(space.support.variables))), list[Piece]()
    if radius and (kinks := free_kinks(loss, space.region)):
        return Summand(coordinates, (*between_kinks(loss, kinks, space, is_profit=False),))
    for part in Splitter(space.region).pieces(loss):
        check_convex_in_decisions(part, space.region, is_profit=False)
        if radius and (found := flaw(part, CONCAVE, UNCERTAIN, space.region)):
            refusal = ModelError(
                "a relation that must always hold is not concave in the uncertain quantities.",
                where=found.culprit,
                because="its smaller side minus its larger must be a maximum of concave functions",
                remedy="bound a convex function by wd.Max of its chords over the support, which is "
                "safe, or write z**2 <= t**2 as abs(z) <= t",
            )
            pieces += covered_or_refused(part, (), space, refusal)
        else:
            pieces.append(ConcavePiece(part) if radius else SamplePiece(part))
    return Summand(coordinates, tuple(pieces))


def partition(
    addends: Sequence[Options], links: Sequence[Link], space: Space
) -> list[tuple[Link, list[int]]]:
    """The coordinates and the addends of each summand."""
    size = len(space.support.variables)
    curved = [
        at
        for at, options in enumerate(addends)
        if len(options) != 1 or not options[0].is_affine(UNCERTAIN)
    ]
    if space.order != 1 or len(curved) < 2:
        return [(tuple(range(size)), list(range(len(addends))))]
    component = components(size, [*links, *space.support.links, *space.norm.links()])

    # Splitting pays only where it avoids a product of pieces, or parts a convex from a concave one.
    # All else joins one summand.
    own_summands: dict[int, int] = {}
    for at in curved:
        if len(addends[at]) != 1 or flaw(addends[at][0], CONCAVE, UNCERTAIN, space.region):
            own_summands.setdefault(component[links[at][0]], len(own_summands))
    has_concave = any(component[links[at][0]] not in own_summands for at in curved)
    common = len(own_summands) if has_concave else 0
    numbers = [own_summands.get(label, common) for label in component]
    parts: list[tuple[list[int], list[int]]] = [([], []) for _ in range(max(numbers) + 1)]
    for coordinate, summand in enumerate(numbers):
        parts[summand][0].append(coordinate)
    for at, link in enumerate(links):
        parts[numbers[link[0]] if link else common][1].append(at)
    return [(tuple(coordinates), members) for coordinates, members in parts]
