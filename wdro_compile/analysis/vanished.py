"""Keep the domain of a function whose factor is zero at fixed decisions.

k·sqrt(u) confines u to u ≥ 0 for every k > 0, and a program over k ≥ 0 does so at k = 0 as well.
For a term to have one value, it must when k is fixed at 0, too. So a reader leaves a mark where
such a function vanishes, and the marks become barriers once the whole loss is known.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, INCREASING, Application, Atom, applied
from wdro_compile.algebra.curvature import monotonicity
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Factor, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import Maximum, maximum
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class Barrier(Atom):
    """0 where its argument is not negative, and −∞ elsewhere."""

    name = "domain"
    curvature = CONCAVE
    monotonicity = INCREASING
    needs_nonnegative = True

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.where(arguments[0] < 0, -np.inf, 0.0)

    def range(self, arguments: Sequence[Interval]) -> Interval:
        return Interval()  # a mark has no sign yet, so nothing may be concluded from it

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.nonnegative(arguments[0])
        site.nonnegative(-result)

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Piecewise((0, arguments[0] >= 0), (-sp.oo, True))


def marked(result: Polynomial, parts: Iterable[Polynomial], region: Region) -> Polynomial:
    """A sum or product of the parts, with a mark for each domain that it has lost."""
    functions = {f: None for part in parts for f in part.factors() if isinstance(f, Application)}
    kept = set(result.factors()) if functions else set()
    for function in functions:
        if function not in kept and (slack := _slack(function, region)) is not None:
            result += Polynomial.of(Application(Barrier(), (slack,), function.source))
    return result


def with_barriers(polynomial: Polynomial, region: Region, direction: int = 1) -> Polynomial:
    """The polynomial with each mark turned so that the loss is −∞ outside its domain.

    Args:
        direction: 1 or −1 where the loss rises or falls with the polynomial. With 0, marks go.
    """
    if not any(applied(factor, Barrier) for factor in polynomial.descendants()):
        return polynomial
    parts = []
    for active, scale in polynomial.grouped(UNCERTAIN).items():
        if marks := [factor for factor in active if applied(factor, Barrier)]:
            parts += [direction * Polynomial.of(mark) for mark in marks]
            continue
        sign = direction * region.sign(scale) if len(active) == 1 else 0
        parts.append(scale * product(active).replaced(lambda f, s=sign: _within(f, region, s)))  # type: ignore[misc]
    return Polynomial.sum(parts)


def _within(factor: Factor, region: Region, direction: int) -> Polynomial:
    if not isinstance(factor, Application):
        return Polynomial.of(factor)
    arguments = [
        with_barriers(argument, region, direction * monotonicity(factor.atom, argument, region))
        for argument in factor.arguments
    ]
    return factor.atom.of(arguments, factor.source)


def _slack(function: Application, region: Region) -> Polynomial | None:
    """What is not negative exactly where the function is finite. None if it is so throughout."""
    if not function.roles & UNCERTAIN:
        return None
    bounds = [z for z in function.atom.domain(function.arguments) if region.range(z).low < 0]
    inner = [_slacks(argument, region) for argument in function.arguments]
    falls = all(sign < 0 for slacks in inner for sign in slacks.values())
    if isinstance(function.atom, Maximum) and falls:  # one finite argument is enough
        return maximum(map(_least, inner)) if all(inner) else None
    bounds += [slack for slacks in inner for slack in slacks]
    return _least(bounds) if bounds else None


def _slacks(polynomial: Polynomial, region: Region) -> dict[Polynomial, float]:
    """The slack of each function in a sum, with a number of the sign of the sum outside it."""
    return {
        slack: coefficient * factor.atom.curvature
        for monomial, coefficient in polynomial.terms.items()
        for factor in monomial
        if isinstance(factor, Application) and (slack := _slack(factor, region)) is not None
    }


def _least(bounds: Iterable[Polynomial]) -> Polynomial:
    return -maximum(-bound for bound in bounds)
