"""Recognise a loss that is quadratic in ξ, or in positive parts of it, in a ball of order 2."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.atom import CONVEX, Application, applied
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Factor,
    Monomial,
    Polynomial,
    product,
)
from wdro_compile.analysis.products import check_count
from wdro_compile.analysis.separability import components
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.norm import PNorm
from wdro_compile.atoms.quadratic import Product, SumOfSquares, squared_parts
from wdro_compile.atoms.quadratic_terms import separated
from wdro_compile.atoms.registry import gathered
from wdro_compile.errors import ModelError
from wdro_compile.pieces.quadratic import Group, QuadraticPiece, Root
from wdro_compile.pieces.square import SquarePiece
from wdro_compile.pieces.unconfined import UnconfinedPiece
from wdro_compile.tolerances import SOLVER_ACCURACY
from wdro_compile.transport.space import Space

Slope = dict[int, Polynomial]  # by the norm's own coordinates

_ZERO, _ONE = Polynomial({}), Polynomial.of(1.0)


class _NotQuadratic(Exception):
    pass


class _Term(NamedTuple):
    """weight·left·right, of affine forms. A positive number goes inside a square."""

    weight: Polynomial
    left: Polynomial
    right: Polynomial
    is_one_sided: bool = False

    @property
    def is_root(self) -> bool:
        return self.weight == _ONE and self.left == self.right


def quadratic_pieces(loss: Polynomial, space: Space) -> list[UnconfinedPiece]:
    """Pieces whose maximum is a loss that is convex in the decisions. None unless it is quadratic.

    Raises:
        ModelError: It is, but the ball's norm has no exact program for it.
    """
    for spelling in dict.fromkeys((loss, separated(loss))) if space.order == 2 else ():
        try:
            return [*_pieces(spelling, space)]
        except _NotQuadratic:
            continue
    return []


def _pieces(loss: Polynomial, space: Space) -> Iterator[UnconfinedPiece]:
    groups = loss.grouped(UNCERTAIN)
    curved = {a: scale for a, scale in groups.items() if not product(a).is_affine(UNCERTAIN)}
    affine = Polynomial.sum(product(a) * scale for a, scale in groups.items() if a not in curved)
    choices = [own for a, scale in curved.items() for own in _choices(a, scale, space)]
    if not curved or not all(_is_flat(entry) for entry in space.slope(affine).values()):
        raise _NotQuadratic
    check_count(count := math.prod(map(len, choices)), lambda: "it adds up squares of maxima")
    culprit = next(iter(curved))
    for chosen in itertools.product(*choices):
        terms = [term for term in chosen if term.left.roles & UNCERTAIN]
        rest = affine + _total(term for term in chosen if not term.left.roles & UNCERTAIN)
        whole = loss if count == 1 else rest + _total(terms)
        name = culprit[0] if len(culprit) == 1 else product(culprit)
        yield from _Reading(whole, name, space).pieces(terms, rest)


def _choices(active: Monomial, scale: Polynomial, space: Space) -> Iterator[list[_Term]]:
    """For each product in an addend, the terms that it is the largest of."""
    if not isinstance(first := active[0], Application):
        pairs = [tuple(map(Polynomial.of, active))]
    elif len(active) > 1:
        raise _NotQuadratic
    else:
        found = applied(first, Product)
        pairs = [found[1]] if found else [(z, z) for z in _roots(first)]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise _NotQuadratic
    for left, right in pairs:
        if left == right and scale.is_constant and scale.constant > 0:
            yield _squares(left, math.sqrt(scale.constant), space)
            continue
        # A weight may stand for its epigraph only where the loss rises with it everywhere.
        is_safe = _is_flat(scale) or (
            left == right and not flaw(scale, CONVEX, DECISION, space.decisions)
        )
        slopes = (entry for z in (left, right) for entry in space.slope(z).values())
        is_plain = all(z.is_affine(UNCERTAIN) and not z.roles & DECISION for z in (left, right))
        if not (is_safe and is_plain and all(entry.is_constant for entry in slopes)):
            raise _NotQuadratic
        yield [_Term(scale, left, right)]


def _roots(factor: Factor) -> Iterator[Polynomial]:
    """What a sum of squares squares. The square of a Euclidean norm is such a sum too."""
    for base in squared_parts(factor):
        scale, inner = base.single() or (0.0, None)
        found = applied(inner, PNorm) if inner else None
        yield from (scale * z for z in found[1]) if found and found[0].p == 2 else [base]


def _squares(base: Polynomial, factor: float, space: Space) -> list[_Term]:
    """The square of a maximum that is never negative is the largest square of a positive part."""
    if base.is_affine(UNCERTAIN) and base.is_affine(DECISION):
        return [_Term(_ONE, factor * base, factor * base)]
    sign = space.region.sign(base)
    options = Splitter(space.region).pieces(sign * factor * base) if sign else []
    options = [z for z in options if not z.is_constant or z.constant > 0]
    for z in options:
        is_flat = z.is_affine(UNCERTAIN) and all(map(_is_flat, space.slope(z).values()))
        if not is_flat or flaw(z, CONVEX, DECISION, space.decisions):
            raise _NotQuadratic
    if not options:
        raise _NotQuadratic
    return [_Term(_ONE, z, z, is_one_sided=True) for z in options]


def _total(terms: Iterable[_Term]) -> Polynomial:
    """The sum, with one atom for the squares of each weight."""
    squares, parts = defaultdict[Polynomial, list[Polynomial]](list), []
    for weight, left, right, is_one_sided in terms:
        if left == right:
            squares[weight].append(maximum([_ZERO, left]) if is_one_sided else left)
        else:
            parts.append(weight * Product().of([left, right]))
    return Polynomial.sum([*parts, *(w * SumOfSquares().of(z) for w, z in squares.items())])


def _merged(terms: Sequence[_Term]) -> list[_Term]:
    """With b·z₊² + h·(−z)₊² as h·z² + (b − h)·z₊², for b ≥ h. That has one kink, not two."""
    found = [term for term in terms if not term.is_one_sided]
    weights: dict[Polynomial, list[float]] = {}
    for z in (term.left for term in terms if term.is_one_sided):
        base = next((known for known in weights if z.ratio_to(known) and _is_flat(z)), z)
        ratio = z.ratio_to(base) or 1.0
        weights.setdefault(base, [0.0, 0.0])[ratio < 0] += ratio**2
    for base, (up, down) in weights.items():
        both, one = math.sqrt(min(up, down)) * base, math.sqrt(abs(up - down)) * base
        one = one if up > down else -one
        found += [t for t in (_Term(_ONE, both, both), _Term(_ONE, one, one, True)) if t.left]
    return found


def _is_flat(form: Polynomial) -> bool:
    return form.is_affine(DECISION)


class _Reading:
    def __init__(self, loss: Polynomial, culprit: object, space: Space) -> None:
        self._loss, self._culprit, self._space = loss, culprit, space
        self._has_support = not space.support.is_whole_space

    def pieces(self, terms: Sequence[_Term], affine: Polynomial) -> Sequence[UnconfinedPiece]:
        if squares := self._as_squares(terms, affine):
            return squares
        terms, norm = _merged(terms), self._space.norm
        forms = {z for term in terms for z in (term.left, term.right)} | {affine}
        slopes = {form: self._slope(form) for form in forms}
        blocks = defaultdict[int, set[int]](set)
        for j in (j for slope in slopes.values() for j in slope):
            blocks[norm.block_of[j]].add(j)
        is_round = all(len(own) == 1 or norm.blocks[at].p == 2 for at, own in blocks.items())
        # Under a sum of norms, a convex function gains most by moving within one of them.
        is_convex = len(blocks) < 2 or all(
            term.left == term.right and self._space.decisions.sign(term.weight) > 0
            for term in terms
        )
        if not (is_round and is_convex):
            raise ModelError(
                "a quadratic in several directions has no exact program in this ball's norm.",
                where=self._culprit,
                because="its worst case is known in the 2-norm, and in the 1-norm if it is convex",
                remedy="use norm=2; that ball contains the 1-norm's, and with √n times the radius "
                "the ∞-norm's in n coordinates",
            )
        by_block = [
            {form: {j: a for j, a in slope.items() if j in own} for form, slope in slopes.items()}
            for _, own in sorted(blocks.items()) or [(0, set[int]())]
        ]
        return [self._quadratic(terms, affine, own) for own in by_block]

    def _slope(self, form: Polynomial) -> Slope:
        blocks = self._space.norm.dual_blocks(self._space.slope(form), Polynomial.sum)
        return {j: entry for _, entries in blocks for j, entry in entries.items() if entry}

    def _as_squares(self, terms: Sequence[_Term], rest: Polynomial) -> list[SquarePiece]:
        """Squares of multiples of one form, which have a program in any norm."""
        if not terms or not all(term.is_root for term in terms):
            return []
        root, up, down = terms[0].left, 0.0, 0.0
        for term in terms:
            if not (ratio := term.left.ratio_to(root)) or not (_is_flat(root) or ratio > 0):
                return []
            up += ratio**2 * (ratio > 0 or not term.is_one_sided)
            down += ratio**2 * (ratio < 0 or not term.is_one_sided)
        if up == down:
            root, rest = _completed(math.sqrt(up) * root, rest, self._space)
            sides = [(self._loss, root)]
        else:
            roots = [z for z in (math.sqrt(up) * root, -math.sqrt(down) * root) if z]
            sides = [(rest + _total([_Term(_ONE, z, z, True)]), z) for z in roots]
        if rest.roles & UNCERTAIN or flaw(rest, CONVEX, DECISION, self._space.region):
            return []
        return [
            SquarePiece(
                loss, z, rest, up != down, culprit=self._culprit, has_support=self._has_support
            )
            for loss, z in sides
        ]

    def _quadratic(
        self, terms: Sequence[_Term], affine: Polynomial, slopes: dict[Polynomial, Slope]
    ) -> QuadraticPiece:
        links = [(*slopes[term.left], *slopes[term.right]) for term in terms]
        label = components(len(self._space.support.variables), filter(None, links))
        places, members = defaultdict[int, list[int]](list), defaultdict[int, list[_Term]](list)
        for j in sorted({*slopes[affine], *itertools.chain(*links)}):
            places[label[j]].append(j)
        for term, link in zip(terms, links, strict=True):
            members[label[link[0]] if link else -1].append(term)
        groups, staying = [], members[-1]
        for key, coordinates in places.items():
            group, plain = _group(coordinates, members[key], slopes, slopes[affine])
            groups.append(group)
            staying += plain
        if flaw(rest := affine + _total(staying), CONVEX, DECISION, self._space.region):
            raise _NotQuadratic
        is_exact = all(map(_is_concave_where_finite, groups))
        why = (
            f"`{self._culprit}` is one of several squares of positive parts that share uncertain "
            "quantities, and the price of transport is set as if all could be positive at once"
        )
        return QuadraticPiece(
            self._loss,
            tuple(groups),
            rest,
            culprit=self._culprit,
            has_support=self._has_support,
            flaw=None if is_exact else why,
        )


def _completed(root: Polynomial, rest: Polynomial, space: Space) -> tuple[Polynomial, Polynomial]:
    """Complete the square, where what is left runs along the root."""
    if not rest.roles & UNCERTAIN:
        return root, rest
    j, lead = next(iter(space.slope(root).items()))
    along = space.slope(rest).get(j, _ZERO)
    if lead.is_constant:
        shift = along * (0.5 / lead.constant)
    else:
        shift = Polynomial.of((along.ratio_to(lead) or 0.0) / 2)
    return root + shift, gathered(
        rest - 2 * shift * root - SumOfSquares().of([shift]), space.region
    )


def _group(
    coordinates: list[int], terms: list[_Term], slopes: dict[Polynomial, Slope], linear: Slope
) -> tuple[Group, list[_Term]]:
    """The group, and those of its terms that are not its roots."""
    varies = any(not a.is_constant for term in terms for a in slopes[term.left].values())
    are_squares = all(term.is_root for term in terms) and linear.keys().isdisjoint(coordinates)
    roots, plain, size = [], [], len(coordinates)
    curvature = defaultdict[Monomial, Floats](lambda: np.zeros((size, size)))
    loadings = defaultdict[Polynomial, Floats](lambda: np.zeros(size))
    for term in terms:
        left, right = ([slopes[z].get(j, _ZERO) for j in coordinates] for z in term[1:3])
        if term.is_one_sided or are_squares or (varies and term.is_root):
            roots.append(Root(term.left, tuple(left), term.is_one_sided))
            continue
        plain.append(term)
        a, b = (np.array([entry.constant for entry in side]) / 2 for side in (left, right))
        for monomial, coefficient in term.weight.terms.items():
            curvature[monomial] += 2 * coefficient * (np.outer(a, b) + np.outer(b, a))
        loadings[term.weight * term.left] += b
        loadings[term.weight * term.right] += a
    for at, j in enumerate(coordinates):
        if j in linear:
            loadings[linear[j]][at] += 0.5
    matrix = np.reshape([*loadings.values()], (-1, size)).T
    return Group(tuple(coordinates), tuple(roots), dict(curvature), (*loadings,), matrix), plain


def _is_concave_where_finite(group: Group) -> bool:
    """Whether some top eigenvector raises all the positive parts, so that no lower price is finite.

    The supremum over the step and the least over the lifts may then be swapped.
    """
    is_one_sided = np.array([root.is_one_sided for root in group.roots], bool)
    if is_one_sided.sum() < 2 or not group.is_fixed:
        return bool(is_one_sided.sum() < 2)
    curvature, slopes = group.numbers(lambda entry: entry.constant)
    rises = slopes[is_one_sided] @ np.linalg.eigh(curvature + slopes.T @ slopes)[1][:, -1]
    return bool(min(rises.max(), -rises.min()) <= SOLVER_ACCURACY * np.abs(rises).max())
