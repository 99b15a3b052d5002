"""Recognise ridge functions: those that depend on ξ through one linear form alone."""

from __future__ import annotations

from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.curve import ARGUMENT
from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Polynomial, Variable
from wdro_compile.tolerances import CANCELLATION

_Z = Variable(ARGUMENT, UNCERTAIN)


class _SeveralForms(Exception):
    pass


def as_ridge(function: Polynomial) -> tuple[Polynomial, Any] | None:
    """The form, and the function of it in `ARGUMENT`. The function holds no decisions."""
    rewriter, parts = _Rewriter(function.variables()), []
    try:
        for applications, cofactor in by_applications(function).items():
            factors = [rewriter.node(factor.to_sympy()) for factor in applications]
            parts.append(sp.Mul(rewriter.plain(cofactor), *factors))
    except _SeveralForms:
        return None
    return None if rewriter.form is None else (rewriter.form, sp.Add(*parts))


def by_applications(function: Polynomial) -> dict[Monomial, Polynomial]:
    """What multiplies each product of applications. Those that have one come first."""
    groups: dict[Monomial, dict[Monomial, float]] = {}
    for monomial, coefficient in function.terms.items():
        applications = tuple(f for f in monomial if isinstance(f, Application))
        plain = tuple(f for f in monomial if not isinstance(f, Application))
        groups.setdefault(applications, {})[plain] = coefficient
    return {key: Polynomial(groups[key]) for key in sorted(groups, key=lambda key: not key)}


def normalised(form: Polynomial) -> Polynomial:
    """The multiple of a form's linear part whose first variable by name has the coefficient 1."""
    lead = form.terms[_pivot(form),]
    return Polynomial({monomial: c / lead for monomial, c in form.varying.terms.items()})


def _pivot(polynomial: Polynomial) -> Variable:
    return min(polynomial.variables(), key=lambda variable: variable.symbol.name)


class _Rewriter:
    """The first part that is linear in ξ sets the form, and all others must agree with it."""

    def __init__(self, variables: list[Variable]) -> None:
        self._variables = {variable.symbol: variable for variable in variables}
        self.form: Polynomial | None = None

    def node(self, node: Any) -> Any:
        if not node.free_symbols:
            return node
        if node.is_Relational:
            return node.func(self.node(node.lhs - node.rhs), 0)
        if not (isinstance(node, sp.Expr) and (node.is_Add or self._linear(node))):
            if not node.args:
                raise _SeveralForms
            return node.func(*map(self.node, node.args))
        terms = [(term, self._linear(term)) for term in sp.Add.make_args(node)]
        linear = Polynomial.sum(found for _, found in terms if found)
        return sp.Add(self.plain(linear), *(self.node(term) for term, found in terms if not found))

    def plain(self, polynomial: Polynomial) -> Any:
        """A polynomial in the variables themselves."""
        if polynomial.is_constant:
            return polynomial.to_sympy()
        if self.form is None:
            self.form = normalised(_leading_form(polynomial))
        pivot = _pivot(self.form)
        image = Polynomial.of(_Z) - (self.form - Polynomial.of(pivot))
        parts = (
            Polynomial({m: c}).substituted({pivot: image}) for m, c in polynomial.terms.items()
        )
        found = Polynomial.sum(parts, CANCELLATION)
        if found.variables() != [_Z]:
            raise _SeveralForms
        return found.to_sympy()

    def _linear(self, term: Any) -> Polynomial | None:
        coefficient, symbol = term.as_independent(*term.free_symbols, as_Add=False)
        if symbol not in self._variables:
            return None
        return float(coefficient) * Polynomial.of(self._variables[symbol])


def _leading_form(polynomial: Polynomial) -> Polynomial:
    """(p + a·q)ᵈ begins with pᵈ + d·a·pᵈ⁻¹·q."""
    degree, pivot = max(map(len, polynomial.terms)), _pivot(polynomial)
    if (pivot,) * degree not in polynomial.terms:
        raise _SeveralForms
    terms: dict[Monomial, float] = {}
    for monomial, coefficient in polynomial.terms.items():
        others = tuple(factor for factor in monomial if factor != pivot)
        if len(monomial) == degree and len(others) < 2:
            terms[others or (pivot,)] = coefficient / (degree if others else 1)
    return Polynomial(terms)
