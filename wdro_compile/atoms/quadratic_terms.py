"""Gather the quadratic terms of a polynomial into sums of squares, which show their curvature."""

import numpy as np

from wdro_compile.algebra.atom import applied
from wdro_compile.algebra.links import linked
from wdro_compile.algebra.polynomial import (
    DECISION,
    MIXED,
    UNCERTAIN,
    Monomial,
    Polynomial,
    product,
)
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.quadratic import (
    Product,
    SumOfSquares,
    about_centre,
    expanded_roots,
    is_biaffine_pair,
    is_quadratic,
    multiplied_out,
    opened_products,
    roots_in,
    squared_parts,
    with_linear_part,
)
from wdro_compile.atoms.rule import Example, Rule, U, V

_CANCELLED = 1e-2  # what completing the squares may leave of a constant that came from expanding


def _unsettled(polynomial: Polynomial) -> Polynomial:
    """The quadratic terms, unless they are squares of one sign and so show their curvature."""
    terms = {m: c for m, c in polynomial.terms.items() if is_quadratic(m)}
    are_squares = all(len(m) == 1 and squared_parts(m[0]) for m in terms)
    return Polynomial({} if are_squares and len({c > 0 for c in terms.values()}) < 2 else terms)


def _gather(polynomial: Polynomial, _region: Region) -> Polynomial:
    return _settled_by_role(_with_mixed_settled(_with_biaffine_settled(polynomial)))


def _with_biaffine_settled(polynomial: Polynomial) -> Polynomial:
    """Write e·W·e as a sum of squares, where the forms e multiply decisions by ξ.

    Multiplied out it has degree four, and no longer shows which products belong together.
    """
    pairs = {
        factor: found[1]
        for factor in polynomial.factors()
        if (found := applied(factor, Product)) and is_biaffine_pair(found[1])
    }
    if not pairs:
        return polynomial
    alone = {m: pairs[m[0]] for m in polynomial.terms if len(m) == 1 and m[0] in pairs}
    forms = {z for pair in alone.values() for z in pair}
    for monomial in (m for m in polynomial.terms if len(m) == 1):
        roots = squared_parts(monomial[0])
        if len(roots) == 1 and any(map(roots[0].ratio_to, forms)):
            alone[monomial] = roots * 2
    basis = [*dict.fromkeys(m for pair in alone.values() for z in pair for m in z.terms)]
    weights = np.array([polynomial.terms[monomial] for monomial in alone])
    sides = [[[z.terms.get(m, 0.0) for m in basis] for z in pair] for pair in alone.values()]
    left, right = np.reshape(sides, (len(alone), 2, len(basis))).transpose(1, 2, 0)
    gram = (left * weights) @ right.T / 2
    for sign in (1.0, -1.0) if alone else ():
        if found_roots := roots_in(basis, sign * (gram + gram.T)):
            rest = Polynomial({m: c for m, c in polynomial.terms.items() if m not in alone})
            polynomial = rest + sign * SumOfSquares().of(found_roots)
            break
    return opened_products(polynomial, pairs.__contains__)


def separated(polynomial: Polynomial) -> Polynomial:
    """The polynomial with its squares of x and ξ together as squares of each, and products."""
    terms = polynomial.terms.items()
    mixed = Polynomial({m: c for m, c in terms if is_quadratic(m) and m[0].roles == MIXED})
    return _settled_by_role(polynomial - mixed + multiplied_out(mixed)) if mixed else polynomial


def _settled_by_role(polynomial: Polynomial) -> Polynomial:
    for other in (DECISION, UNCERTAIN):
        parts = []
        for scale, own in polynomial.grouped(other).items():
            if quadratic := _unsettled(own):
                expanded, centre = about_centre(quadratic)
                factored = _factored(expanded)
                if other == UNCERTAIN or not centre.point or _has_no_products(factored):
                    own = own - quadratic + centre.restored(factored)
            parts.append(product(scale) * _recentred(own))
        polynomial = Polynomial.sum(parts)
    # Multiplied out, a product shows how its decisions enter.
    return opened_products(polynomial, lambda factor: factor.roles & DECISION)


def _has_no_products(polynomial: Polynomial) -> bool:
    return all(len(monomial) < 2 for monomial in polynomial.terms)


def _with_mixed_settled(polynomial: Polynomial) -> Polynomial:
    """Keep x and ξ together in squares, wherever that shows the curvature in x.

    They may be far from the origin and close to each other, and then their products lose digits.
    """
    quadratic = Polynomial({m: c for m, c in polynomial.terms.items() if is_quadratic(m)})
    own = set(quadratic.variables()) if quadratic.roles == MIXED else set()
    bilinear = {m: c for m, c in polynomial.terms.items() if len(m) == 2 and own.issuperset(m)}
    if not (own and (bilinear or _unsettled(quadratic))):
        return polynomial
    whole = Polynomial(quadratic.terms | bilinear)
    expanded, centre = about_centre(whole)
    factored = _factored(expanded)
    if _has_no_products(factored):
        return polynomial - whole + centre.restored(factored)
    deciding = Polynomial({m: c for m, c in quadratic.terms.items() if m[0].roles & DECISION})
    return separated(polynomial) if _unsettled(deciding) else polynomial


def _recentred(polynomial: Polynomial) -> Polynomial:
    """Complete the squares of a quadratic that was written out about a faraway origin."""
    constant, result = polynomial.constant, polynomial
    for monomial, c in polynomial.terms.items() if constant else ():
        roots = squared_parts(monomial[0]) if len(monomial) == 1 and c * constant > 0 else ()
        if not roots or any(root.constant or not root.is_affine() for root in roots):
            continue
        used = {m for root in roots for m in root.terms} & polynomial.terms.keys()
        if linear := Polynomial({m: result.terms[m] for m in used if m in result.terms}):
            shifted, rest = with_linear_part(roots, linear * (1 / c))
            completed = c * (SumOfSquares().of(shifted) + rest)
            result = Polynomial.sum([result, -linear, -c * product(monomial), completed])
    return result if abs(result.constant) < _CANCELLED * abs(constant) else polynomial


def _factored(quadratic: Polynomial) -> Polynomial:
    """Each group of linked variables as a sum of squares. Indefinite groups stay as products."""
    pairs: dict[Monomial, float] = {m: c for m, c in quadratic.terms.items() if len(m) == 2}
    parts = [quadratic - Polynomial(pairs)]
    for group in linked([*pairs], iter):
        terms = {pair: pairs[pair] for pair in group}
        # Dividing by a leading square, and rounding, lets multiples of one form share one atom.
        squares = {str(m[0]): c for m, c in terms.items() if m[0] == m[1]}
        lead = squares[min(squares)] if squares else 1.0
        roots = expanded_roots(Polynomial({m: float(f"{c / lead:.15g}") for m, c in terms.items()}))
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
