"""Print symbols, sympy expressions and polynomials, with names that cannot be confused."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import Application, applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import (
    UNCERTAIN,
    Factor,
    Monomial,
    Polynomial,
    Variable,
    WorstCase,
    number,
    product,
)
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.explain.abridge import abridged, by_kind, family, places
from wdro_compile.explain.markup import DOTS, GREEK, Math, formula, literal, numeral
from wdro_compile.explain.printers import GAP, Call, printed
from wdro_compile.language.array.blocks import ArrayEntry, Symbols
from wdro_compile.language.entry import Entry
from wdro_compile.language.extrema import Min

_MOST_TERMS = 6
_DEEPEST = 5
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Notation:
    """The names in one piece of writing. Ours get a prime where a user's symbol has the letter.

    Attributes:
        unfold: Rewrites a polynomial in the symbols that are to be printed.
        given: Those of them that are data, and so belong on the right of a relation.
    """

    def __init__(self, symbols: Iterable[sp.Symbol], most: int | None = _MOST_TERMS) -> None:
        self._taken = {GREEK.get(stem, stem) for stem in map(_stem, symbols)}
        self.most = most
        self._names: dict[sp.Symbol, Math | Callable[[], Math]] = {GAP: DOTS}
        self._terms: dict[Any, sp.Symbol] = {}
        self._generic: Mapping[sp.Symbol, tuple[str, Math]] = {}
        self.unfold: Callable[[Polynomial], Polynomial] = lambda polynomial: polynomial
        self.given: set[Variable] = set()

    def letter(self, name: str, *subscripts: Math | int | str) -> Math:
        """One of our own Latin or Greek letters."""
        text, latex = GREEK.get(name, name), _letter(name).latex.replace("epsilon", "varepsilon")
        while text in self._taken:
            text, latex = f"{text}'", f"{latex}'"
        return subscripted(Math(text, latex), *subscripts)

    def array(self, block: Symbols) -> Math:
        if isinstance(block, Epigraph):
            stem, number = self.letter("e"), block.name.removeprefix("_epigraph")
            return numbered(stem, number)
        return Math(literal(block.name).text, _letter(block.name).latex)

    @contextmanager
    def generic(self, entries: Mapping[sp.Symbol, tuple[str, Math]]) -> Iterator[None]:
        """Print these symbols, for a while, with another stem and subscript."""
        before, self._generic = self._generic, entries
        try:
            yield
        finally:
            self._generic = before

    def is_generic(self, symbol: sp.Symbol) -> bool:
        return symbol in self._generic

    def key(self, symbol: Entry) -> Math:
        """What indexes an entry."""
        subscripts = self._parts(symbol)[1]
        return Math(", ", ",").join(subscripts) if subscripts else self.symbol(symbol)

    def name(self, thing: Any, name: Math | Callable[[], Math]) -> None:
        """Print a symbol, or a worst-case term, by this name from now on."""
        if not isinstance(thing, sp.Symbol):
            thing = self._terms.setdefault(thing, sp.Dummy(real=True))
        self._names[thing] = name

    def symbol(self, symbol: sp.Symbol) -> Math:
        if symbol in self._names:
            name = self._names[symbol]
            return name if isinstance(name, Math) else name()
        stem, subscripts = self._parts(symbol)
        if isinstance(symbol, ArrayEntry) and isinstance(symbol.block, Epigraph):
            return subscripted(self.array(symbol.block), *subscripts)
        if symbol in self._generic:
            return subscripted(Math(literal(stem).text, _letter(stem).latex), *subscripts)
        return Math(literal(symbol.name).text, subscripted(_letter(stem), *subscripts).latex)

    def sampled(self, symbol: sp.Symbol) -> Math:
        """The symbol's value at sample i."""
        stem, subscripts = self._parts(symbol)
        hatted = Math("", rf"\widehat{{{_letter(stem).latex}}}")
        latex = subscripted(hatted, "i", *subscripts).latex
        return Math(f"{self.symbol(symbol).text}(i)", latex)

    def expression(self, node: Any, renamed: Mapping[sp.Symbol, Math] | None = None) -> Math:
        names = renamed or {}
        return printed(node, lambda s: names.get(s) or self.symbol(s), self.most)

    def polynomial(self, polynomial: Polynomial) -> Math:
        return self.expression(self.abridged(polynomial))

    def factor(self, polynomial: Polynomial, at_sample: bool = False) -> Math:
        """The polynomial, in parentheses where it is a sum."""
        node = self.abridged(polynomial)
        hats = {v.symbol: self.sampled(v.symbol) for v in polynomial.variables(UNCERTAIN)}
        written = self.expression(node, hats if at_sample else None)
        return formula("(#)", written) if node.is_Add else written

    def condition(self, condition: Condition) -> Math:
        slack = self.unfold(condition.slack)
        data = Polynomial({m: c for m, c in slack.terms.items() if self.given.issuperset(m)})
        left = Polynomial({m: c for m, c in slack.terms.items() if m not in data.terms})
        signs = ("=", "=") if condition.is_equality else (r"\ge", r"\le")
        signs = (">", "<") if condition.is_strict else signs
        sign = -1 if all(coefficient < 0 for coefficient in left.terms.values()) else 1
        written = self.polynomial(sign * left)
        right = -sign * data
        bound = numeral(right.constant) if right.is_constant else self.polynomial(right)
        return formula(f"# {signs[sign < 0]} #", written, bound)

    def abridged(self, polynomial: Polynomial, depth: int = 0) -> Any:
        """The polynomial in sympy. What is not printed is left out first, as sympy is slow."""
        polynomial = self.unfold(polynomial)
        monomials = sorted(polynomial.terms, key=lambda monomial: places(product(monomial)))
        shown = by_kind(monomials, _kind, self._width(depth, len(monomials)))
        terms = [GAP if m is None else self._product(polynomial.terms[m], m, depth) for m in shown]
        return sp.Add(*terms, evaluate=False)

    def _parts(self, symbol: sp.Symbol) -> tuple[str, list[Math]]:
        if symbol in self._generic:
            stem, subscript = self._generic[symbol]
            return stem, [subscript]
        return _parts(symbol)

    def _product(self, coefficient: float, monomial: Monomial, depth: int) -> Any:
        factors = []
        for factor in monomial:
            found = applied(factor, Maximum)
            if found and isinstance(factor, Application) and isinstance(factor.source, sp.Min):
                width = self._width(depth + 1, len(found[1]))
                shown = abridged(sorted(found[1], key=places), width)
                arguments = (GAP if a is None else self.abridged(-a, depth + 1) for a in shown)
                factors.append(Min(arguments))
                coefficient = -coefficient
            else:
                factors.append(self._factor(factor, depth + 1))
        if any(factor.is_Add for factor in factors) and coefficient != 1:
            return sp.Mul(number(coefficient), *factors, evaluate=False)
        return sp.Mul(number(coefficient), *factors)

    def _factor(self, factor: Factor, depth: int) -> Any:
        if isinstance(factor, WorstCase):
            return self._terms[factor.term]
        if not isinstance(factor, Application):
            return factor.to_sympy()
        if self.most and depth > _DEEPEST:
            return Call(factor.atom.name, GAP)
        width = self._width(depth, len(factor.arguments))
        if len(factor.arguments) > width:
            shown = abridged(sorted(factor.arguments, key=places), width)
            kept = (GAP if a is None else self.abridged(a, depth) for a in shown)
            return Call(factor.atom.name, *kept)
        arguments = [self.abridged(argument, depth) for argument in factor.arguments]
        return factor.atom.to_sympy(arguments)

    def _width(self, depth: int, count: int) -> int:
        return count if self.most is None else max(self.most - max(depth - 1, 0), 3)


