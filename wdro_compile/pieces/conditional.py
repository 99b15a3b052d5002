"""A piece at given values of the discrete coordinates, with the fixed ones as its data.

Changing the discrete coordinates from the sample's values to these takes a distance c, to which the
continuous step δ adds. So the supremum is that of  piece(ξ̂ + δ) − λ·(c + ‖δ‖)^order.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import FIXED, UNCERTAIN, Monomial, Polynomial, Variable
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.data.samples import Samples
from wdro_compile.language.norms import Norm
from wdro_compile.pieces.closed import CornerPiece, EndPiece
from wdro_compile.pieces.concave import require
from wdro_compile.pieces.piece import Context, Description, Piece, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample import SamplePiece
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.pieces.square import SquarePiece
from wdro_compile.pieces.worst_changes import WorstChanges
from wdro_compile.tolerances import ROUNDING
from wdro_compile.transport.space import Space

_RULE = (
    "Fixed coordinates are data of the sample. For each value of the discrete ones there is a "
    r"piece, and reaching that value adds a distance $#$ to the step. For order 1, that lowers "
    r"the piece's supremum by $#\,#$. For other orders it is the supremum with the distance "
    r"$# + \|\xi - \hat\xi_i\|$, which a concave piece has by the same duality."
)


@dataclass(frozen=True)
class Change(ValueOnly):
    """The length of the move to `values`, plus `extra`, to some power."""

    values: tuple[float, ...]
    norm: Norm
    extra: float
    power: float

    name = "change"

    def value(self, arguments: Sequence[Floats]) -> Floats:
        lengths = self.norm(np.array(self.values) - np.transpose(arguments))
        return np.asarray((lengths + self.extra) ** self.power)

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Function("change")(*arguments)


@dataclass(frozen=True, eq=False)
class ConditionalPiece(Piece):
    """
    Attributes:
        inner: The piece in the continuous coordinates.
        values: Those of the listed coordinates.
        is_in_domain: Those of them that `inner` has as its domain, and so pays for itself.
        changes: The worst changes of the discrete coordinates that are not listed.
        requirements: As a summand's, where they differ among the samples.
    """

    inner: Piece
    space: Space
    values: Mapping[Variable, float] = field(default_factory=dict)
    is_in_domain: frozenset[Variable] = frozenset()
    changes: WorstChanges | None = None
    requirements: tuple[ConditionalPiece, ...] = ()

    @property
    def is_steepest_far_out(self) -> bool:  # type: ignore[override]
        return self.inner.is_steepest_far_out or self._slope_varies

    @property
    def overestimates(self) -> bool:  # type: ignore[override]
        return self.inner.overestimates

    @property
    def conditions(self) -> tuple[Condition, ...]:
        pins = (
            at_value(v, value) for v, value in self.values.items() if v not in self.is_in_domain
        )
        return (*self.inner.conditions, *pins)

    def supremum(self, site: Site, context: Context) -> Supremum:
        cost, distance = context.space.cost, self._distance(1.0)
        has_detour = bool(distance) and not cost.is_linear
        is_apart = has_detour or self._slope_varies or self.changes is not None
        with self._conditioned(site, context, is_apart) as own:
            if has_detour:
                detour = partial(context.at_sample.times, data=distance)
                own = replace(own, space=replace(own.space, detour=detour))
            found = self.inner.supremum(site, own)
        form = found.form
        if has_detour and not cost.has_price:  # −∞ where the change alone exceeds the radius
            weight = site.variable("change_multiplier", (), lower=0.0)
            form += weight.times(context.budget) - context.at_sample.times(weight, distance)
        elif not (has_detour and found.slope_rows):
            form -= context.at_sample.times(context.price, self._distance(cost.power))
        for position, excess in enumerate(self.requirements):
            excess.require(site.at("requirement", position), context, Linear({}))
        if is_apart:
            found = replace(found, is_shared=False, is_affine=False)
        # The worst changes have a formula, so they give no multipliers to a piece that has none.
        has_formula = isinstance(self.inner, SamplePiece) or not self.inner.loss.roles & UNCERTAIN
        has_rows = has_detour or (is_apart and not has_formula) or bool(self.requirements)
        return replace(found, form=form, is_constrained=found.is_constrained or has_rows)

    def require(self, site: Site, context: Context, most: Linear) -> None:
        """Keep a concave piece from exceeding `most` anywhere that mass can go."""
        if context.space.cost.has_price:
            used = [self.inner.loss, *(condition.slack for condition in self.inner.conditions)]
            with self._conditioned(site, context, any(p.roles & FIXED for p in used)) as own:
                require(site, own, self.inner.loss, most, self.inner.conditions)
        else:
            exact = replace(context, options=replace(context.options, support=True))
            site.nonnegative(most - self.supremum(site, exact).form, "requirement", ())

    @contextmanager
    def _conditioned(self, site: Site, context: Context, is_apart: bool) -> Iterator[Context]:
        """With `is_apart`, the samples share no multipliers."""
        if self.changes:
            self.changes.add_rows(site, context)
        options = context.options
        if is_apart:  # a cell's compact form is one more way to share them
            options = replace(
                options, support=True, compact=options.compact and not self.inner.conditions
            )
        site.builder.shares = not is_apart
        yield replace(context, at_sample=_DataGraph(context.at_sample), options=options)
        site.builder.shares = True

    @cached_property
    def _slope_varies(self) -> bool:
        return not self.inner.is_steepest_far_out and slope_holds_data(self.inner.loss)

    def _distance(self, power: float) -> Polynomial:
        extra, places = (
            self.changes.distance if self.changes else 0.0,
            self.space.support.coordinates,
        )
        own = {v: value for v, value in self.values.items() if v not in self.is_in_domain}
        if not own:
            return Polynomial.of(extra**power)
        norm = self.space.metric.on([places[variable] for variable in own])
        return Change((*own.values(),), norm, extra, power).of([*map(Polynomial.of, own)])

    def with_changes(self, placement: Placement, steps: Floats) -> Floats:
        """The steps, made to end at this piece's values of the listed coordinates."""
        steps, places = np.array(steps), self.space.support.coordinates
        for variable, value in self.values.items():
            at = placement.coordinates.index(places[variable])
            steps[:, at] = value - placement.starts[:, at]
        return steps

    def final_steps(self, placement: Placement) -> Floats:
        inner, space, starts = self.inner, self.space, placement.starts
        found = None if self.changes else inner.final_steps(placement)
        steps = np.array(placement.steps if found is None else found)
        if isinstance(inner, EndPiece):
            used, lengths = placement.points(starts).value(self._distance(1.0)), space.norm(steps)
            steps *= ((lengths - used).clip(0) / np.where(lengths > 0, lengths, 1.0))[:, None]
        for j, way in (
            space.slope(-inner.distance).items() if isinstance(inner, CornerPiece) else ()
        ):
            edges = space.support.upper if way.constant > 0 else space.support.lower
            at = placement.coordinates.index(j)
            steps[:, at] = edges[j] - starts[:, at]
        steps = self.with_changes(placement, steps)
        return steps + self.changes.steps(placement) if self.changes else steps

    def closed_form(self, placement: Placement) -> tuple[Floats | None, list[Floats]]:
        inner, space = self.inner, self.space
        if isinstance(inner, EndPiece):  # the budget then sets their length
            points = placement.points(placement.starts)
            return steepest_moves(space, space.slope(inner.sign * inner.form), points)[0], []
        if isinstance(inner, SquarePiece) and self._slope_varies:
            points = placement.points(placement.starts)
            moves, rates = steepest_moves(space, space.slope(inner.root), points)
            gaps = np.maximum(placement.price - rates**2, ROUNDING * placement.price)
            return moves * (points.value(inner._base) * rates / gaps)[:, None], []
        return inner.closed_form(placement)

    def steepest_directions(self, placement: Placement, radius: float) -> list[Floats]:
        is_free = [j not in self.space.discrete.coordinates for j in placement.coordinates]
        found = [] if self.changes else self.inner.steepest_directions(placement, radius)
        return [way for way in found if np.array_equal(way * is_free, way)]

    def caveats(self, samples: Samples) -> list[str]:
        return self.inner.caveats(samples)

    def description(self) -> Description:
        own = self.inner.description()
        kind = own.kind + (f", {self.changes.description}" if self.changes else "")
        rule = f"{_RULE} {own.rule}" + (f" {self.changes.rule}" if self.changes else "")
        letters = ("c_i", "lambda", "c_i", "c_i", *own.letters)
        return own._replace(kind=kind, rule=rule.strip(), letters=letters)


