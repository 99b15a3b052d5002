"""Read a sympy tree into a polynomial, in one walk that never rebuilds an expression."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.condition import Condition, check_relation
from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable, WorstCase
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.conditions import conjuncts
from wdro_compile.analysis.convex_relations import restated
from wdro_compile.analysis.expansion import about_its_centre
from wdro_compile.analysis.vanished import marked
from wdro_compile.atoms.exponential import rebalanced
from wdro_compile.atoms.quadratic import with_product
from wdro_compile.atoms.registry import gathered, rules_for
from wdro_compile.atoms.unknown import Unknown
from wdro_compile.ceilings import limits
from wdro_compile.errors import ModelError, Text
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.array.conversion import number
from wdro_compile.language.terms import Term
from wdro_compile.tolerances import ROUNDING

_LONGEST_PRODUCT = 100_000
_ALTERNATIVES = (
    "choose between the alternatives with an integer decision b from 0 to 1: x <= 1 or x >= 3 is "
    "[x <= 1 + M*b, x >= 3 - M*(1 - b)], with M just large enough"
)


class Reader:
    """Reads expressions over one region, whose signs it may use to simplify them.

    Args:
        symbol: Gives the polynomial of a symbol.
        rounding: A sum this small beside its terms is zero.
        local: Collects the symbols that second stages bind.
    """

    def __init__(
        self,
        symbol: Callable[[sp.Symbol], Polynomial],
        region: Region,
        rounding: float = ROUNDING,
        local: set[sp.Symbol] | None = None,
    ) -> None:
        self.region = region
        self.terms: dict[Term, None] = {}
        self.local = set() if local is None else local
        self._symbol = symbol
        self._rounding = rounding
        self._depth = 0
        self._keeps_domains = self._has_fixed = False
        # By identity: comparing sympy trees is slow. Each entry keeps its node alive.
        self._raw: dict[int, tuple[Any, Polynomial]] = {}
        self._gathered: dict[int, Polynomial] = {}

    def over(self, symbol: Callable[[sp.Symbol], Polynomial]) -> "Reader":
        """A new reader of the same kind, with other polynomials for the symbols."""
        return Reader(symbol, self.region, self._rounding, self.local)

    def finite(self, node: Any) -> Polynomial:
        """`read`, for a whole objective or loss."""
        return _checked(self.read(node), node)

    def with_domains(self, node: Any) -> Polynomial:
        """`finite`, with marks for the domains of functions that fixed decisions make vanish."""
        plain = self.finite(node)
        factors = (f for _, part in self._raw.values() for f in part.factors())
        functions = (f for f in factors if isinstance(f, Application))
        if not (self._has_fixed and any(f.atom.domain(f.arguments) for f in functions)):
            return plain
        marking = self.over(self._symbol)
        marking._keeps_domains = True
        if (found := marking.finite(node)) == plain:
            return plain
        # A parameter is no fixed decision: at zero it takes the domain along, as a number does.
        values = {s: number(self.raw(s).constant) for s in node.free_symbols if is_parameter(s)}
        return marking.finite(node.xreplace(values)) if values else found

    def condition(self, relation: Any) -> Condition:
        """A relation brought to one side. One that holds or fails outright has a constant slack."""
        if relation is sp.false:
            return Condition(Polynomial.of(-1.0), source="a relation that sympy reduced to False")
        check_relation(relation, _ALTERNATIVES)
        is_equality, is_restated = isinstance(relation, sp.Eq), False
        larger, smaller = relation.args[:: -1 if isinstance(relation, sp.Le | sp.Lt) else 1]
        if larger is sp.oo or smaller is sp.S.NegativeInfinity:
            slack = Polynomial.of(1.0)
        elif larger is sp.S.NegativeInfinity or smaller is sp.oo:
            slack = Polynomial.of(-1.0)
        else:
            difference = Polynomial.sum([self.raw(larger), -self.raw(smaller)], self._rounding)
            slack = _checked(gathered(difference, self.region), relation)
            slack, is_restated = (
                (found := restated(slack, larger, smaller, self)),
                found is not slack,
            )
        is_strict = isinstance(relation, sp.Lt | sp.Gt)
        return Condition(slack, is_strict, is_equality, relation, is_restated)

    def conditions(self, relation: Any) -> list[Condition]:
        return conjuncts(self.condition(relation))

    def read(self, node: Any) -> Polynomial:
        polynomial = self.raw(node)
        if id(node) not in self._gathered:
            self._gathered[id(node)] = gathered(polynomial, self.region)
        return self._gathered[id(node)]

    def raw(self, node: Any) -> Polynomial:
        known = self._raw.get(id(node))
        if known is None:
            if self._depth > limits.depth:
                raise too_deep()
            self._depth += 1
            try:
                known = self._raw[id(node)] = node, self._translate(node)
            finally:
                self._depth -= 1
        return known[1]

    def with_local(self, symbols: Sequence[sp.Symbol]) -> tuple["Reader", tuple[Variable, ...]]:
        own = {symbol: Variable(symbol, DECISION) for symbol in symbols}
        self.local.update(symbols)

        def symbol(found: sp.Symbol) -> Polynomial:
            return Polynomial.of(own[found]) if found in own else self._symbol(found)

        inner = self.over(symbol)
        inner.terms, inner._depth = self.terms, self._depth
        return inner, tuple(own.values())

    def unknown(self, node: Any, because: Text, remedy: str) -> Polynomial:
        if terms := node.atoms(Term):
            raise ModelError(
                "a worst-case term stands inside a function with no known curvature.",
                where=node if len(terms) > 1 else f"{node.func.__name__}(... {terms.pop()} ...)",
                because=because,
                remedy=remedy,
            )
        parts = tuple(sorted(node.free_symbols, key=str))
        arguments = [self.raw(part) for part in parts] or [Polynomial({})]
        return Unknown(node, parts or (sp.Dummy(),), (because, remedy)).of(arguments, node)

    def _product(self, node: Any) -> Polynomial:
        factors = [self.raw(factor) for factor in sp.Mul.make_args(rebalanced(node))]
        sizes = [len(factor.terms) for factor in factors if len(factor.terms) > 1]
        # Two long sums may be a bilinear term. More would only multiply out to a vast refusal.
        if len(sizes) > 2 and math.prod(sizes) > _LONGEST_PRODUCT:
            return self.unknown(node, "it multiplies many sums", "keep products to two factors")
        return self._combined(functools.reduce(operator.mul, with_product(factors)), factors)

    def _combined(self, result: Polynomial, parts: list[Polynomial]) -> Polynomial:
        return marked(result, parts, self.region) if self._keeps_domains else result

    def _translate(self, node: Any) -> Polynomial:
        if node.is_Symbol and isinstance(node, sp.Symbol):
            value = self._symbol(node)
            self._has_fixed |= value.is_constant
            return value
        if node.is_Add:
            if (centred := about_its_centre(node, self)) is not None:
                return centred
            terms = [self.raw(term) for term in node.args]
            return self._combined(Polynomial.sum(terms, self._rounding), terms)
        if node.is_Mul:
            return self._product(node)
        if isinstance(node, Term):
            self.terms[node] = None
            return Polynomial.of(WorstCase(node))
        if node.is_Number or getattr(node, "is_number", False):
            return Polynomial.of(_real(node))
        # Sympy adds these around symbols that have no assumptions. All our symbols are real.
        if isinstance(node, sp.re | sp.conjugate | sp.UnevaluatedExpr):
            return self.raw(node.args[0])
        if isinstance(node, sp.im):
            return Polynomial({})
        if isinstance(node, sp.Sum) and not (written_out := node.doit(deep=False)).has(sp.Sum):
            return self.raw(written_out)
        if (
            isinstance(node, sp.Indexed | sp.matrices.expressions.matexpr.MatrixElement)
            or not isinstance(node, sp.Expr)
            or node.is_Matrix
        ):
            raise ModelError(
                "an expression holds something other than symbols, numbers and functions.",
                where=node,
                remedy="declare variables with sp.Symbol or wd.vector",
            )
        for rule in rules_for(node.__class__):
            if rule.match and (found := rule.match(node, self)) is not None:
                return found
        return self.unknown(
            node,
            f"the compiler knows no curvature for this use of {type(node).__name__}",
            "use the functions in the manual's table of atoms, or approximate it by Max or Min",
        )


def read_conditions(
    relations: Iterable[Any], symbol: Callable[[sp.Symbol], Polynomial], rounding: float = ROUNDING
) -> tuple[Reader, list[Condition]]:
    """The relations, and a reader over the region that all their affine parts describe.

    The curved ones are read a second time, so that their signs may rest on the affine ones.
    """

    def over(region: Region, conditions: Iterable[Condition]) -> Reader:
        parts = (part for condition in conditions for part in conjuncts(condition))
        affine = (part for part in parts if part.slack.is_affine() and not part.slack.is_constant)
        reader = Reader(symbol, region.restricted(affine), rounding, plain.local)
        reader.terms = plain.terms
        return reader

    plain, listed = Reader(symbol, Region(), rounding), list(relations)
    read = [plain.condition(relation) for relation in listed]
    is_flat = [all(part.slack.is_affine() for part in conjuncts(condition)) for condition in read]
    second = over(Region(), itertools.compress(read, is_flat))
    curved = {at: second.condition(listed[at]) for at, flat in enumerate(is_flat) if not flat}
    return over(second.region, curved.values()), [curved.get(at, c) for at, c in enumerate(read)]


def too_deep() -> ModelError:
    return ModelError(
        "an expression is nested too deeply.",
        because=f"wd.limits.depth allows {limits.depth} levels, within Python's recursion limit",
        remedy="flatten it, or raise wd.limits.depth and sys.setrecursionlimit",
    )


@contextmanager
def depth_guarded() -> Iterator[None]:
    """Sympy walks a tree recursively, and may overflow the stack before a reader counts levels."""
    try:
        yield
    except RecursionError:
        raise too_deep() from None


def _checked(polynomial: Polynomial, source: Any) -> Polynomial:
    nested = (f.arguments for f in polynomial.descendants() if isinstance(f, Application))
    for part in (polynomial, *(argument for arguments in nested for argument in arguments)):
        if not all(map(math.isfinite, part.terms.values())):
            raise _not_a_number(source)
    return polynomial


def _real(node: Any) -> float:
    try:
        value = float(node)
    except (TypeError, OverflowError):
        raise _not_a_number(node) from None
    if math.isnan(value):
        raise _not_a_number(node)
    return value


def _not_a_number(node: Any) -> ModelError:
    return ModelError(
        "an expression is infinite, undefined or not real.",
        where=node,
        because="one of its numbers is, or a function is taken outside its domain",
        remedy="look for missing values in the data that its coefficients came from, and check the "
        "values at which decisions are fixed",
    )
