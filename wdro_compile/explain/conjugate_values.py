"""The value of a conjugate: from its formula, or else from the conic dual that programs hold."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import at_most
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.interior import inner_point
from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.reader import Reader
from wdro_compile.backends import certified
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.explain.infimum import Infimum, Limit
from wdro_compile.explain.lagrangian import Slopes
from wdro_compile.explain.separable_parts import SeparablePart
from wdro_compile.pieces.majorant import majorant


def conjugate_value(
    summand: SeparablePart, form: Infimum | None, symbols: Slopes, slopes: Mapping[Variable, float]
) -> float:
    if form is not None:
        point = {symbols[variable]: slopes[variable] for variable in summand.bounds}
        if (value := form.at(point)) is not None:
            return value
        if not _admits_multipliers(form, point):
            return math.inf
    return _solved(summand, slopes)


def _admits_multipliers(form: Infimum, point: Mapping[sp.Symbol, float]) -> bool:
    """Whether the affine relations can hold. A conic solver cannot tell y < 0 from y ≤ 0."""
    values = {symbol: Polynomial.of(value) for symbol, value in point.items()}
    values |= {symbol: Polynomial.of(Variable(symbol, DECISION)) for symbol in form.over}
    reader = Reader(values.__getitem__, Region())

    def affine(relations: Iterable[Any]) -> list[Condition]:
        return [reader.condition(r) for r in relations if not r.atoms(sp.Pow, sp.Function)]

    def can_hold(conditions: list[Condition]) -> bool:
        varying = [condition for condition in conditions if not condition.slack.is_constant]
        settled = all(c.is_trivial for c in conditions if c.slack.is_constant)
        return settled and (not varying or inner_point(Region(), varying) is not None)

    # Those free of multipliers have been checked, with the allowance for rounding that they need.
    conditions = affine(r for r in form.domain if not r.free_symbols.isdisjoint(form.over))

    def must_vanish(limit: Limit) -> bool:
        positive = affine([at_most(limit.scale, 0).negated, *limit.strict])
        return not can_hold([*conditions, *positive])

    # One scale that must be zero can force another to be.
    waiting = list(form.limits)
    while vanishing := [limit for limit in waiting if must_vanish(limit)]:
        for limit in vanishing:
            conditions += affine([at_most(limit.scale, 0), *limit.domain])
            waiting.remove(limit)
    return can_hold(conditions)


def _solved(summand: SeparablePart, slopes: Mapping[Variable, float]) -> float:
    """The least intercept of an affine majorant of −f whose slope is −y."""
    site = Site(Builder())
    weights = {monomial: Linear.of(-c) for monomial, c in summand.function.terms.items()}
    above = majorant(site, weights, (), [*summand.conditions, *summand.sides])
    for variable in summand.bounds:
        site.zero(above.slope.get(variable, Linear({})) + slopes[variable])
    try:
        solution = certified.solve(tile(site.builder.finish(above.intercept)).program)
    except SolveError as error:
        raise SolveError(
            "the value at this point could not be certified.",
            because="it takes a conic program, which is ill-posed on the boundary of the domain",
            remedy="move the point slightly into the domain, or bound the symbols",
        ) from error
    if solution.status == "unbounded":
        raise ModelError("the function is defined nowhere.", where=summand.function)
    return math.inf if solution.objective is None else solution.objective
