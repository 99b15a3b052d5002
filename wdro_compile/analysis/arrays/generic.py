"""The generic entry of a family: one sympy expression that stands for all of its entries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.coordinates import Ball, Coordinates, Differ, require_alike
from wdro_compile.analysis.arrays.forms import (
    SINGLE,
    Family,
    Forms,
    Terms,
    is_decision,
    is_parametric,
    times,
    total,
)
from wdro_compile.analysis.arrays.rewriting import is_homogeneous, with_factors_inside
from wdro_compile.arrays import Integers
from wdro_compile.language.array.blocks import Function, Scalar, TermHead
from wdro_compile.language.array.coefficients import Coefficients, distinct_rows
from wdro_compile.language.array.conversion import number
from wdro_compile.language.array.substitution import descendants, is_opaque
from wdro_compile.language.terms import Ambiguity, Term

_SPARSE = 3  # times the coordinates of its widest entry, that a family may have in all


class TermFamily(NamedTuple):
    """The entries that a generic term stands for, and the coordinates that differ among them."""

    family: Family
    coordinates: Mapping[int, Integers]


class _Slots(NamedTuple):
    """The summands of the generic entries: a form times some factors each.

    Attributes:
        places: For each, which of the expressions that are read together it belongs to.
        factors: By entry and slot, its factors as numbers of the coefficients' blocks.
        of_terms: The slot of each term.
    """

    places: Integers
    factors: Integers
    of_terms: Integers


class GenericReader:
    """
    Args:
        tiles_terms: Whether an array of terms on this ball is to be one family.

    Attributes:
        terms: Those that stand for more than one entry.
    """

    def __init__(self, forms: Forms, tiles_terms: Mapping[Ambiguity, bool]) -> None:
        self.forms, self.tiles_terms = forms, tiles_terms
        self.terms: dict[Term, TermFamily] = {}
        self.balls: dict[Ambiguity, Ball] = {}

    def families(
        self, coefficients: Coefficients, whole: Family, singly: bool
    ) -> Iterator[tuple[Family, sp.Expr]]:
        """Split the entries of `whole`, a row of coefficients each, until they are alike."""
        every = np.arange(whole.size)
        waiting = [*every[::-1, None]] if singly or not every.size else [every]
        while waiting:
            family = Family(whole.axes, whole.positions[rows := waiting.pop()])
            own = coefficients if family.size == whole.size else coefficients.take(rows)
            try:
                yield family, self.expressions(own, family if family.size > 1 else SINGLE, None)[0]
            except Differ as differ:
                order = np.argsort(differ.classes, kind="stable")
                cuts = np.flatnonzero(np.diff(differ.classes[order])) + 1
                waiting += np.split(rows[order], cuts)[::-1]

    def expressions(
        self, coefficients: Coefficients, family: Family, ball: Coordinates | None
    ) -> list[sp.Expr]:
        """The generic entries of coefficients that hold a run for each entry of a family."""
        width = coefficients.size // family.size
        if not np.isfinite(coefficients.matrix.data).all():
            return self._with_infinities(coefficients, family, ball)
        coefficients = with_factors_inside(coefficients, self.forms, family.size > 1)
        reading = _Reading(self, coefficients, family, ball)
        entries, places = np.divmod(
            np.repeat(np.arange(coefficients.size), np.diff(coefficients.matrix.indptr)), width
        )
        columns = coefficients.matrix.indices
        decisions, parameters, symbolic, is_uncertain = reading.parts()
        slots = _slots(
            entries, places, symbolic[columns], is_uncertain[columns], family.size, width
        )
        terms = Terms(entries, decisions[columns], parameters[columns], coefficients.matrix.data)
        order = np.lexsort((*terms.parameters.T, terms.decisions, entries, slots.of_terms))
        terms, ends = (
            terms.take(order),
            np.searchsorted(slots.of_terms[order], range(len(slots.places) + 1)),
        )
        sums: list[list[sp.Expr]] = [[] for _ in range(width)]
        factors = reading.factors(slots.factors)
        for place, own, (start, end) in zip(
            slots.places.tolist(), factors, pairwise(ends), strict=True
        ):
            scale = terms.take(slice(start, end))
            is_numeric = not (scale.decisions.any() or scale.parameters.any())
            if is_numeric and not all(factor.is_Symbol for factor in own):
                # A symbol in the place of these numbers would pass for a decision.
                require_alike(np.bincount(scale.entries, scale.values, family.size))
            sums[place].append(times(self.forms.expression(family, scale), *own))
        return [*map(total, sums)]

    def _with_infinities(
        self, coefficients: Coefficients, family: Family, ball: Coordinates | None
    ) -> list[sp.Expr]:
        """An infinite constant, such as a bound that is none, absorbs the rest of its entry."""
        infinities = coefficients.infinities.reshape(family.size, -1)
        require_alike(np.sign(infinities))
        rest = coefficients.without_infinities().scaled(1.0 * (infinities.ravel() == 0))
        found = zip(infinities[0].tolist(), self.expressions(rest, family, ball), strict=True)
        return [number(infinity) if infinity else entry for infinity, entry in found]

    def applications(
        self, block: Function, positions: Integers, family: Family, ball: Coordinates | None
    ) -> list[sp.Expr]:
        """The generic entries of a function, for each column of positions."""
        if isinstance(block.head, TermHead):
            return [self._term(block, block.head, own, family) for own in positions.T]
        rows = (block.width * positions[:, :, None] + np.arange(block.width)).ravel()
        arguments = self.expressions(block.argument.take(rows), family, ball)
        runs = range(0, len(arguments), block.width)
        return [block.head(*arguments[at : at + block.width], evaluate=False) for at in runs]

    def _term(
        self, block: Function, head: TermHead, positions: Integers, family: Family
    ) -> sp.Expr:
        ambiguity = head.reference.ambiguity
        if (positions == positions[0]).all():
            family, positions = SINGLE, positions[:1]
        losses = block.argument.take(positions)
        inner = list(descendants(losses))
        # What is opaque may hold coordinates that are not seen here, or a second stage.
        if family is not SINGLE and (
            not self.tiles_terms.get(ambiguity) or any(map(is_opaque, inner))
        ):
            raise Differ(positions)
        is_plain = all(is_homogeneous(found) for found in inner if isinstance(found, Function))
        if ambiguity not in self.balls:
            self.balls[ambiguity] = Ball(ambiguity)
        ball = Coordinates(self.balls[ambiguity], is_plain)
        term = head(self.expressions(losses, family, ball)[0])
        if family is not SINGLE:
            # The last argument tells it from the first entry on its own, and from other families.
            term = term.func(*term.args, sp.Integer(len(self.terms)))
            self.terms[term] = TermFamily(family, ball.varying())
        return term


@dataclass(frozen=True, eq=False)
class _Reading:
    """Sorts the factors of some coefficients by what they are to a family."""

    reader: GenericReader
    coefficients: Coefficients
    family: Family
    ball: Coordinates | None

    def parts(self) -> tuple[Integers, Integers, Integers, Integers]:
        """For each monomial: its one decision, its parameters, its other factors, and whether those
        are all uncertain. A product of decisions is no affine form, so they are other factors."""
        own, quantities = self.coefficients, self.reader.forms.quantities
        factors, owners = own.monomials, own.owners(own.monomials)
        is_uncertain = self._coordinates(factors) >= 0
        decisions, parameters = np.zeros((2, *factors.shape), np.int64)
        for at in np.unique(owners[(owners >= 0) & ~is_uncertain]).tolist():
            block, is_own = own.blocks[at], (owners == at) & ~is_uncertain
            if (is_given := is_parametric(block)) or is_decision(block):
                numbers = factors[is_own] + (quantities.start(block) - own.starts[at])
                (parameters if is_given else decisions)[is_own] = numbers
        decisions[np.count_nonzero(decisions, axis=1) > 1] = 0
        others = np.where((decisions == 0) & (parameters == 0), factors, 0)
        is_plain = ((others == 0) | is_uncertain).all(axis=1)
        return decisions.sum(axis=1), -np.sort(-parameters), -np.sort(-others), is_plain

    def factors(self, table: Integers) -> list[list[sp.Expr]]:
        """For each slot, the generic entries of its factors, from a table by entry and slot."""
        own, flat = self.coefficients, table.reshape(len(table), -1)
        owners, coordinates = own.owners(flat), self._coordinates(flat)
        require_alike(np.where(coordinates >= 0, -2, owners))
        found: dict[int, sp.Expr] = {}
        for at in np.flatnonzero(coordinates[0] >= 0).tolist():
            assert self.ball is not None
            found[at] = self.ball.symbol(coordinates[:, at])
        kinds = np.where(coordinates[0] >= 0, -1, owners[0])
        for owner in np.unique(kinds[kinds >= 0]).tolist():
            (places,) = np.nonzero(kinds == owner)
            entries = self._entries(owner, flat[:, places] - own.starts[owner])
            found.update(zip(places.tolist(), entries, strict=True))
        degree = table.shape[2]
        runs = (range(at, at + degree) for at in range(0, flat.shape[1], degree))
        return [[found[at] for at in run if at in found] for run in runs]

    def _entries(self, owner: int, positions: Integers) -> list[sp.Expr]:
        block, forms, size = self.coefficients.blocks[owner], self.reader.forms, self.family.size
        if isinstance(block, Function):
            return self.reader.applications(block, positions, self.family, self.ball)
        if isinstance(block, Scalar):
            return [block.expression] * positions.shape[1]
        each, none, start = (
            np.arange(size),
            np.zeros((size, 1), np.int64),
            forms.quantities.start(block),
        )
        return [
            forms.expression(self.family, Terms(each, start + own, none, np.ones(size)))
            for own in positions.T
        ]

    def _coordinates(self, factors: Integers) -> Integers:
        """The coordinate that each factor is, or −1."""
        own, found = self.coefficients, np.full(factors.shape, -1)
        if self.ball is not None:
            owners, known = own.owners(factors), self.ball.ball.coordinates
            for at in np.unique(owners[owners >= 0]).tolist():
                if own.blocks[at] in known:
                    found[owners == at] = known[own.blocks[at]][
                        factors[owners == at] - own.starts[at]
                    ]
        return found


def _slots(
    entries: Integers,
    places: Integers,
    factors: Integers,
    is_plain: Integers,
    size: int,
    width: int,
) -> _Slots:
    """Match the terms of all entries up, given each one's entry, place and factors.

    Entries that draw on the same few coordinates get a slot per coordinate. All other factors are
    matched by their order, so that each entry has its own.
    """
    products, keys = distinct_rows(factors)
    summands, of_terms = distinct_rows(np.column_stack([entries, places, keys]))
    is_common = np.zeros(len(summands), bool)
    is_common[of_terms] = is_plain
    widest = np.bincount(summands[is_common, 0]).max(initial=0)
    if len(distinct_rows(summands[is_common, 1:])[0]) > _SPARSE * widest:
        is_common[:] = ~products[summands[:, 2]].any(axis=1)
    common, slots = distinct_rows(summands[is_common, 1:])
    own = summands[~is_common]
    require_alike(
        np.bincount(own[:, 0] * width + own[:, 1], minlength=size * width).reshape(size, -1)
    )
    own, numbers = own.reshape(size, -1, 3), np.zeros(len(summands), np.int64)
    numbers[is_common], numbers[~is_common] = (
        slots,
        np.tile(len(common) + np.arange(own.shape[1]), size),
    )
    table = np.hstack([np.broadcast_to(common[:, 1], (size, len(common))), own[:, :, 2]])
    return _Slots(np.concatenate([common[:, 0], own[0, :, 1]]), products[table], numbers[of_terms])
