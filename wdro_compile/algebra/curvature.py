"""Certify that a polynomial is convex, concave or affine in one role, or find what is not."""

from dataclasses import dataclass, replace
from functools import partial

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONCAVE, CONVEX, NEITHER, Application, Atom
from wdro_compile.algebra.polynomial import (
    DECISION,
    Factor,
    Monomial,
    Polynomial,
    Variable,
    WorstCase,
    product,
)
from wdro_compile.algebra.region import Region
from wdro_compile.errors import Text, spoken

AFFINE = 0
SHAPES = {CONVEX: "convex", CONCAVE: "concave", AFFINE: "affine"}
PRODUCT_OF_UNCERTAIN = (
    "it multiplies uncertain quantities, and is no part of a concave form",
    "make the product an uncertain symbol of its own, with its own column of samples; the radius "
    "then measures the moves of the product",
)


@dataclass(frozen=True)
class Flaw:
    """The smallest part that breaks a rule.

    Attributes:
        is_reversed: The part has a curvature, only not the one that is needed where it stands.
    """

    culprit: Factor | Polynomial
    because: Text
    remedy: Text = ""
    is_reversed: bool = False


def monotonicity(atom: Atom, argument: Polynomial, region: Region) -> int:
    """1 or −1 where the atom rises or falls with this argument over the region, else 0."""
    return region.sign(argument) if atom.monotonicity == BY_MAGNITUDE else atom.monotonicity


def flaw(polynomial: Polynomial, shape: int, role: int, region: Region) -> Flaw | None:
    """Why the polynomial cannot be shown to have the shape in the role, or None if it can."""
    for active, scale in polynomial.grouped(role).items():
        if len(active) > 1:
            return _product_flaw(active, role, region)
        if not active or isinstance(active[0], Variable):
            continue
        (factor,) = active
        if found := _own_flaw(factor, role, region):
            return found
        sign = region.sign(scale)
        if not sign and shape != AFFINE:
            return Flaw(
                product(active) * scale,
                partial(
                    "`{}` is curved, and its factor `{}` may have either sign".format, factor, scale
                ),
                _declare_sign(shape * _curvature(factor, role) if role == DECISION else 0),
            )
        if shape == AFFINE or sign * _curvature(factor, role) != shape:
            return Flaw(factor, partial(_describe, factor, sign, role), is_reversed=True)
    return None


def _declare_sign(needed: int) -> str:
    holds = {1: "is never negative", -1: "is never positive", 0: "keeps one sign"}[needed]
    return f"if the factor {holds}, say so by an assumption, a constraint or the support"


def _curvature(factor: Factor, role: int) -> int:
    if isinstance(factor, WorstCase):
        return int(factor.term.sense)
    return factor.atom.curvature_in(role) if isinstance(factor, Application) else AFFINE


def _own_flaw(factor: Factor, role: int, region: Region) -> Flaw | None:
    """Why the factor has no certain curvature of its own."""
    if not isinstance(factor, Application):
        return None
    atom = factor.atom
    if atom.curvature_in(role) == NEITHER:
        return Flaw(factor, *atom.excuse)
    for argument in factor.arguments:
        if argument.is_affine(role):
            continue
        needed = atom.curvature_in(role) * monotonicity(atom, argument, region)
        if found := flaw(argument, needed, role, region):
            if not found.is_reversed:
                return found
            if isinstance(found.culprit, WorstCase):
                return _around_term(factor, found.culprit, found, needed)
            return Flaw(factor, partial(_holding, atom, needed, found), atom.remedy_for_arguments)
    return None


def _holding(atom: Atom, needed: int, inner: Flaw) -> str:
    return (
        f"this {atom.name} has a known curvature only if what it holds is {SHAPES[needed]} as it "
        f"stands there, but {spoken(inner.because)}"
    )


def _around_term(function: Application, term: WorstCase, found: Flaw, needed: int) -> Flaw:
    """The flaw of a term in a function, which is at fault itself if it both rises and falls."""
    holding = sum(term in argument.descendants() for argument in function.arguments)
    if needed != AFFINE and holding == 1:
        return found
    kept = "wd.Max(0, term)" if term.term.sense > 0 else "wd.Max(0, -term)"
    remedy = "`{}` pushes it both ways; penalise one side only, with {} in its place"
    return replace(found, remedy=partial(remedy.format, function, kept))


def _product_flaw(active: Monomial, role: int, region: Region) -> Flaw:
    for factor in active:
        if found := _own_flaw(factor, role, region):
            return found
    if role == DECISION:
        return Flaw(
            product(active),
            "it multiplies decisions, and is no part of a convex or concave form",
            "fix one of the factors; or, if one is a binary or is used nowhere else, make the "
            "product a decision of its own, and tie it to the others by linear constraints",
        )
    return Flaw(product(active), *PRODUCT_OF_UNCERTAIN)


def _describe(factor: Factor, sign: int, role: int) -> str:
    shape = SHAPES[(sign or 1) * _curvature(factor, role)]
    if isinstance(factor, WorstCase):
        return f"as it enters here, the term is {shape}"
    names = [str(variable) for variable in Polynomial.of(factor).variables(role)]
    listed = ", ".join(f"`{name}`" for name in names[:3]) + (", ..." if len(names) > 3 else "")
    return f"`{factor}` enters as a {shape} function of {listed or 'the decisions'}"
