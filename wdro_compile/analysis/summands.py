"""Split a loss into summands that are maximised apart (Theorem 6.1), and each into pieces."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

from wdro_compile.algebra.atom import CONCAVE, CONVEX, applied
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, MIXED, UNCERTAIN, Polynomial, product
from wdro_compile.analysis.cell_pieces import between_kinks, covered_or_refused, exact_or_covered
from wdro_compile.analysis.classification import check_convex_in_decisions
from wdro_compile.analysis.enumeration import enumerated, obstacles
from wdro_compile.analysis.kinks import free_kinks
from wdro_compile.analysis.products import advising, multiplied_out
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.errors import ModelError
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.sample import SamplePiece
from wdro_compile.transport.space import Space

Options = list[Polynomial]  # the pieces of one addend
Link = tuple[int, ...]  # coordinates that must move together


def summands(loss: Polynomial, space: Space, is_profit: bool) -> tuple[Summand, ...]:
    """The summands of a loss in a ball of positive radius."""
    with advising(partial(_fewer_pieces, space)):
        found = _split(loss, space, is_profit)
    return tuple(enumerated(summand, space) for summand in found)


def _fewer_pieces(space: Space) -> str:
    if obstacles(range(len(space.support.variables)), space):
        return "give parts of the sum terms of their own, whose sum is a safe bound"
    return (
        "write the sum as one wd.recourse, with a decision that bounds each maximum from above: "
        "solve() generates only the pieces of it that it needs"
    )


def _split(loss: Polynomial, space: Space, is_profit: bool) -> list[Summand]:
    splitter = Splitter(space.region)
    groups = loss.grouped(UNCERTAIN)
    addends = [splitter.options(active, scale) for active, scale in groups.items()]
    wholes = [product(active) * scale for active, scale in groups.items()]
    links = [space.support.coordinates_in(product(active)) for active in groups]
    found = []
    for coordinates, members in _partition(addends, links, space):
        whole = Polynomial.sum(wholes[at] for at in members)
        if kinks := free_kinks(whole, space.region):
            found.append(Summand(coordinates, (*between_kinks(whole, kinks, space, is_profit),)))
            continue
        maxima = [links[at] for at in members if len(addends[at]) > 1]
        reason = partial(_coupling, maxima, links, space)
        peeled = splitter.peeled(whole, reason)
        losses = splitter.tidied(peeled or multiplied_out([addends[at] for at in members], reason))
        pieces = [
            p for part in losses for p in exact_or_covered(part, coordinates, space, is_profit)
        ]
        # A piece that is −∞ on the whole support is never the largest.
        alive = [
            p
            for p in pieces
            if p.loss.is_affine(UNCERTAIN) or space.region.range(p.loss).high > -math.inf
        ]
        found.append(Summand(coordinates, tuple(alive or pieces)))
    return found


def sample_summands(loss: Polynomial, space: Space, is_profit: bool) -> tuple[Summand, ...]:
    """The summands of a sample average. Nothing moves, so every addend can stand alone."""
    if flaw(loss, CONVEX, DECISION, space.region):
        maxima = [Splitter(space.region).pieces(loss)]
        for piece in maxima[0]:
            check_convex_in_decisions(piece, space.region, is_profit)
    else:
        maxima, rest = [], []
        for active, scale in loss.grouped(DECISION).items():
            found = applied(active[0], Maximum) if active and active[0].roles == MIXED else None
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


def _partition(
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
    component = _components(size, [*links, *space.support.links, *space.norm.links()])

    # Splitting pays only where it avoids a product of pieces, or parts a convex from a concave one.
    # All else joins one summand.
    own_summands: dict[int, int] = {}
    for at in curved:
        if len(addends[at]) != 1 or flaw(addends[at][0], CONCAVE, UNCERTAIN, space.region):
            own_summands.setdefault(component[links[at][0]], len(own_summands))
    has_concave = any(component[links[at][0]] not in own_summands for at in curved)
    common = len(own_summands) if has_concave else 0
    summand_of = [own_summands.get(label, common) for label in component]
    parts: list[tuple[list[int], list[int]]] = [([], []) for _ in range(max(summand_of) + 1)]
    for coordinate, summand in enumerate(summand_of):
        parts[summand][0].append(coordinate)
    for at, link in enumerate(links):
        parts[summand_of[link[0]] if link else common][1].append(at)
    return [(tuple(coordinates), members) for coordinates, members in parts]


def _components(size: int, links: Iterable[Link]) -> list[int]:
    """For each coordinate, a label of the group that chains of links join it to."""
    import networkx as nx

    groups: nx.utils.UnionFind[int] = nx.utils.UnionFind()
    for link in links:
        groups.union(*link)
    return [groups[coordinate] for coordinate in range(size)]


def _coupling(maxima: Sequence[Link], links: Sequence[Link], space: Space) -> str:
    """What keeps these maxima in one summand."""
    if len(maxima) < 2:
        return "one maximum holds them all"

    def count(extra: Sequence[Link]) -> int:
        component = _components(len(space.support.variables), [*links, *extra])
        return len({component[link[0]] for link in maxima})

    causes = []
    alone = count([])
    if alone < len(maxima):
        uses = [j for link in links for j in link if len(link) > 1 or link in maxima]
        shared = space.support.variables[max(set(uses), key=uses.count)]
        causes.append(f"the uncertain symbols that they share, such as `{shared}`")
    linked = zip(space.support.region.conditions, space.support.links, strict=True)
    joining = (condition for condition, link in linked if len(link) > 1)
    if count(space.support.links) < alone:
        causes.append(f"the support, as in `{next(joining).source}`")
    if count(space.norm.links()) < alone:
        causes.append("the norm, which is not a sum over them as the 1-norm or a BlockNorm is")
    if space.order != 1:
        causes.append(f"the ball's order {space.order:g}")
    listed = ", and by ".join(causes) or "the support and the norm together"
    return f"{len(maxima)} maxima are coupled by {listed}"
