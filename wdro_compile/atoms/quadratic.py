"""z₁² + … + zₙ², which every semidefinite quadratic form is a multiple of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Atom, ClosedForm, applied
from wdro_compile.algebra.polynomial import (
    DECISION,
    MIXED,
    UNCERTAIN,
    Factor,
    Monomial,
    Polynomial,
    Variable,
    product,
)
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.rule import Example, Rule, U, V
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site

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


def squared_parts(factor: Factor) -> tuple[Polynomial, ...]:
    """The z of a factor that is a sum of squares z²; none for any other factor."""
    if (found := applied(factor, AbsolutePower)) and found[0].p == 2:
        return found[1]
    return several[1] if (several := applied(factor, SumOfSquares)) else ()


def multiplied_out(polynomial: Polynomial) -> Polynomial:
    """The polynomial with its outermost squares written as products."""

    def image(factor: Factor) -> Polynomial:
        parts = squared_parts(factor)
        return Polynomial.sum(z * z for z in parts) if parts else Polynomial.of(factor)

    return polynomial.replaced(image)


def square_roots(quadratic: Polynomial) -> list[Polynomial] | None:
    """Affine z with Σ z² equal to a multiplied-out quadratic, or None if it can be negative."""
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
    rows = _cholesky_rows(matrix + matrix.T)
    if rows is None:
        return None
    return [Polynomial({basis[at]: float(row[at]) for at in np.flatnonzero(row)}) for row in rows]


def completed_squares(convex: Polynomial) -> tuple[list[Polynomial], Polynomial] | None:
    """Independent affine z and an affine rest with Σ z² + rest equal to a convex quadratic."""
    expanded = multiplied_out(convex)
    rest = Polynomial({m: c for m, c in expanded.terms.items() if len(m) < 2})
    roots = square_roots(expanded - rest) if rest.is_affine() else None
    if not roots:
        return None
    basis = list(dict.fromkeys(monomial for root in roots for monomial in root.terms))
    matrix = np.array([[root.terms.get(monomial, 0.0) for root in roots] for monomial in basis])
    shifts = np.linalg.lstsq(2 * matrix, [rest.terms.get(m, 0.0) for m in basis])[0].tolist()
    pairs = list(zip(roots, shifts, strict=True))
    rest = Polynomial.sum(
        [rest, *(-shift * (2 * root + shift) for root, shift in pairs)], _SINGULAR
    )
    return [root + shift for root, shift in pairs], rest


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
        row = np.where(np.abs(rest[pivot]) > 1e-15, rest[pivot], 0.0) / np.sqrt(rest[pivot, pivot])
        rest = rest - np.outer(row, row)
        rows.append(row * sizes)


def _is_quadratic(monomial: Monomial) -> bool:
    if len(monomial) == 1:
        parts = squared_parts(monomial[0])
        return bool(parts) and all(z.is_affine() for z in parts)
    is_pair = len(monomial) == 2 and all(isinstance(factor, Variable) for factor in monomial)
    return is_pair and monomial[0].roles == monomial[1].roles


def _unsettled(polynomial: Polynomial) -> Polynomial:
    """The quadratic terms, unless they are squares of one sign and so show their curvature."""
    terms = {m: c for m, c in polynomial.terms.items() if _is_quadratic(m)}
    is_settled = all(len(m) == 1 for m in terms) and len({c > 0 for c in terms.values()}) < 2
    return Polynomial({} if is_settled else terms)


def _gather(polynomial: Polynomial, _region: Region) -> Polynomial:
    # A square of x and ξ together may add up with the rest to a form convex in x, concave in ξ.
    mixed = Polynomial(
        {m: c for m, c in _unsettled(polynomial).terms.items() if m[0].roles == MIXED}
    )
    polynomial = polynomial - mixed + multiplied_out(mixed)
    for other in (DECISION, UNCERTAIN):
        parts = []
        for scale, own in polynomial.grouped(other).items():
            if quadratic := _unsettled(own):
                own = own - quadratic + _factored(multiplied_out(quadratic))
            parts.append(product(scale) * own)
        polynomial = Polynomial.sum(parts)
    return polynomial


def _factored(quadratic: Polynomial) -> Polynomial:
    """Each group of linked variables as a sum of squares. Indefinite groups stay as products."""
    import networkx as nx

    pairs: dict[Monomial, float] = {m: c for m, c in quadratic.terms.items() if len(m) == 2}
    groups: nx.utils.UnionFind[Factor] = nx.utils.UnionFind()
    for pair in pairs:
        groups.union(*pair)
    forms: dict[Factor, dict[Monomial, float]] = {}
    for pair, coefficient in pairs.items():
        forms.setdefault(groups[pair[0]], {})[pair] = coefficient
    parts = [quadratic - Polynomial(pairs)]
    for terms in forms.values():
        # Dividing by a leading square, and rounding, lets multiples of one form share one atom.
        squares = {str(m[0]): c for m, c in terms.items() if m[0] == m[1]}
        lead = squares[min(squares)] if squares else 1.0
        roots = square_roots(Polynomial({m: float(f"{c / lead:.15g}") for m, c in terms.items()}))
        if roots is None:
            crosses = {m: c for m, c in terms.items() if m[0] != m[1]}
            parts.append(Polynomial(crosses | terms))  # the first product is the one to blame
        else:
            parts.append(lead * SumOfSquares().of(roots))
    return Polynomial.sum(parts)


RULE = Rule(
    name="quadratic form",
    shape="convex or concave where it is semidefinite, whether expanded or factored",
    examples=lambda: [Example(U**2 + U * V + V**2), Example(U * (4 - U))],
    gather=_gather,
)