def at_value(variable: Variable, value: float) -> Condition:
    return Condition(Polynomial.of(variable) - value, is_equality=True, source=variable)


def steepest_moves(
    space: Space, slope: Mapping[int, Polynomial], points: Points
) -> tuple[Floats, Floats]:
    """At each point, the move of length 1 that a slope rises most along, and by how much."""
    slopes = np.zeros((points.count, len(space.support.variables)))
    for j, entry in slope.items():
        slopes[:, j] = points.value(entry)
    distinct, groups = np.unique(slopes, axis=0, return_inverse=True)
    moves = np.array([space.norm.steepest(row) * row.any() for row in distinct])
    moves = moves.reshape(distinct.shape)[groups.ravel()]
    return moves, (slopes * moves).sum(axis=1)


def slope_holds_data(loss: Polynomial) -> bool:
    """Whether a fixed coordinate multiplies a continuous one, or a function of one."""
    inner = (a for f in loss.descendants() if f.roles & UNCERTAIN for a in f.arguments)
    scales = (s for part in (loss, *inner) for m, s in part.grouped(UNCERTAIN).items() if m)
    return any(scale.roles & FIXED for scale in scales)


class _DataGraph(SampleGraph):
    """To a piece, whatever holds no continuous coordinate counts as a function of the decisions."""

    def __init__(self, graph: SampleGraph) -> None:
        super().__init__(graph.site, self)
        self._graph, self.definitions = graph, graph.definitions

    def monomial(self, monomial: Monomial) -> Linear:
        return self._graph.monomial(monomial)
