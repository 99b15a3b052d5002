"""A piece that is bounded by affine decision rules, and never multiplied out.

Each convex function in it is the least value of some variables under conic constraints: a maximum
of its epigraph variable, a second stage of its decisions. Making those variables affine in the
step, with coefficients of their own for each sample, can only raise the loss.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, CONVEX, Application, Atom, functions_of_xi
from wdro_compile.algebra.curvature import flaw, monotonicity
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Monomial,
    Polynomial,
    Variable,
    product,
)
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
from wdro_compile.pieces.rule_pattern import is_wide, nearest_axes, responses
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.transport.space import Space

_ONE = Polynomial.of(1.0)


@dataclass(frozen=True, eq=False)
class AffineRulePiece(Piece):
    """A sum of convex and concave functions, whose arguments are of the same kind.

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
        kinds = (f.atom for f in functions_of_xi(self.loss))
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


def directed(function: Application, sign: int, region: Region) -> list[tuple[int, Polynomial]]:
    """Each argument, with 1 or −1 where  sign · function  rises or falls with it, and else 0.

    One that is affine in ξ gets 1, as its rule is exact.
    """
    return [
        (1 if a.is_affine(UNCERTAIN) else sign * monotonicity(function.atom, a, region), a)
        for a in function.arguments
    ]


class _Weights(Graph):
    """Forms in the decisions, and in weights that each sample chooses."""

    def __init__(self, site: Site, decisions: Graph) -> None:
        super().__init__(site, decisions.monomial)

    def new(self, value: Linear) -> Polynomial:
        weight = Variable(sp.Dummy("weight", nonnegative=True), DECISION)
        self._forms[weight,] = self.site.variable("piece_multiplier", lower=0.0)
        self.site.zero(self._forms[weight,] - value, "conjugate")
        return Polynomial.of(weight)

    def _build(self, monomial: Monomial) -> Linear:
        return self._leaf(monomial)


class _Writer:
    """
    Args:
        is_wide: Let each rule depend on every axis. On a product of ranges, those that reach its
            constraints do as well.
    """

    def __init__(self, lifting: Lifting, context: Context, is_wide: bool) -> None:
        self._lifting, self._is_wide, self._region = lifting, is_wide, context.space.region
        self._weights = _Weights(lifting.site, context.at_sample.decisions)
        self._context = replace(context, at_sample=SampleGraph(lifting.site, self._weights))
        self._known: dict[tuple[Application, Polynomial], Rule] = {}

    def above(self, polynomial: Polynomial) -> Rule:
        """A rule that is at least the polynomial, and equals it if that is affine in ξ."""
        rules, concave, inner = [], [], dict[Variable, Polynomial]()
        for active, scale in polynomial.grouped(UNCERTAIN).items():
            function = convex_function(active, scale, self._region)
            if kink := free_kink(active, scale, self._region):
                # The positive part of its weight makes it convex, and the rest concave.
                positive = maximum([scale, Polynomial({})])
                rules.append(self._function(kink, positive))
                concave.append(product(active) * (scale - positive))
            elif function is None:
                concave.append(scale * self._outer(active, scale, inner))
            elif scale.is_constant:
                rules.append(self._function(function, _ONE) * scale.constant)
            else:
                sign = float(function.atom.curvature)
                rules.append(self._function(function, sign * scale) * sign)
        site = self._lifting.site
        line = majorant(site, weights_of(site, self._context, Polynomial.sum(concave)), (), ())
        for stand_in, argument in inner.items():
            weight = self._weights.new(line.slope.pop(stand_in, Linear({})))
            rules.append(self.above(weight * argument))
        return Rule.sum([self._lifting.affine(line.intercept, line.slope), *rules])

    def _outer(
        self, active: Monomial, scale: Polynomial, inner: dict[Variable, Polynomial]
    ) -> Polynomial:
        """A concave function, with a stand-in from `inner` for each argument that spoils that."""
        if not active or not isinstance(function := active[0], Application):
            return product(active)
        arguments = []
        for side, argument in directed(function, self._region.sign(scale), self._region):
            if flaw(side * argument, CONCAVE, UNCERTAIN, self._region):
                inner[stand_in := Variable(sp.Dummy("inner"), UNCERTAIN)] = side * argument
                argument = side * Polynomial.of(stand_in)
            arguments.append(argument)
        return Polynomial.of(Application(function.atom, tuple(arguments), function.source))

    def _function(self, function: Application, scale: Polynomial) -> Rule:
        """A rule for a nonnegative multiple of it. That is its perspective at scaled arguments."""
        if (function, scale) not in self._known:
            atom = function.atom
            sides = directed(function, atom.curvature, self._region)
            arguments = [self.above(side * scale * argument) * side for side, argument in sides]
            reached = {axis for argument in arguments for axis in argument.axes}
            axes = sorted(self._lifting.axes if self._is_wide else reached)
            if isinstance(atom, Maximum):
                rule = self._maximum(arguments, axes)
            elif isinstance(atom, RightHandRecourse):
                rule = self._second_stage(atom, arguments, axes)
            else:
                rule = self._curved(atom, Rule(self._weights.form(scale)), arguments, axes)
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
