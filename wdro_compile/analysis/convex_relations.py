"""Restate a relation whose set is convex, although its sides have the wrong curvature.

u / v ≤ 3 is u ≤ 3·v where v is positive, and z² ≤ s·t is |z| ≤ √(s·t) where s and t are not
negative. Each restatement has the sign of the original slack on the whole region.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, CONVEX, Application
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import MIXED, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.geometric_mean import GeometricMean
from wdro_compile.atoms.power import Power
from wdro_compile.atoms.power_mean import PowerMean
from wdro_compile.atoms.registry import gathered
from wdro_compile.atoms.rule import Reading


def restated(slack: Polynomial, larger: Any, smaller: Any, reader: Reading) -> Polynomial:
    """The slack of larger ≥ smaller in a concave form, or else a convex one, if there is any.

    A convex one serves an event, whose complement is then a convex set.
    """

    def has(shape: int, candidate: Polynomial) -> bool:
        return flaw(candidate, shape, slack.roles, reader.region) is None

    if slack.roles == MIXED or slack.is_affine() or has(CONCAVE, slack):
        return slack
    if not _is_defined(slack, reader.region):  # a root of both sides could widen the domain
        return slack
    terms = [*sp.Add.make_args(larger), *(-term for term in sp.Add.make_args(smaller))]
    candidates = [slack, *_restatements([term for term in terms if term != 0], reader)]
    return next((c for shape in (CONCAVE, CONVEX) for c in candidates if has(shape, c)), slack)


def _is_defined(slack: Polynomial, region: Region) -> bool:
    """Whether every fractional power in it has a base that is never negative."""
    applications = (f for f in slack.descendants() if isinstance(f, Application))
    powers = (f for f in applications if isinstance(f.atom, Power | GeometricMean | PowerMean))
    return all(region.sign(base) > 0 for power in powers for base in power.arguments)


def _restatements(terms: Sequence[Any], reader: Reading) -> Iterator[Polynomial]:
    if cleared := _cleared(terms, reader):
        terms = cleared
        yield gathered(Polynomial.sum(map(reader.raw, terms)), reader.region)
    yield from _roots(terms, reader)
    yield from (-slack for slack in _roots([-term for term in terms], reader))


def _cleared(terms: Sequence[Any], reader: Reading) -> list[Any]:
    """The terms times the size of their one divisor, if there is one that keeps away from zero."""
    divisors = {
        1 / factor
        for term in terms
        for factor in sp.Mul.make_args(term)
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0
    }
    if len(divisors) != 1:
        return []
    (divisor,) = divisors
    low, high = reader.region.range(reader.read(divisor), tight=True)
    if low <= 0 <= high:
        return []
    return [term * divisor if low > 0 else -(term * divisor) for term in terms]


def _roots(terms: Sequence[Any], reader: Reading) -> Iterator[Polynomial]:
    """Set one product against all the rest, and take the root that makes its degree 1."""
    products = (at for at, t in enumerate(terms) if t.as_coeff_Mul()[0] > 0 and _degree(t) > 1)
    # The others may be the cross terms of a quadratic form, which are too many to try.
    for at in itertools.islice(products, 1):
        product = terms[at]
        rest = sp.Add(*(-term for other, term in enumerate(terms) if other != at))
        signs = (reader.region.sign(reader.read(part)) for part in sp.Mul.make_args(product))
        if math.prod(signs) > 0 and reader.region.sign(reader.read(rest)) > 0:
            exponent = 1 / _degree(product)
            above, below = (sp.Pow(side, exponent, evaluate=False) for side in (product, rest))
            yield reader.read(above) - reader.read(below)


def _degree(term: Any) -> Any:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(term) if not factor.is_number)
    return sp.Add(*(exponent if exponent.is_Number else 1 for _, exponent in powers))
