"""Find the linear form through which many discrete coordinates enter a piece."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, Application, applied
from wdro_compile.algebra.curvature import flaw, monotonicity
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Factor, Polynomial, Variable
from wdro_compile.algebra.polynomial import product as product_of
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.quadratic import Product
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Piece
from wdro_compile.pieces.worst_changes import Allowance, WorstChanges
from wdro_compile.transport.discrete import FiniteSet
from wdro_compile.transport.space import Space

_MOST_COUNTS = 500  # combinations of numbers of changes, where the costs differ


class NoSingleForm(Exception):
    """The discrete coordinates have to be listed."""


def sortable(loss: Polynomial, sets: Sequence[FiniteSet], space: Space) -> list[FiniteSet]:
    """Those whose changes all cost the same, and that multiply nothing but listed ones."""
    found = {j: at for at, own in enumerate(sets) if _cost(own, space) for j in own.coordinates}
    pairs = [*_products(loss, space)]
    while counts := Counter(found[j] for pair in pairs for j in pair if j in found):
        listed = sets[counts.most_common(1)[0][0]].coordinates
        found = {j: at for j, at in found.items() if j not in listed}
        pairs = [pair for pair in pairs if pair.isdisjoint(listed)]
    return [sets[at] for at in dict.fromkeys(found.values())]


def _products(loss: Polynomial, space: Space) -> Iterator[set[int]]:
    """The pairs of coordinates that multiply each other. A fixed one is no coordinate here."""
    factors = loss.descendants()
    groups = [[*map(Polynomial.of, m)] for part in _holders(loss) for m in part.terms if len(m) > 1]
    groups += [[*found[1]] for factor in factors if (found := applied(factor, Product))]
    for group in groups:
        for sides in itertools.combinations(map(space.support.coordinates_in, group), 2):
            yield from map(set, itertools.product(*sides))


def _holders(loss: Polynomial) -> list[Polynomial]:
    return [loss, *(argument for factor in loss.descendants() for argument in factor.arguments)]


def _cost(own: FiniteSet, space: Space) -> float | None:
    """That of a change, if it is the same between any two values."""
    norm, first = space.norm, own.coordinates[0]
    if any(len(norm.blocks[norm.block_of[j]].coordinates) > 1 for j in own.coordinates):
        return None
    if len(own.coordinates) == 1 and first in space.discrete.costs:
        return space.discrete.costs[first]
    length = space.metric.on(own.coordinates)
    lengths = [length(own.values[at + 1 :] - row) for at, row in enumerate(own.values)]
    distinct = np.unique(np.concatenate(lengths))
    return float(distinct[0]) if len(distinct) == 1 else None


def with_worst_changes(
    piece: Piece, data: Mapping[Factor, int], sets: Sequence[FiniteSet], space: Space
) -> list[tuple[Piece, WorstChanges | None]]:
    """The piece at each end of its form's range, for each number of changes.

    Args:
        data: The factors that stand in the piece for the coordinates of the sets.
    """
    if data.keys().isdisjoint(piece.loss.descendants()):
        return [(piece, None)]
    forms = [form for holder in _holders(piece.loss) if (form := _linear_part(holder, data))]
    slopes = _slopes(forms[0], data)
    if type(piece) not in (ConcavePiece, LipschitzPiece) or piece.conditions:
        raise NoSingleForm
    rise = Variable(sp.Dummy("rise", real=True), DECISION)
    shifted = _shifted(piece.loss, forms[0], Polynomial.of(rise), data)
    trend = _trend(shifted, rise, space.region)
    is_additive = not any(
        rise in Polynomial.of(f).variables() for f in shifted.factors() if f != rise
    )
    for monomial in (m for part in _holders(shifted) for m in part.terms):
        holds_rise = rise in product_of(monomial).variables()
        is_moving = [bool(factor.roles & UNCERTAIN) for factor in monomial]
        is_inside = type(piece) is LipschitzPiece and all(
            not moves or rise in Polynomial.of(f).variables()
            for f, moves in zip(monomial, is_moving, strict=True)
        )
        if holds_rise and any(is_moving) and not is_inside:
            raise NoSingleForm
    if flaw(shifted, CONVEX, DECISION, space.region):
        raise NoSingleForm

    groups: dict[float, list[FiniteSet]] = {}
    for own in sets:
        if not slopes.keys().isdisjoint(own.coordinates):
            groups.setdefault(_cost(own, space) or 0.0, []).append(own)
    counts: list[Sequence[int | None]] = [range(len(own) + 1) for own in groups.values()]
    is_many = math.prod(map(len, counts)) > _MOST_COUNTS
    # Counting also tells which samples change in a worst case, where the price leaves a tie.
    if space.order == 1 and is_additive and (is_many or forms[0].roles & DECISION):
        counts = [[None]] * len(groups)
    elif is_many:
        raise NoSingleForm
    found: list[tuple[Piece, WorstChanges | None]] = []
    for sign, chosen in itertools.product(
        [trend] if trend else [1, -1], itertools.product(*counts)
    ):
        own_rise = Variable(sp.Dummy("rise", real=True), DECISION)
        loss = shifted.substituted({rise: sign * Polynomial.of(own_rise)})
        allowances = [Allowance(s, c, k) for (c, s), k in zip(groups.items(), chosen, strict=True)]
        changes = WorstChanges({j: sign * a for j, a in slopes.items()}, own_rise, allowances)
        found.append((replace(piece, loss=loss), changes))
    return found


def _linear_part(polynomial: Polynomial, data: Mapping[Factor, int]) -> Polynomial:
    return Polynomial({m: c for m, c in polynomial.terms.items() if not data.keys().isdisjoint(m)})


def _slopes(form: Polynomial, data: Mapping[Factor, int]) -> dict[int, Polynomial]:
    slopes: dict[int, Polynomial] = {}
    for monomial, coefficient in form.terms.items():
        first = next(at for at, factor in enumerate(monomial) if factor in data)
        slope = Polynomial({monomial[:first] + monomial[first + 1 :]: coefficient})
        is_plain = slope.is_affine(DECISION) and not slope.roles & UNCERTAIN
        if not (is_plain and data.keys().isdisjoint(slope.descendants())):
            raise NoSingleForm
        j = data[monomial[first]]
        slopes[j] = slopes.get(j, Polynomial({})) + slope
    return slopes


def _shifted(
    polynomial: Polynomial, form: Polynomial, rise: Polynomial, data: Mapping[Factor, int]
) -> Polynomial:
    """With form + rise in the place of the form."""

    def image(factor: Factor) -> Polynomial:
        is_holder = not data.keys().isdisjoint(Polynomial.of(factor).descendants())
        if factor in data or not (is_holder and isinstance(factor, Application)):
            return Polynomial.of(factor)
        return factor.atom.of([_shifted(a, form, rise, data) for a in factor.arguments])

    if (ratio := _linear_part(polynomial, data).ratio_to(form)) is None:
        raise NoSingleForm
    return polynomial.replaced(image) + ratio * rise


def _trend(polynomial: Polynomial, rise: Variable, region: Region) -> int:
    """1 or −1 if it provably never falls or never rises with the variable, else 0."""
    trends = set()
    for monomial, coefficient in polynomial.terms.items():
        for at, factor in enumerate(monomial):
            sign = region.sign(Polynomial({monomial[:at] + monomial[at + 1 :]: coefficient}))
            if factor == rise:
                trends.add(sign)
            elif isinstance(factor, Application):
                for own in (a for a in factor.arguments if rise in a.variables()):
                    trends.add(
                        sign * monotonicity(factor.atom, own, region) * _trend(own, rise, region)
                    )
    return trends.pop() if len(trends) == 1 else 0
