"""Split a loss into pieces that affine decision rules bound, in a program of polynomial size."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from wdro_compile.algebra.atom import CONCAVE, Application, functions_of_xi
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Polynomial, product
from wdro_compile.analysis.cell_pieces import between_kinks
from wdro_compile.analysis.classification import check_convex_in_decisions, classified
from wdro_compile.analysis.kinks import free_kinks
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.analysis.summands import partition, summands
from wdro_compile.analysis.trends import trends
from wdro_compile.atoms.maximum import Maximum, maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.errors import ModelError
from wdro_compile.pieces.affine_rule import AffineRulePiece, convex_function, directed, free_kink
from wdro_compile.pieces.convex import ConvexPiece
from wdro_compile.pieces.lifting import axes_of
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.rule_pattern import work
from wdro_compile.transport.space import Space

_FEW = 16  # pieces, up to which the maxima inside a concave function are multiplied out


class _NoRule(Exception):
    """No affine function bounds some part of the loss."""


def affine_summands(
    loss: Polynomial, space: Space, is_profit: bool, count: int = 1
) -> tuple[Summand, ...]:
    """Summands whose worst case is at least that of the loss, in a ball of positive radius.

    Args:
        count: Of the samples. It only sets how large the rules are.
    """
    with suppress(_NoRule):
        return _within_size(_Ruling(space, is_profit).summands(loss), space, count)
    return summands(loss, space, is_profit)  # which has a route of its own, or names the fault


def _within_size(found: tuple[Summand, ...], space: Space, count: int) -> tuple[Summand, ...]:
    """Let the samples share slopes if their own are too many. Along one axis they are few."""
    ruled = [
        p for s in found for p in s.pieces if isinstance(p, AffineRulePiece) and len(p.axes) > 1
    ]
    if count == 1 or count * sum(work(piece.loss, piece.axes, space) for piece in ruled) <= 1:
        return found
    shared: dict[Piece, list[Piece]] = {p: [replace(p, shares_slopes=True)] for p in ruled}
    return tuple(summand.replacing(shared) for summand in found)


def _count_inside(function: Application) -> float:
    """At most so many pieces come from multiplying out its arguments."""
    inner = [f for f in functions_of_xi(Polynomial.of(function)) if f != function]
    if not all(isinstance(f.atom, Maximum) for f in inner):
        return math.inf
    return math.prod(len(f.arguments) for f in inner)


class _Ruling:
    def __init__(self, space: Space, is_profit: bool) -> None:
        self._space, self._region, self._is_profit = space, space.region, is_profit
        self._splitter = Splitter(space.region)
        self._known: dict[Polynomial, Polynomial] = {}

    def summands(self, loss: Polynomial) -> tuple[Summand, ...]:
        groups = self._prepared(loss).grouped(UNCERTAIN)
        addends = [product(active) * scale for active, scale in groups.items()]
        links = [self._space.support.coordinates_in(product(active)) for active in groups]
        found = []
        for coordinates, members in partition([[a] for a in addends], links, self._space):
            pieces = self._pieces(Polynomial.sum(addends[at] for at in members))
            found.append(Summand(coordinates, tuple(pieces)))
        return tuple(found)

    def _pieces(self, loss: Polynomial) -> Iterable[Piece]:
        kinks = free_kinks(loss, self._region)
        if kinks and len(loss.variables(UNCERTAIN)) == 1:  # the cells of a line are few, and exact
            with suppress(ModelError):
                return between_kinks(loss, kinks, self._space, self._is_profit)
        return map(self._piece, self._opened(loss))

    def _prepared(self, polynomial: Polynomial) -> Polynomial:
        """The same function, with the maxima moved out of each concave one that holds few."""
        if polynomial.is_affine(UNCERTAIN):
            return polynomial
        if polynomial not in self._known:
            groups = polynomial.grouped(UNCERTAIN).items()
            self._known[polynomial] = Polynomial.sum(self._addend(*group) for group in groups)
        return self._known[polynomial]

    def _addend(self, active: Monomial, scale: Polynomial) -> Polynomial:
        whole = product(active) * scale
        if whole.is_affine(UNCERTAIN) or free_kink(active, scale, self._region):
            return whole
        if function := convex_function(active, scale, self._region):
            return self._with_arguments(function, scale)
        if len(active) == 1 and isinstance(outer := active[0], Application):
            is_concave = self._region.sign(scale) * outer.atom.curvature < 0
            if is_concave and outer.roles == UNCERTAIN and _count_inside(outer) > _FEW:
                return self._with_arguments(outer, scale)
        if (options := self._splitter.options(active, scale)) != [whole]:
            return maximum(map(self._prepared, options)) if options else whole
        if flaw(whole, CONCAVE, UNCERTAIN, self._region):
            raise _NoRule
        return whole

    def _with_arguments(self, function: Application, scale: Polynomial) -> Polynomial:
        sides = directed(function, self._region.sign(scale), self._region)
        if not all(side for side, _ in sides):
            raise _NoRule
        arguments = tuple(side * self._prepared(side * argument) for side, argument in sides)
        if arguments == function.arguments:
            return scale * Polynomial.of(function)
        return scale * function.atom.of(arguments, function.source)

    def _functions(self, loss: Polynomial) -> list[Application]:
        found = (convex_function(*group, self._region) for group in loss.grouped(UNCERTAIN).items())
        return [function for function in found if function]

    def _opened(self, loss: Polynomial) -> list[Polynomial]:
        """Pieces whose maximum is the loss. A maximum that stands alone needs no rule.

        One that several arguments share is opened once for each, so the count is capped.
        """
        room = sum(len(f.arguments) for f in loss.descendants() if f.roles & UNCERTAIN)
        pieces, waiting = [], deque([loss])
        while waiting:
            functions = self._functions(piece := waiting.popleft())
            outer = functions[0] if len(functions) == 1 else None
            if outer is None or not isinstance(outer.atom, Maximum) or len(outer.arguments) > room:
                pieces.append(piece)
                continue
            room -= len(outer.arguments)
            scale = piece.grouped(UNCERTAIN)[outer,]
            rest = piece - scale * Polynomial.of(outer)
            options = self._splitter.tidied([rest + scale * a for a in outer.arguments])
            waiting += map(self._prepared, options)
        return pieces

    def _piece(self, loss: Polynomial) -> Piece:
        space = self._space
        if not flaw(loss, CONCAVE, UNCERTAIN, self._region):
            return classified(loss, space, self._is_profit)
        inside = functions_of_xi(loss)
        curved = [f for f in inside if not isinstance(f.atom, Maximum | RightHandRecourse)]
        if space.support.is_whole_space and len(curved) == len(inside):
            with suppress(ModelError):
                if not isinstance(piece := classified(loss, space, self._is_profit), ConvexPiece):
                    return piece
        check_convex_in_decisions(loss, self._region, self._is_profit)
        if space.order < math.inf and self._is_too_steep(loss, set()):
            raise _NoRule
        coordinates = space.support.coordinates_in(loss)
        return AffineRulePiece(loss, axes_of(space, coordinates, trends(loss, space)))

    def _is_too_steep(self, loss: Polynomial, seen: set[tuple[Application, int]]) -> bool:
        """Whether a convex function in it outgrows every affine one on the support."""
        for active, scale in loss.grouped(UNCERTAIN).items():
            if not active or not isinstance(function := active[0], Application):
                continue
            atom, sign = function.atom, self._region.sign(scale)
            if (function, sign) in seen or isinstance(atom, RightHandRecourse):
                continue
            seen.add((function, sign))
            is_steep = sign == atom.curvature and atom.recession(function.arguments) is None
            if is_steep and not self._is_bounded(function):
                return True
            sides = directed(function, sign, self._region)
            if any(self._is_too_steep(side * argument, seen) for side, argument in sides):
                return True
        return False

    def _is_bounded(self, function: Application) -> bool:
        """Whether it has an upper bound on the support, or ξ has, whatever the decisions are."""
        whole = function.atom.curvature * Polynomial.of(function)
        if self._region.range(whole, tight=True).high < math.inf:
            return True
        moving = map(Polynomial.of, whole.variables(UNCERTAIN))
        ends = (self._space.support.region.range(v, tight=True).magnitude.high for v in moving)
        return function.roles != UNCERTAIN and max(ends) < math.inf
