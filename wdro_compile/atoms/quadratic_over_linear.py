"""(z₁² + … + zₙ²) / t on t ≥ 0, for affine z and t."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, NEITHER, Atom, ClosedForm, applied, at_most
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import MIXED, Factor, Polynomial, Variable, product
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.power import Power
from wdro_compile.atoms.quadratic import SumOfSquares, about_centre, square_roots
from wdro_compile.atoms.rule import Example, Rule, U, V, cofactors
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


@dataclass(frozen=True)
class QuadraticOverLinear(Atom):
    """The arguments are t, then z."""

    name = "quadratic over a linear function"
    curvature = CONVEX
    monotonicity = NEITHER

    def value(self, arguments: Sequence[Floats]) -> Floats:
        t, squares = arguments[0], SumOfSquares().value(arguments[1:])
        return np.where(t > 0, squares / t, np.where((t == 0) & (squares == 0), 0.0, np.inf))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        t, *roots = arguments
        return [-value / t, *(2 * z / t for z in roots)]

    def range(self, arguments: Sequence[Interval]) -> Interval:
        return SumOfSquares().range(arguments[1:]).times(Power(-1.0).range(arguments[:1]))

    def domain(self, arguments: Sequence[Polynomial]) -> Sequence[Polynomial]:
        return arguments[:1]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(ROTATED, [result, *arguments])

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        squares = SumOfSquares().conjugate(slopes[1:], scale).value
        return ClosedForm(sp.S.Zero, (at_most(slopes[0] + squares, 0),))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return SumOfSquares().to_sympy(arguments[1:]) / arguments[0]


def _is_reciprocal(factor: Factor) -> bool:
    found = applied(factor, Power)
    return found is not None and found[0].p == -1 and found[1][0].is_affine()


def _ratio(numerator: Polynomial, t: Polynomial) -> Polynomial | None:
    """numerator / t, if the numerator is semidefinite, or is so but for a multiple of t."""
    expanded, centre = about_centre(numerator)
    for quotient, remainder in [(Polynomial({}), expanded), *_divided(expanded, centre.local(t))]:
        for sign in (1.0, -1.0):
            if roots := square_roots(sign * remainder):
                ratio = QuadraticOverLinear().of([t, *map(centre.restored, roots)])
                return centre.restored(quotient) + sign * ratio
    return None


def _divided(quadratic: Polynomial, t: Polynomial) -> list[tuple[Polynomial, Polynomial]]:
    """The quotient and the remainder, as in  u·v = (u + v)·u − u².  Only for degree 2."""
    is_plain = all(isinstance(factor, Variable) for factor in quadratic.factors())
    if not is_plain or max(map(len, quadratic.terms), default=0) != 2:
        return []
    (pivot,), lead = min(t.varying.terms.items(), key=lambda term: str(term[0]))
    quotient, remainder = Polynomial({}), quadratic
    for _ in range(2):  # each step lowers the pivot's degree
        step = Polynomial.sum(
            product(m[: m.index(pivot)] + m[m.index(pivot) + 1 :]) * (c / lead)
            for m, c in remainder.terms.items()
            if pivot in m
        )
        quotient, remainder = quotient + step, remainder - step * t
    return [(quotient, remainder)]


def _gather(polynomial: Polynomial, _region: Region) -> Polynomial:
    """Find a semidefinite quadratic among all that multiplies one reciprocal."""
    for reciprocal, multiplier in cofactors(polynomial, _is_reciprocal).items():
        for scale, numerator in multiplier.grouped(MIXED & ~reciprocal.roles).items():
            if not numerator.is_constant and (whole := _ratio(numerator, *reciprocal.arguments)):
                polynomial += product(scale) * (whole - numerator * Polynomial.of(reciprocal))
    return polynomial


RULE = Rule(
    name="quadratic over linear",
    shape="convex, for a positive affine divisor and a quadratic that is not negative where the "
    "divisor is zero",
    examples=lambda: [
        Example(U**2 / V, 0.5),
        Example(((U - 1) ** 2 + 1) / (U + V), 0.5),
        Example(-U * V / (U + V), 0.5),
    ],
    gather=_gather,
    gather_turn=-2,
)
