"""Events, and their indicators as maxima of concave pieces (Section 5.2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, CONVEX
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.interior import inner_point
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.analysis.conditions import conjuncts
from wdro_compile.analysis.exits import Exit
from wdro_compile.analysis.products import check_count
from wdro_compile.analysis.projections import Projection
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.refusals import outside_a_loss, refusal
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Flags, Floats
from wdro_compile.errors import ModelError
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.exit import ExitPiece
from wdro_compile.pieces.piece import Piece
from wdro_compile.transport.space import Space

Intersection = tuple[Condition, ...]


@dataclass(frozen=True)
class Event:
    """All of `parts`, or with `is_union` any of them."""

    parts: tuple[Event | Condition, ...]
    is_union: bool = False

    def holds(self, points: Points) -> Flags:
        combine = np.logical_or if self.is_union else np.logical_and
        inside = np.full(points.count, not self.is_union)
        for part in self.parts:
            inside = combine(inside, part.holds(points))
        return inside

    def conditions(self) -> list[Condition]:
        nested = (part.conditions() if isinstance(part, Event) else [part] for part in self.parts)
        return [condition for conditions in nested for condition in conditions]

    def to_sympy(self) -> Any:
        return (sp.Or if self.is_union else sp.And)(*(part.to_sympy() for part in self.parts))


@dataclass(frozen=True)
class Indicator(ValueOnly):
    """1 on the event and 0 elsewhere, as a function of `variables`."""

    event: Event
    variables: tuple[Variable, ...]

    name = "indicator"

    def value(self, arguments: Sequence[Floats]) -> Floats:
        points = Points(dict(zip(self.variables, arguments, strict=True)), len(arguments[0]))
        return self.event.holds(points).astype(float)

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Piecewise((1, self.event.to_sympy()), (0, True), evaluate=False)


def indicator(event: Event, variables: tuple[Variable, ...]) -> Polynomial:
    return Indicator(event, variables).of([Polynomial.of(variable) for variable in variables])


def read_event(node: Any, reader: Reader, is_negated: bool = False) -> Event:
    """The event, or its complement, with every negation moved into its relations."""
    if node is sp.true or node is sp.false:
        return Event((), is_union=(node is sp.false) != is_negated)
    if isinstance(node, sp.Not):
        return read_event(node.args[0], reader, not is_negated)
    if isinstance(node, sp.And | sp.Or):
        parts = tuple(read_event(part, reader, is_negated) for part in node.args)
        return Event(parts, isinstance(node, sp.Or) != is_negated)
    if isinstance(node, sp.Xor | sp.Implies | sp.Equivalent | sp.ITE):
        return read_event(node.to_nnf(simplify=False), reader, is_negated)
    if isinstance(node, sp.Ne):
        return read_event(sp.Eq(*node.args, evaluate=False), reader, not is_negated)
    if not isinstance(node, sp.Rel):
        raise ModelError(
            "an event must be made of relations.",
            where=node,
            remedy="join relations with &, | and ~",
        )
    condition = reader.condition(node)
    if not is_negated:
        return Event((condition,))
    source = sp.Not(node)
    if condition.is_equality:
        sides = (Condition(sign * condition.slack, True, source=source) for sign in (1, -1))
        return Event(tuple(sides), is_union=True)
    return Event((Condition(-condition.slack, not condition.is_strict, source=source),))


def event_pieces(
    event: Event, outside: float, space: Space, open_sides: Sequence[Condition], radius: float
) -> tuple[Piece, ...]:
    """`outside` everywhere, and 1 more on each part of the event that meets the support.

    Mass can come as close to an open part as it likes, so such a part counts as its closure.
    A part that lies only on `open_sides`, the support's strict relations, does not meet it.
    """
    pieces: list[Piece] = [ConcavePiece(Polynomial.of(outside))]
    for part in dict.fromkeys(intersections(event, Splitter(space.region))):
        flaws = [(c, flaw(c.slack, CONCAVE, UNCERTAIN, space.region)) for c in part]
        condition, found = next(((c, found) for c, found in flaws if found), (None, None))
        if condition is None or found is None:
            if inner_point(space.support.region, [*part, *open_sides]) is None:
                continue
            inside = Polynomial.of(outside + 1)
            if part and not space.cost.has_price:
                pieces.append(ExitPiece(inside, Projection(part, space, radius)))
            else:
                pieces.append(ConcavePiece(inside, part))
            continue
        way_out = Exit((condition,), space)
        if (
            len(part) > 1
            or flaw(condition.slack, CONVEX, UNCERTAIN, Region())
            or not way_out.is_known
        ):
            raise refusal(
                partial("the set `{}` is not a union of convex sets.".format, condition.source),
                outside_a_loss(found),
                "the outside of a curved convex set must stand alone in a union, and needs the "
                "1-norm, the ∞-norm in up to ten symbols, or an ellipsoid and the 2-norm; "
                "otherwise replace the set by a polytope",
            )
        if _can_leave(condition, space):
            pieces.append(ExitPiece(Polynomial.of(outside + 1), way_out))
    return tuple(pieces)


def _can_leave(condition: Condition, space: Space) -> bool:
    """False where the support provably lies within the convex set that the condition is outside."""
    highest = space.region.range(condition.slack).high
    is_support = any(own.slack == -condition.slack for own in space.support.region.conditions)
    return highest >= 0 and not (condition.is_strict and (is_support or highest == 0))


def intersections(event: Event | Condition, splitter: Splitter) -> list[Intersection]:
    """The event as a union of intersections, with no maximum left to split."""
    if isinstance(event, Condition):
        return _superlevel_sets(event, splitter)
    unions = [intersections(part, splitter) for part in event.parts]
    if event.is_union:
        return [found for union in unions for found in union]
    check_count(math.prod(map(len, unions)), lambda: "the event intersects many unions")
    sets: list[Intersection] = [tuple(c for union in unions if len(union) == 1 for c in union[0])]
    for union in (union for union in unions if len(union) != 1):
        sets = [first + second for first in sets for second in union]
    return sets


def _superlevel_sets(condition: Condition, splitter: Splitter) -> list[Intersection]:
    if condition.is_equality and not condition.slack.is_affine(UNCERTAIN):
        sides = (Condition(sign * condition.slack, source=condition.source) for sign in (1, -1))
        return intersections(Event(tuple(sides)), splitter)
    sets: list[Intersection] = []
    for slack in splitter.pieces(condition.slack):
        part = replace(condition, slack=slack)
        bounds = conjuncts(part)
        if all(bound.is_trivial for bound in bounds if bound.slack.is_constant):
            sets.append(tuple(bound for bound in bounds if not bound.slack.is_constant))
    return sets
