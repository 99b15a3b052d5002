"""Affine functions of a sample's step, and rows that hold wherever the step can end.

Along each axis the step is p − n with p, n ≥ 0, and it is charged ‖p + n‖. The functions are affine
in (p, n), so they may bend at the sample. Between two bounds, the pairs with p·n = 0 span a
triangle: its corners are the sample and the bounds. So the least value is a sum over the axes of a
minimum over three corners, and needs no multiplier of the bounds.

At a finite order r above 1, steps are short beside that triangle. So a function may also hold a
multiple of (p + n)^r along each axis, and keep close to a kink near the sample.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.atoms.norm import bound_norm
from wdro_compile.conic.cones import NONNEGATIVE, Cone, power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.language.norms import Norm, dual_exponent
from wdro_compile.pieces.concave import bounds_of
from wdro_compile.pieces.majorant import majorant
from wdro_compile.pieces.piece import Context
from wdro_compile.tolerances import SAME_NUMBER
from wdro_compile.transport.space import Space

Side = tuple[int, int]  # an axis, and 1 for up or −1 for down

_ZERO = Linear({})
_POWER = 0  # in place of a side's sign: the multiple of the step's length to the order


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


def conditions_on(space: Space, axes: Collection[int]) -> list[Condition]:
    """What the support asks of steps along these axes, beyond their edges."""
    support = space.support
    if space.norm.is_absolute or not axes:
        return support.around(axes)[1]
    return [*bounds_of(space, range(len(support.variables))), *support.region.conditions]


def is_product(space: Space, axes: Collection[int]) -> bool:
    """Whether the range of a step along one of the axes does not depend on the others."""
    blocks = {space.norm.block_of[axis] for axis in axes}
    is_cube = len(blocks) == 1 and space.norm.blocks[min(blocks)].p == math.inf
    return not conditions_on(space, axes) and (is_cube or space.order < math.inf)


class Lifting:
    """Writes rules for the samples of a site.

    Args:
        is_shared: The samples' rules differ in their values only. All rises are then per unit of
            the step, and p and n range over a rectangle, so that the rows on them hold no data.
    """

    def __init__(
        self, site: Site, context: Context, axes: Mapping[int, Axis], is_shared: bool
    ) -> None:
        self.site, self.axes, self._context, self._is_shared = site, axes, context, is_shared
        self._slopes, self._space = site.once() if is_shared else site, context.space
        norm, order = context.space.norm, context.space.order
        self._norm = norm if norm.is_absolute else Norm(norm.blocks, np.ones(len(norm.scale)))
        self._in_ball, self._has_powers = order == math.inf, 1 < order < math.inf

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

    def free(self, name: str, axes: Sequence[int]) -> Rule:
        """A new rule in these axes."""
        sides = self.sides(axes) + [(axis, _POWER) for axis in axes if self._has_powers]
        return Rule(
            self.site.variable(name), {s: self._slopes.variable("rule_rise") for s in sides}
        )

    def nonnegative(self, name: str, axes: Sequence[int]) -> Rule:
        """A new rule that is never negative.

        On a box that is a sum over the axes of rules that are not negative at the corners. With
        those values as columns, it takes no row.
        """
        if axes and (self._space.order > 1 or conditions_on(self._space, axes)):
            self.require(rule := self.free(name, axes))
            return rule
        values, rises = [], {}
        for axis in axes:
            fall = None
            for side in self.sides([axis]):
                rises[side] = self._slopes.variable("rule_rise", lower=0.0)
                if self._is_bounded(side):
                    if fall is None or self._is_shared:
                        fall = self._slopes.variable(name, lower=0.0)
                        values.append(self._across(side, fall) if self._is_shared else fall)
                    rises[side] -= fall
        if self._is_shared or not values:
            values.append(self.site.variable(name, lower=0.0))
        return Rule(Linear.sum(values), rises)

    def require(self, rule: Rule) -> None:
        """Keep it from being negative wherever mass can go."""
        rule = self._on_support(rule)
        if self._in_ball:
            rule = self._charged(rule, _ZERO)
        self.site.nonnegative(self._least(rule), "rule_constraint")

    def require_zero(self, rule: Rule) -> None:
        if any(condition.is_equality for condition in conditions_on(self._space, rule.axes)):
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
        for axis in axes:
            powers = [own.pop((axis, _POWER), _ZERO) for own in rises]
            if any(power.terms for power in powers):
                self.site.cone(cone, powers, "rule_side")
        rows = [Rule(Linear.sum(value), own) for value, own in zip(values, rises, strict=True)]
        self.site.cone(cone, self._on_box(cone, rows), "rule_constraint")

    def supremum(self, rule: Rule) -> Linear:
        """That of the rule less the price of the step."""
        rule, price = self._on_support(rule * -1.0), self._context.price
        if self._has_powers and rule.axes:
            # Part of the price pays for the powers along single axes, and the rest for the norm.
            part = self._slopes.variable("rule_price", lower=0.0)
            rates = self._rates(rule.axes, part, self._space.order)
            powers = Rule(_ZERO, {(axis, _POWER): rate for axis, rate in rates.items()})
            rule, price = Rule.sum([rule, powers]), price - part
        return -self._least(self._charged(rule, price))

    def _on_support(self, rule: Rule) -> Rule:
        """The rule less an affine function that is not negative on the support."""
        if conditions := conditions_on(self._space, rule.axes):
            slack = majorant(self._slopes, {}, (), conditions)
            return rule - self.affine(slack.intercept, slack.slope)
        return rule

    def _least(self, rule: Rule) -> Linear:
        """Its least value on the box, with a tangent in the place of each power."""
        values, rises, order = [rule.value], dict(rule.rises), self._space.order
        for axis in rule.axes:
            if (weight := rises.pop((axis, _POWER), None)) is not None:
                gain, rate = self._slopes.variable("gain"), self._slopes.variable("steepness")
                site = self.site.about(f"order={order:g}")
                site.cone(power_cone(1 - 1 / order), [gain, weight, rate * (1 / order)])
                self._charge(rises, axis, rate * float(self._norm.scale[axis]))
                values.append((1 - order) * gain)
        return self._on_box(NONNEGATIVE, [Rule(Linear.sum(values), rises)])[0]

    def _on_box(self, cone: Cone, rules: Sequence[Rule]) -> list[Linear]:
        """The values less a drop per axis. If those are in the cone, the rules always are."""
        values = [[rule.value] for rule in rules]
        for axis in sorted({axis for rule in rules for axis in rule.axes}):
            drops = None
            for side in self.sides([axis]):
                rises = [rule.rises.get(side, _ZERO) for rule in rules]
                if self._is_bounded(side):
                    if drops is None or self._is_shared:
                        drops = self._member(cone, len(rules))
                        for value, drop in zip(values, drops, strict=True):
                            value.append(-(self._across(side, drop) if self._is_shared else drop))
                    rises = [rise + drop for rise, drop in zip(rises, drops, strict=True)]
                self.site.cone(cone, rises, "rule_side")
        return [*map(Linear.sum, values)]

    def _member(self, cone: Cone, size: int) -> list[Linear]:
        if cone == NONNEGATIVE:
            return [self._slopes.variable("rule_drop", lower=0.0)]
        member = [self._slopes.variable("rule_drop") for _ in range(size)]
        self.site.cone(cone, member)
        return member

    def _charged(self, rule: Rule, price: Linear) -> Rule:
        """The rule plus an affine function of p + n that never exceeds the price of the step."""
        if not (axes := rule.axes):
            return rule
        site, norm, budget = self._slopes, self._norm, self._context.budget
        cost, gain, rises = replace(self._space.cost, norm=norm), _ZERO, dict(rule.rises)
        steepness = price if cost.is_linear else site.variable("steepness", lower=0.0)
        if self._in_ball:
            gain = steepness.times(budget)
        elif not cost.is_linear:
            slope = {axes[0]: steepness * float(norm.scale[axes[0]])}
            gain, _ = cost.conjugate(site.at("charge"), slope, price, budget)
        for axis, rate in self._rates(axes, steepness).items():
            self._charge(rises, axis, rate * float(norm.scale[axis]))
        return Rule(rule.value - gain, rises)

    def _rates(self, axes: Sequence[int], bound: Linear, power: float = 1) -> dict[int, Linear]:
        """Rates z with  Σ z·|scaled step|^power ≤ bound·‖step‖^power,  by Hölder's inequality."""
        site, found = self._slopes, dict[int, Linear]()
        for q, entries in self._norm.dual_blocks(dict.fromkeys(axes, _ZERO), Linear.sum):
            rates, p = [bound] * len(entries), dual_exponent(q)
            if len(entries) > 1 and p > power * (1 + SAME_NUMBER):
                rates = [site.variable("slope_size", lower=0.0) for _ in entries]
                if p == math.inf:
                    site.nonnegative(bound - Linear.sum(rates), "dual_norm_total")
                else:
                    exponent = q if power == 1 else dual_exponent(p / power)
                    bound_norm(site.about("the transport cost"), exponent, bound, rates)
            found.update(zip(entries, rates, strict=True))
        return found

    def _charge(self, rises: dict[Side, Linear], axis: int, rate: Linear) -> None:
        for side in self.sides([axis]):
            rises[side] = rises.get(side, _ZERO) + self._over(side, rate)

    def _over(self, side: Side, rate: Linear) -> Linear:
        """The rise at this rate per unit of the step."""
        return self._across(side, rate) if self._is_bounded(side) and not self._is_shared else rate

    def _across(self, side: Side, rate: Linear) -> Linear:
        """The rate times the distance from the sample to the bound."""
        axis, sign = self.axes[side[0]], side[1]
        start = (rate.times(self._datum(v)) * c for (v,), c in axis.form.terms.items())
        return sign * (rate * axis.edges[sign] - Linear.sum(start))

    def _is_bounded(self, side: Side) -> bool:
        return math.isfinite(self.axes[side[0]].edges[side[1]])

    def _datum(self, variable: object) -> int:
        return self.site.builder.datum(self._context.at_sample.site.scope, (variable,))
