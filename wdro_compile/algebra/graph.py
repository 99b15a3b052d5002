"""Write polynomials into a template, with a variable and a conic graph per application."""

from collections.abc import Callable

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import FIXED, Factor, Monomial, Polynomial
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


class Graph:
    """Linear forms for polynomials whose curvature has been checked.

    The form of a convex polynomial is at least its value, and can be pushed down to it. That of a
    concave one is at most its value.

    Args:
        leaf: The form of a monomial that is not one application, or is data.
    """

    def __init__(self, site: Site, leaf: Callable[[Monomial], Linear]) -> None:
        self.site = site
        self._leaf = leaf
        self._forms: dict[Monomial, Linear] = {(): Linear.of(1.0)}

    def form(self, polynomial: Polynomial) -> Linear:
        return Linear.sum(self.monomial(m) * c for m, c in polynomial.terms.items())

    def monomial(self, monomial: Monomial) -> Linear:
        if monomial not in self._forms:
            self._forms[monomial] = self._build(monomial)
        return self._forms[monomial]

    def require(self, condition: Condition) -> None:
        """Add the closure of a convex condition."""
        site = self.site.about(condition.source)
        add = site.zero if condition.is_equality else site.nonnegative
        add(self.form(condition.slack))

    def _build(self, monomial: Monomial) -> Linear:
        first: Factor = monomial[0]
        if len(monomial) > 1 or not isinstance(first, Application) or first.roles == FIXED:
            return self._leaf(monomial)
        arguments = [self.form(argument) for argument in first.arguments]
        site = self.site.about(first)
        result = site.variable()
        first.atom.graph(site, result, arguments)
        return result
