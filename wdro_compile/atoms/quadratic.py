"""z₁² + … + zₙ², which every semidefinite quadratic form is a multiple of.

A quadratic is multiplied out only about its own centre. About the origin, the constant of an
ellipse at 10⁹ would have no digit left for its size.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom, ClosedForm, applied
from wdro_compile.algebra.centre import Centre
from wdro_compile.algebra.curvature import PRODUCT_OF_UNCERTAIN
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import (
    DECISION,
    MIXED,
    UNCERTAIN,
    Factor,
    Monomial,
    Polynomial,
    Variable,
)
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.tolerances import ROUNDING

_SINGULAR = 1e-11  # a pivot this small beside its diagonal entry is rounding


@dataclass(frozen=True)
class SumOfSquares(Atom):
    name = "quadratic form"
    curvature = CONVEX
    monotonicity = BY_MAGNITUDE
    growth = 2.0

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.asarray(np.square(arguments).sum(axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [2 * z for z in arguments]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        site.cone(ROTATED, [result, 1.0, *arguments])

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        if len(arguments) == 1:
            return AbsolutePower(2.0).of(arguments, source)
        return super().of(arguments, source)

    def conjugate(self, slopes: Sequence[Any], scale: Any) -> ClosedForm:
        return ClosedForm(self.to_sympy(slopes) / (4 * scale))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Add(*(argument**2 for argument in arguments))


@dataclass(frozen=True)
class Product(ValueOnly):
    """Two factors, kept apart until the quadratic that they belong to is gathered.

    Factors in ξ alone that belong to none stay apart, to be evaluated at the samples.
    """

    name = "product"
    excuse = PRODUCT_OF_UNCERTAIN

    def range(self, arguments: Sequence[Interval]) -> Interval:
        return arguments[0].times(arguments[1])

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return arguments[0] * arguments[1]

    def of(self, arguments: Sequence[Polynomial], source: Any = None) -> Polynomial:
        first, second = arguments
        return super().of(arguments, source) if first.roles & second.roles else first * second

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return arguments[0] * arguments[1]


def with_product(factors: list[Polynomial]) -> list[Polynomial]:
    """The factors, with the affine ones of a role as a `Product` if any is shifted."""
    varying = [factor for factor in factors if not factor.is_constant]
    if is_biaffine_pair(varying):
        return [Product().of(varying), *(factor for factor in factors if factor.is_constant)]
    flat = [at for at, f in enumerate(factors) if not f.is_constant and f.is_affine()]
    if len(flat) < 2 or not any(factors[at].constant for at in flat):
        return factors
    for role in (UNCERTAIN, DECISION):
        if len(alike := [at for at in flat if factors[at].roles & role]) > 1:
            joined = reduce(lambda *pair: Product().of(pair), (factors[at] for at in alike))
            return [joined, *(factor for at, factor in enumerate(factors) if at not in alike)]
    return factors


def is_biaffine_pair(forms: Sequence[Polynomial]) -> bool:
    """Whether these are two forms that are affine in each role, of which one multiplies x by ξ."""
    if len(forms) != 2 or not all(z.is_affine(DECISION) and z.is_affine(UNCERTAIN) for z in forms):
        return False
    return not all(z.is_affine(MIXED) for z in forms)


def squared_parts(factor: Factor) -> tuple[Polynomial, ...]:
    """The z of a factor that is a sum of squares z²; none for any other factor."""
    if (found := applied(factor, AbsolutePower)) and found[0].p == 2:
        return found[1]
    return several[1] if (several := applied(factor, SumOfSquares)) else ()


def _pairs(factor: Factor) -> list[tuple[Polynomial, ...]]:
    """The pairs of forms whose products add up to the factor."""
    found = applied(factor, Product)
    return [found[1]] if found else [(z, z) for z in squared_parts(factor)]


def multiplied_out(polynomial: Polynomial) -> Polynomial:
    """The polynomial with its outermost squares and products written in monomials."""

    def image(factor: Factor) -> Polynomial:
        pairs = _pairs(factor)
        return Polynomial.sum(y * z for y, z in pairs) if pairs else Polynomial.of(factor)

    return polynomial.replaced(image)


def opened_products(polynomial: Polynomial, is_chosen: Callable[[Factor], Any]) -> Polynomial:
    """The polynomial with each chosen `Product` multiplied out."""

    def image(factor: Factor) -> Polynomial:
        if (found := applied(factor, Product)) and is_chosen(factor):
            return found[1][0].replaced(image) * found[1][1].replaced(image)
        return Polynomial.of(factor)

    return polynomial.replaced(image)


def about_centre(quadratic: Polynomial) -> tuple[Polynomial, Centre]:
    """The quadratic, multiplied out about the point where its own products are smallest."""

    def forms() -> Iterator[Polynomial]:
        for monomial, coefficient in quadratic.terms.items():
            weight = math.sqrt(abs(coefficient))
            if len(monomial) == 1:
                yield from (weight * z for pair in _pairs(monomial[0]) for z in pair)
            elif len(monomial) == 2 and is_quadratic(monomial):
                yield from (weight * Polynomial.of(factor) for factor in monomial)

    centre = Centre.of(forms())
    return multiplied_out(centre.local(quadratic)), centre


def square_roots(quadratic: Polynomial) -> list[Polynomial] | None:
    """Affine z with Σ z² equal to a quadratic, or None if it can be negative."""
    expanded, centre = about_centre(quadratic)
    roots = expanded_roots(expanded)
    return roots and [centre.restored(root) for root in roots]


def expanded_roots(quadratic: Polynomial) -> list[Polynomial] | None:
    """`square_roots`, for a quadratic that is multiplied out already."""
    if any(len(m) > 2 for m in quadratic.terms) or not all(
        isinstance(f, Variable) for f in quadratic.factors()
    ):
        return None
    variables = sorted(set(quadratic.factors()), key=str)
    basis: list[Monomial] = [*((variable,) for variable in variables), ()]
    places = {monomial: place for place, monomial in enumerate(basis)}
    matrix = np.zeros((len(basis), len(basis)))
    for monomial, coefficient in quadratic.terms.items():
        matrix[places[monomial[:1]], places[monomial[1:]]] += coefficient / 2
    return roots_in(basis, matrix + matrix.T)


def roots_in(basis: list[Monomial], gram: Floats) -> list[Polynomial] | None:
    """Forms whose squares add up to  basis·gram·basis,  or None unless that is semidefinite."""
    rows = _cholesky_rows(gram)
    if rows is None:
        return None
    return [Polynomial({basis[at]: float(row[at]) for at in np.flatnonzero(row)}) for row in rows]


def completed_squares(convex: Polynomial) -> tuple[list[Polynomial], Polynomial] | None:
    """Independent affine z and an affine rest with Σ z² + rest equal to a convex quadratic."""
    expanded, centre = about_centre(convex)
    rest = Polynomial({m: c for m, c in expanded.terms.items() if len(m) < 2})
    roots = expanded_roots(expanded - rest) if rest.is_affine() else None
    if not roots:
        return None
    roots, rest = with_linear_part(roots, rest)
    return [centre.restored(root) for root in roots], centre.restored(rest)


def with_linear_part(
    roots: Sequence[Polynomial], rest: Polynomial
) -> tuple[list[Polynomial], Polynomial]:
    """Σ root² + rest, with as much of the affine rest as possible taken into the linear roots."""
    basis = list(dict.fromkeys(monomial for root in roots for monomial in root.terms))
    matrix = np.array([[root.terms.get(monomial, 0.0) for root in roots] for monomial in basis])
    sizes = np.abs(matrix).max(axis=1)
    slopes = np.array([rest.terms.get(monomial, 0.0) for monomial in basis])
    shifts = np.linalg.lstsq(2 * matrix / sizes[:, None], slopes / sizes)[0].tolist()
    pairs = list(zip(roots, shifts, strict=True))
    left = Polynomial.sum([rest.varying, *(-2 * shift * root for root, shift in pairs)], _SINGULAR)
    constant = Polynomial.of(rest.constant) - math.fsum(shift**2 for shift in shifts)
    return [root + shift for root, shift in pairs], left + constant


def _cholesky_rows(matrix: Floats) -> list[Floats] | None:
    """Rows r with Σ r·rᵀ = matrix, by pivoting on the matrix scaled to a unit diagonal."""
    diagonal = np.diag(matrix)
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return None
    sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    rest = matrix / np.outer(sizes, sizes)
    rows: list[Floats] = []
    while True:
        pivot = int(np.argmax(np.round(np.diag(rest), 13)))  # ties go to the first
        if rest[pivot, pivot] <= _SINGULAR:
            return rows if np.abs(rest).max() <= 10 * _SINGULAR else None
        row = np.where(np.abs(rest[pivot]) > ROUNDING, rest[pivot], 0.0)
        row = row / np.sqrt(rest[pivot, pivot])
        rest = rest - np.outer(row, row)
        rows.append(row * sizes)


def is_quadratic(monomial: Monomial) -> bool:
    """Whether it is a square or a product of affine forms, other than a decision times ξ."""
    if len(monomial) == 1:
        pairs = _pairs(monomial[0])
        return bool(pairs) and all(z.is_affine() for pair in pairs for z in pair)
    is_pair = len(monomial) == 2 and all(isinstance(factor, Variable) for factor in monomial)
    return is_pair and monomial[0].roles == monomial[1].roles