def numbered(letter: Math, number: int | str) -> Math:
    """A name such as A₁, which can take a subscript in its turn."""
    return Math(letter.text + str(number).translate(_LOWERED), f"{{{letter.latex}_{{{number}}}}}")


def _kind(monomial: Monomial) -> frozenset[str]:
    def name(factor: Factor) -> str:
        if isinstance(factor, Variable):
            return family(factor.symbol)
        return factor.atom.name if isinstance(factor, Application) else ""

    return frozenset(map(name, monomial))


def _stem(symbol: sp.Symbol) -> str:
    return _parts(symbol)[0]


def _parts(symbol: sp.Symbol) -> tuple[str, list[Math]]:
    """The stem and the subscripts of a name such as x, x12 or weight[gold]."""
    if isinstance(symbol, ArrayEntry):
        return symbol.family, [literal(str(at)) for at in symbol.block.axes.index(symbol.position)]
    if isinstance(symbol, Entry):
        return symbol.family, [literal(str(symbol.key))]
    found = re.fullmatch(r"([A-Za-z]+)([0-9]+)", symbol.name)
    return (found[1], [literal(found[2])]) if found else (symbol.name, [])


def _letter(stem: str) -> Math:
    if stem in GREEK:
        return Math(GREEK[stem], rf"{{\{stem}}}")
    return Math(stem, stem) if re.fullmatch("[A-Za-z]", stem) else literal(stem)


def subscripted(letter: Math, *subscripts: Math | int | str) -> Math:
    if not subscripts:
        return letter
    parts = [s if isinstance(s, Math) else Math(str(s), str(s)) for s in subscripts]
    index = Math(",", ",").join(parts)
    return Math(f"{letter.text}[{index.text}]", f"{letter.latex}_{{{index.latex}}}")
