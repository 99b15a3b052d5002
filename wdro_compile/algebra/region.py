"""A convex set of values of the variables, and the ranges and signs that it proves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wdro_compile.algebra.atom import BY_MAGNITUDE, Application
from wdro_compile.algebra.centre import Centre
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.interval import Interval, is_same_place
from wdro_compile.algebra.polynomial import Factor, Monomial, Polynomial, Variable
from wdro_compile.backends import certified
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.linear import CONSTANT, PLAIN, Linear
from wdro_compile.conic.program import Program
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile
from wdro_compile.errors import SolveError
from wdro_compile.tolerances import CANCELLATION, ROUNDING

_CURVED_NOISE = 1e-8  # an interior point's optimum this small beside its terms is zero
_GAPS = 100  # nor can an optimum within this many duality gaps of zero be told from it


@dataclass(frozen=True)
class Extreme:
    """The least value of a polynomial, and the monomials' values there if it is finite."""

    value: float
    point: Mapping[Monomial, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Region:
    """Bounds on single variables, and the other convex conditions.

    A product of variables counts as a coordinate of its own, which can only widen the region.
    """

    bounds: Mapping[Variable, Interval] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    _ranges: dict[tuple[Factor, bool], Interval] = field(default_factory=dict, repr=False)

    def restricted(self, conditions: Iterable[Condition]) -> Region:
        """The part where the closures of these conditions hold, too."""
        bounds, others = dict(self.bounds), list(self.conditions)
        for condition in conditions:
            coefficient, factor = condition.slack.varying.single() or (0.0, None)
            if not isinstance(factor, Variable):
                others.append(condition)
                continue
            edge = -condition.slack.constant / coefficient + 0.0
            low = edge if condition.is_equality or coefficient > 0 else -math.inf
            high = edge if condition.is_equality or coefficient < 0 else math.inf
            known = bounds.get(factor, factor.domain)
            low, high = known.meet(Interval(low, high))
            if low > high and is_same_place(low, high):  # they touch, but for rounding
                low = high = min(max(edge, known.low), known.high)
            bounds[factor] = Interval(low, high)
        return Region(bounds, tuple(others))

    def joined(self, other: Region) -> Region:
        """The product with a region of other variables."""
        return Region({**self.bounds, **other.bounds}, self.conditions + other.conditions)

    def limits(self, variable: Variable) -> Interval:
        return self.bounds.get(variable, variable.domain)

    def sign(self, polynomial: Polynomial) -> int:
        """1 if it is provably never negative here, −1 if never positive, else 0."""
        ends = self.range(polynomial)
        if ends == (0, 0):  # either sign is true, and that of the assumptions gives the curvature
            return Region().range(polynomial).sign or 1
        sign = ends.sign
        return sign or (self.range(polynomial, tight=True).sign if self.conditions else 0)

    def range(self, polynomial: Polynomial, tight: bool = False) -> Interval:
        """Bounds by interval arithmetic. With `tight`, a solver bounds the affine parts."""
        parts: dict[Monomial, Interval] = {}
        for monomial, coefficient in polynomial.terms.items():
            part = Interval(coefficient, coefficient)
            for factor in monomial:
                part = part.times(self._factor_range(factor, tight))
            parts[monomial] = part
        if tight:
            linear = {m: c for m, c in polynomial.terms.items() if Polynomial({m: c}).is_affine()}
            if self._coupled.intersection(factor for m in linear for factor in m):
                affine = Polynomial(linear)
                solved = Interval(self._least_or_unknown(affine), -self._least_or_unknown(-affine))
                parts[()] = Interval.sum([parts.pop(m) for m in linear]).meet(solved)
        return Interval.sum(parts.values())

    def least(self, polynomial: Polynomial) -> Extreme:
        """Minimise a convex polynomial. The value is +∞ where the region is empty.

        The solver's columns are distances from the centre, so its noise is relative to those.
        """
        if any(low > high for low, high in self.bounds.values()):
            return Extreme(math.inf)
        site = Site(Builder())
        columns: dict[Monomial, Linear] = {}
        origins: dict[Monomial, float] = {(v,): at for v, at in self._centre.point.items()}

        def leaf(monomial: Monomial) -> Linear:
            low, high = self.range(Polynomial({monomial: 1.0}))
            columns[monomial] = site.variable()
            form = columns[monomial] + origins.get(monomial, 0.0)
            # As rows, the bounds take part in the scaling.
            for edge, sign in ((low, 1.0), (high, -1.0)):
                if math.isfinite(edge):
                    row = _snapped(form - edge, origins.get(monomial, 0.0))
                    site.nonnegative(sign * row)
            return form

        graph = _CentredGraph(site, leaf, self._centre)
        for condition in self.conditions:
            graph.require(condition)
        program = tile(site.builder.finish(graph.form(polynomial))).program
        solution = certified.solve(program)
        if solution.values is None or solution.objective is None:
            return Extreme(math.inf if solution.status == "infeasible" else -math.inf)
        point = {
            m: origins.get(m, 0.0) + float(solution.values[column.column])
            for m, column in columns.items()
        }
        noise = _noise(program, solution) + CANCELLATION * self._centre.size(polynomial)
        return Extreme(solution.objective if abs(solution.objective) > noise else 0.0, point)

    @cached_property
    def _centre(self) -> Centre:
        """That of the balls and ellipsoids, or else of the other functions, within the bounds."""
        factors = (f for condition in self.conditions for f in condition.slack.descendants())
        functions = [f for f in factors if isinstance(f, Application)]
        sizes = [a for f in functions if f.atom.monotonicity == BY_MAGNITUDE for a in f.arguments]
        centred = {variable for size in sizes for variable in size.variables()}
        others = (a for f in functions for a in f.arguments if centred.isdisjoint(a.variables()))
        point = {**Centre.of(others).point, **Centre.of(sizes).point}
        return Centre({v: float(np.clip(at, *self.limits(v))) for v, at in point.items()})

    @cached_property
    def _coupled(self) -> frozenset[Factor]:
        return frozenset(v for condition in self.conditions for v in condition.slack.variables())

    def _least_or_unknown(self, polynomial: Polynomial) -> float:
        try:
            return self.least(polynomial).value
        except SolveError:
            return -math.inf

    def _factor_range(self, factor: Factor, tight: bool) -> Interval:
        if isinstance(factor, Variable):
            return self.limits(factor)
        if not isinstance(factor, Application):
            return Interval()
        if (factor, tight) not in self._ranges:
            arguments = [self.range(argument, tight) for argument in factor.arguments]
            self._ranges[factor, tight] = factor.atom.range(arguments)
        return self._ranges[factor, tight]


class _CentredGraph(Graph):
    def __init__(self, site: Site, leaf: Callable[[Monomial], Linear], centre: Centre) -> None:
        super().__init__(site, leaf)
        self._centre = centre

    def form(self, polynomial: Polynomial) -> Linear:
        return _snapped(super().form(polynomial), self._centre.size(polynomial))


def _snapped(form: Linear, size: float) -> Linear:
    """The form without a constant that is only rounding, which would mislead the scaling."""
    constant = form.terms.get((CONSTANT, PLAIN), 0.0)
    return form - constant if abs(constant) < ROUNDING * abs(size) else form


def _noise(program: Program, solution: Solution) -> float:
    """How far an optimum may be off. Multipliers bring each row to the objective's units."""
    values, duals = solution.values, solution.duals
    assert values is not None
    size = float(np.abs(program.cost) @ np.abs(values)) + abs(program.offset)
    if not program.cones:
        return CANCELLATION * size
    if duals is None:
        return _CURVED_NOISE * size
    gap = abs(program.cost @ values + duals @ program.constant)
    gap += abs(duals @ (program.matrix @ values + program.constant))
    return float(_CURVED_NOISE * (size + np.abs(duals) @ program.activity(values)) + _GAPS * gap)
