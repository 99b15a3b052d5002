"""Write polynomials into a template at the sample of a scope."""

from typing import NamedTuple

from wdro_compile.algebra.atom import Application, Atom
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import DECISION, Monomial, Polynomial, Variable
from wdro_compile.algebra.saddle import Saddle
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site


class Definition(NamedTuple):
    """A column per sample that the program pushes to the value of an atom at these arguments."""

    column: int
    atom: Atom
    arguments: tuple[Linear, ...]


class SampleGraph(Graph):
    """Forms at the sample of a scope. What depends on ξ alone is a datum."""

    def __init__(self, site: Site, decisions: Graph) -> None:
        super().__init__(site, decisions.monomial)
        self.decisions = decisions
        self.definitions: list[Definition] = []

    def times(self, form: Linear, data: Polynomial) -> Linear:
        """A form times a function of the sample. Only one of them may hold data."""
        datum, scope = self.site.builder.datum, self.site.scope
        parts = (c * form.times(datum(scope, m)) for m, c in data.varying.terms.items())
        return Linear.sum(parts) + data.constant * form

    def define(self, variable: Variable, form: Linear) -> None:
        """Let a variable stand for a form in the sample's own columns."""
        self._forms[variable,] = form

    def _build(self, monomial: Monomial) -> Linear:
        data = tuple(factor for factor in monomial if not factor.roles & DECISION)
        if data:
            rest = tuple(factor for factor in monomial if factor.roles & DECISION)
            return self.monomial(rest).times(self.site.builder.datum(self.site.scope, data))
        if isinstance(monomial[0], Application) and monomial[0].roles & ~DECISION:
            atom = monomial[0].atom
            if isinstance(atom, Saddle) and (plain := atom.at_sample(monomial[0].arguments)):
                return self.form(plain)
            result, arguments = super()._build(monomial), map(self.form, monomial[0].arguments)
            self.definitions.append(Definition(result.column, atom, tuple(arguments)))
            return result
        return self.decisions.monomial(monomial)
