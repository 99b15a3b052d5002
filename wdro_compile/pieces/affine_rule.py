"""A piece that is bounded by affine decision rules, and never multiplied out.

Each convex function in it is the least value of some variables under conic constraints: a maximum
of its epigraph variable, a second stage of its decisions. Making those variables affine in the
step, with coefficients of their own for each sample, can only raise the loss.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.atom import CONVEX, Application, Atom
from wdro_compile.algebra.curvature import flaw, monotonicity
from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.maximum import Maximum, maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.conic.cones import NONNEGATIVE, ZERO
from wdro_compile.conic.linear import CONSTANT, Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.concave import weights_of
from wdro_compile.pieces.lifting import Axis, Lifting, Rule, conditions_on
from wdro_compile.pieces.majorant import majorant
from wdro_compile.pieces.piece import Context, Description, Piece, Supremum
from wdro_compile.pieces.rule_pattern import functions_in, is_wide, nearest_axes, responses
from wdro_compile.transport.space import Space

_ONE = Polynomial.of(1.0)


@dataclass(frozen=True, eq=False)
class AffineRulePiece(Piece):
    """Concave parts plus convex functions, whose arguments are of the same kind.

    Attributes:
        shares_slopes: The samples' rules differ in their values only, though that may lose.
    """

    axes: Mapping[int, Axis]
    shares_slopes: bool = False

    def supremum(self, site: Site, context: Context) -> Supremum:
        space = context.space
        is_shared = self.shares_slopes or (context.options.compact and self._can_share(space))
        lifting = Lifting(site, context, self.axes, is_shared)
        writer = _Writer(lifting, context, is_wide(self.loss, self.axes, space))
        most = lifting.supremum(writer.above(self.loss))
        # A column per sample tells the solver that the loss has no formula in the shared ones.
        bound = site.variable("rule_loss", ())
        site.nonnegative(bound - most, "rule_bound", ())
        return Supremum(bound)

    def _can_share(self, space: Space) -> bool:
        """Whether no row on the slopes holds any data, so that the same ones suit all samples."""
        edges = (edge for axis in self.axes.values() for edge in axis.edges.values())
        if space.order > 1 or any(map(math.isfinite, edges)) or conditions_on(space, self.axes):
            return False
        kinds = (f.atom for f in functions_in(self.loss))
        is_polyhedral = all(isinstance(atom, Maximum | RightHandRecourse) for atom in kinds)
        return is_polyhedral and not flaw(self.loss, CONVEX, UNCERTAIN, space.region)

    def caveats(self, samples: Samples) -> list[str]:
        return ["affine decision rules stand for the maxima and second stages inside the loss"]

    def description(self) -> Description:
        return Description(
            "bounded by affine rules",
            r"For a piece with rules, write $\xi = \hat\xi_i + # - #$ with $#, # \ge 0$, and "
            r"charge $\|# + #\|$. Each second-stage decision, and the variable that bounds each "
            "inner maximum or other convex function, is made affine in these two, and at a finite "
            "order above 1 in that power of each entry of their sum. Each sample has its own "
            "rules, though in a large program they share their slopes. The constraints must hold "
            "wherever mass can go. This restricts those variables, so the result is a safe bound.",
            ("p", "n") * 3,
        )


def convex_function(active: Monomial, scale: Polynomial, region: Region) -> Application | None:
    """The function in an addend  scale · active,  if it enters as a convex one."""
    if len(active) == 1 and isinstance(function := active[0], Application):
        return function if region.sign(scale) * function.atom.curvature > 0 else None
    return None


def free_kink(active: Monomial, scale: Polynomial, region: Region) -> Application | None:
    """The function in an addend, if it is a convex maximum in ξ with a weight of either sign."""
    if len(active) != 1 or not isinstance(kink := active[0], Application):
        return None
    is_free = isinstance(kink.atom, Maximum) and kink.roles == UNCERTAIN and not region.sign(scale)
    return kink if is_free and not flaw(product(active), CONVEX, UNCERTAIN, region) else None


class _Writer:
    """
    Args:
        is_wide: Let each rule depend on every axis. On a product of ranges, those that reach its
            constraints do as well.
    """

    def __init__(self, lifting: Lifting, context: Context, is_wide: bool) -> None:
        self._lifting, self._context, self._is_wide = lifting, context, is_wide
        self._region, self._form = context.space.region, context.at_sample.decisions.form
        self._known: dict[tuple[Application, Polynomial], Rule] = {}

    def above(self, polynomial: Polynomial) -> Rule:
        """A rule that is at least the polynomial, and equals it if that is affine in ξ."""
        rules, concave = [], []
        for active, scale in polynomial.grouped(UNCERTAIN).items():
            function = convex_function(active, scale, self._region)
            if kink := free_kink(active, scale, self._region):
                # The positive part of its weight makes it convex, and the rest concave.
                positive = maximum([scale, Polynomial({})])
                rules.append(self._function(kink, positive))
                concave.append(product(active) * (scale - positive))
            elif function is None:
                concave.append(product(active) * scale)
            elif scale.is_constant:
                rules.append(self._function(function, _ONE) * scale.constant)
            else:
                sign = float(function.atom.curvature)
                rules.append(self._function(function, sign * scale) * sign)
        site = self._lifting.site
        line = majorant(site, weights_of(site, self._context, Polynomial.sum(concave)), (), ())
        return Rule.sum([self._lifting.affine(line.intercept, line.slope), *rules])

    def _function(self, function: Application, scale: Polynomial) -> Rule:
        """A rule for a nonnegative multiple of it. That is its perspective at scaled arguments."""
        if (function, scale) not in self._known:
            atom, arguments = function.atom, []
            for argument in function.arguments:
                is_affine = argument.is_affine(UNCERTAIN)
                side = (
                    1 if is_affine else atom.curvature * monotonicity(atom, argument, self._region)
                )
                arguments.append(self.above(side * scale * argument) * side)
            reached = {axis for argument in arguments for axis in argument.axes}
            axes = sorted(self._lifting.axes if self._is_wide else reached)
            if isinstance(atom, Maximum):
                rule = self._maximum(arguments, axes)
            elif isinstance(atom, RightHandRecourse):
                rule = self._second_stage(atom, arguments, axes)
            else:
                rule = self._curved(atom, Rule(self._form(scale)), arguments, axes)
            self._known[function, scale] = rule
        return self._known[function, scale]

    def _maximum(self, arguments: Sequence[Rule], axes: Sequence[int]) -> Rule:
        """The shortest argument plus an excess, whose own constraint is then a mere sign."""
        first, *others = sorted(arguments, key=lambda rule: len(rule.value.terms))
        rule = Rule.sum([first, self._lifting.nonnegative("rule_excess", axes)])
        for other in others:
            self._lifting.require(rule - other)
        return rule

    def _second_stage(
        self, atom: RightHandRecourse, rhs: Sequence[Rule], axes: Sequence[int]
    ) -> Rule:
        lifting, family = self._lifting, atom.stage.family
        holds = np.array([np.isin(axes, side.axes) for side in rhs])
        pattern = nearest_axes(family.matrix, holds)
        endless = [side for side in lifting.sides(axes) if lifting.is_endless(side)]
        if endless and not pattern.all():
            # Without these, the rules could not follow a step that has no bound.
            shifts = [[_guess(row.rises.get(side), side[1]) for row in rhs] for side in endless]
            for (axis, _), moved in zip(endless, responses(atom, np.array(shifts)), strict=True):
                pattern[:, axes.index(axis)] |= moved
        decisions = [
            (lifting.nonnegative if is_signed else lifting.free)(
                "second_stage", [axes[at] for at in np.flatnonzero(own).tolist()]
            )
            for is_signed, own in zip(family.is_nonnegative, pattern, strict=True)
        ]
        for row, is_equality, side in zip(family.matrix, family.is_equality, rhs, strict=True):
            left = (decisions[k] * float(row[k]) for k in np.flatnonzero(row))
            (lifting.require_zero if is_equality else lifting.require)(Rule.sum(left) - side)
        return Rule.sum(y * cost for y, cost in zip(decisions, atom.costs, strict=True) if cost)

    def _curved(
        self, atom: Atom, one: Rule, arguments: Sequence[Rule], axes: Sequence[int]
    ) -> Rule:
        """Its conic graph, with a rule in the place of each variable and `one` in that of 1."""
        lifting, graph = self._lifting, Site(Builder())
        *inputs, result = (graph.variable() for _ in range(len(arguments) + 1))
        atom.graph(graph, result, inputs)
        rules = {CONSTANT: one, **dict(enumerate(arguments))}
        for at, column in [*enumerate(graph.builder.columns)][len(arguments) :]:
            rules[at] = lifting.free("auxiliary", axes)
            for edge, sign in ((column.lower, 1.0), (column.upper, -1.0)):
                if np.isfinite(edge):
                    lifting.require((rules[at] - one * edge) * sign)
        for constraint in graph.builder.constraints:
            rows = [
                Rule.sum(rules[at] * c for (at, _), c in row.terms.items())
                for row in constraint.rows
            ]
            if constraint.cone == NONNEGATIVE:
                lifting.require(rows[0])
            elif constraint.cone == ZERO:
                lifting.require_zero(rows[0])
            else:
                lifting.require_cone(constraint.cone, rows)
        return rules[result.column]


def _guess(rise: Linear | None, sign: int) -> float:
    """Its value, with a slope that depends on decisions taken as 1."""
    if rise is None:
        return 0.0
    return float(sign) if rise.number is None else rise.number
