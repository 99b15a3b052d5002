"""Affine functions of a sample's step, and rows that hold wherever the step can end.

Along each axis the step is p − n with p, n ≥ 0, and it is charged ‖p + n‖. The functions are affine
in (p, n), so they may bend at the sample. Between two bounds, the pairs with p·n = 0 span a
triangle: its corners are the sample and the bounds. So the least value is a sum over the axes of a
minimum over three corners, and needs no multiplier of the bounds.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.atoms.norm import bound_norm
from wdro_compile.conic.cones import NONNEGATIVE, Cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.language.norms import Norm
from wdro_compile.pieces.concave import bounds_of
from wdro_compile.pieces.majorant import majorant
from wdro_compile.pieces.piece import Context
from wdro_compile.transport.space import Space

Side = tuple[int, int]  # an axis, and 1 for up or −1 for down

_ZERO = Linear({})


@dataclass(frozen=True)
class Rule:
    """An affine function of (p, n).

    Attributes:
        value: At the sample.
        rises: From there to the bound on each side, or per unit of the step where there is none.
    """

    value: Linear
    rises: Mapping[Side, Linear] = field(default_factory=dict)

    @staticmethod
    def sum(rules: Iterable[Rule]) -> Rule:
        values, parts = [], dict[Side, list[Linear]]()
        for rule in rules:
            values.append(rule.value)
            for side, rise in rule.rises.items():
                parts.setdefault(side, []).append(rise)
        rises = ((side, Linear.sum(own)) for side, own in parts.items())
        return Rule(Linear.sum(values), {side: rise for side, rise in rises if rise.terms})

    @property
    def axes(self) -> list[int]:
        return sorted({axis for axis, _ in self.rises})

    def __mul__(self, factor: float) -> Rule:
        return Rule(self.value * factor, {side: r * factor for side, r in self.rises.items()})

    def __sub__(self, other: Rule) -> Rule:
        return Rule.sum([self, other * -1.0])


class Axis(NamedTuple):
    """An affine form of ξ. `edges` has its bound, perhaps infinite, on each side that matters."""

    form: Polynomial
    edges: Mapping[int, float]


def axes_of(space: Space, coordinates: Iterable[int], trends: Mapping[int, int]) -> dict[int, Axis]:
    """Those along which the norm measures steps of the coordinates, and of all that are tied in.

    Args:
        trends: 1 or −1 for the coordinates with which the loss never falls or never rises.
    """
    support, norm = space.support, space.norm
    linked = {j for link in support.links for j in link}
    axes = {}
    for j in support.around(coordinates)[0] if norm.is_absolute else range(len(norm.scale)):
        weights = {j: 1.0} if norm.is_absolute else dict(enumerate(norm.scale[j].tolist()))
        form = Polynomial({(support.variables[k],): c for k, c in weights.items() if c})
        low, high = support.region.range(
            form, tight=math.inf in support.region.range(form).magnitude
        )
        edges = {1: high, -1: low}
        if norm.is_absolute and j not in linked and (trend := trends.get(j)):
            del edges[-trend]  # a step against the trend would cost and gain nothing
        axes[j] = Axis(form, edges)
    return axes


class Lifting:
    """Writes rules for the samples of a site.

    Args:
        may_share: Whether the functions' slopes are the same at every sample.
    """

    def __init__(self, site: Site, context: Context, axes: Mapping[int, Axis], may_share: bool):
        self.site, self.axes, self._context = site, axes, context
        space = self._space = context.space
        self._norm = space.norm
        if not space.norm.is_absolute:
            self._norm = Norm(space.norm.blocks, np.ones(len(space.norm.scale)))
        self._in_ball = not space.cost.has_price
        is_open = all(math.isinf(edge) for axis in axes.values() for edge in axis.edges.values())
        # No row on the slopes then holds any data, so the same ones are best for all samples.
        self.is_shared = may_share and is_open and not (self._in_ball or self._conditions(axes))
        self._slopes = site.once() if self.is_shared else site

    @property
    def is_product(self) -> bool:
        """Whether the range of the step along one axis does not depend on the others."""
        blocks = {self._norm.block_of[axis] for axis in self.axes}
        is_cube = len(blocks) == 1 and self._norm.blocks[min(blocks)].p == math.inf
        return not self._conditions(self.axes) and (is_cube or not self._in_ball)

    def sides(self, axes: Iterable[int]) -> list[Side]:
        return [(axis, sign) for axis in axes for sign in self.axes[axis].edges]

    def is_endless(self, side: Side) -> bool:
        return not (self._in_ball or self._is_bounded(side))

    def affine(self, intercept: Linear, slope: Mapping[Variable, Linear]) -> Rule:
        """The function  intercept + slope·ξ."""
        value = Linear.sum([intercept, *(z.times(self._datum(v)) for v, z in slope.items())])
        along = {self._space.support.coordinates[v]: z for v, z in slope.items()}
        if not self._space.norm.is_absolute:
            blocks = self._space.norm.dual_blocks(along, Linear.sum)
            along = {axis: z for _, entries in blocks for axis, z in entries.items()}
        rises = {side: self._over(side, side[1] * along[side[0]]) for side in self.sides(along)}
        return Rule(value, rises)

    def free(self, name: str, axes: Iterable[int]) -> Rule:
        """A new rule in these axes."""
        value = self.site.variable(name)
        return Rule(value, {side: self._slopes.variable("rule_rise") for side in self.sides(axes)})

    def nonnegative(self, name: str, axes: Sequence[int]) -> Rule:
        """A new rule that is never negative.

        On a box that is a sum over the axes of rules that are not negative at their three corners.
        With those values as columns, it takes no row.
        """
        if axes and (self._in_ball or self._conditions(axes)):
            self.require(rule := self.free(name, axes))
            return rule
        values, rises = [], {}
        for axis in axes:
            sides = self.sides([axis])
            if any(map(self._is_bounded, sides)):
                values.append(self.site.variable(name, lower=0.0))
            for side in sides:
                rise = self._slopes.variable("rule_rise", lower=0.0)
                rises[side] = rise - values[-1] if self._is_bounded(side) else rise
        return Rule(Linear.sum(values or [self.site.variable(name, lower=0.0)]), rises)

    def require(self, rule: Rule) -> None:
        """Keep it from being negative wherever mass can go."""
        self.site.nonnegative(self._least(rule, self._in_ball), "rule_constraint")

    def require_zero(self, rule: Rule) -> None:
        if any(condition.is_equality for condition in self._conditions(rule.axes)):
            self.require(rule)  # on a flat support, it need not be zero term by term
            self.require(rule * -1.0)
            return
        for row in (rule.value, *rule.rises.values()):
            self.site.zero(row, "rule_equation")

    def require_cone(self, cone: Cone, rules: Sequence[Rule]) -> None:
        """Keep them in a curved cone on a box around all that. For one axis this loses nothing."""
        values, rises = [[rule.value] for rule in rules], [dict(rule.rises) for rule in rules]
        axes = sorted({axis for rule in rules for axis in rule.axes})
        for axis in axes if self._in_ball else ():
            charges = self._member(cone, len(rules))
            for value, own, charge in zip(values, rises, charges, strict=True):
                value.append(-float(self._norm.inverse[axis]) * charge.times(self._context.budget))
                self._charge(own, axis, charge)
        rows = [Rule(Linear.sum(value), own) for value, own in zip(values, rises, strict=True)]
        self.site.cone(cone, self._on_box(cone, rows), "rule_constraint")

    def supremum(self, rule: Rule) -> Linear:
        """That of the rule less the price of the step."""
        return -self._least(rule * -1.0, is_charged=True)

    def _least(self, rule: Rule, is_charged: bool) -> Linear:
        if conditions := self._conditions(rule.axes):
            slack = majorant(self.site, {}, (), conditions)
            rule -= self.affine(slack.intercept, slack.slope)
        if is_charged and rule.rises:
            gain, charges = self._charges(rule.axes)
            rule = Rule(rule.value - gain, rises := dict(rule.rises))
            for axis, charge in charges.items():
                self._charge(rises, axis, charge)
        return self._on_box(NONNEGATIVE, [rule])[0]

    def _on_box(self, cone: Cone, rules: Sequence[Rule]) -> list[Linear]:
        """The values less a drop per axis. If those are in the cone, the rules always are."""
        values = [[rule.value] for rule in rules]
        for axis in sorted({axis for rule in rules for axis in rule.axes}):
            sides, drops = self.sides([axis]), []
            if any(map(self._is_bounded, sides)):
                drops = self._member(cone, len(rules))
                for value, drop in zip(values, drops, strict=True):
                    value.append(-drop)
            for side in sides:
                rises = [rule.rises.get(side, _ZERO) for rule in rules]
                if self._is_bounded(side):
                    rises = [rise + drop for rise, drop in zip(rises, drops, strict=True)]
                self.site.cone(cone, rises, "rule_side")
        return [*map(Linear.sum, values)]

    def _member(self, cone: Cone, size: int) -> list[Linear]:
        if cone == NONNEGATIVE:
            return [self.site.variable("rule_drop", lower=0.0)]
        member = [self.site.variable("rule_drop") for _ in range(size)]
        self.site.cone(cone, member)
        return member

    def _charges(self, axes: Sequence[int]) -> tuple[Linear, dict[int, Linear]]:
        """A gain and rates z such that  z·(p + n) − gain  never exceeds the price of a step."""
        site, norm, context = self._slopes, self._norm, self._context
        cost, gain = replace(self._space.cost, norm=norm), _ZERO
        steepness = context.price if cost.is_linear else site.variable("steepness", lower=0.0)
        if self._in_ball:
            gain = steepness.times(context.budget)
        elif not cost.is_linear:
            slope = {axes[0]: steepness * float(norm.scale[axes[0]])}
            gain, _ = cost.conjugate(site.at("charge"), slope, context.price, context.budget)
        charges = {}
        for q, entries in norm.dual_blocks(dict.fromkeys(axes, _ZERO), Linear.sum):
            rates = [steepness]
            if len(entries) > 1:
                rates = [site.variable("slope_size", lower=0.0) for _ in entries]
                if q == 1:
                    site.nonnegative(steepness - Linear.sum(rates), "dual_norm_total")
                else:
                    bound_norm(site.about("the transport cost"), q, steepness, rates)
            charges |= {j: z * float(norm.scale[j]) for j, z in zip(entries, rates, strict=True)}
        return gain, charges

    def _charge(self, rises: dict[Side, Linear], axis: int, rate: Linear) -> None:
        for side in self.sides([axis]):
            rises[side] = rises.get(side, _ZERO) + self._over(side, rate)

    def _over(self, side: Side, rate: Linear) -> Linear:
        """The rise at this rate per unit of the step."""
        if not self._is_bounded(side):
            return rate
        axis, sign = self.axes[side[0]], side[1]
        start = (rate.times(self._datum(v)) * c for (v,), c in axis.form.terms.items())
        return sign * (rate * axis.edges[sign] - Linear.sum(start))

    def _is_bounded(self, side: Side) -> bool:
        return math.isfinite(self.axes[side[0]].edges[side[1]])

    def _datum(self, variable: object) -> int:
        return self.site.builder.datum(self._context.at_sample.site.scope, (variable,))

    def _conditions(self, axes: Iterable[int]) -> list[Condition]:
        """What the support asks of steps along these axes, beyond their edges."""
        support = self._space.support
        if self._space.norm.is_absolute:
            return support.around(axes)[1]
        each = range(len(support.variables))
        return [*bounds_of(self._space, each), *support.region.conditions] if list(axes) else []
