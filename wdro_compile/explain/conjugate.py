"""Conjugates and support functions, to print and to evaluate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import CONVEX
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.refusals import outside_a_loss, refusal
from wdro_compile.analysis.support_reading import read_support
from wdro_compile.analysis.symbols import SymbolTable
from wdro_compile.data.samples import real_number
from wdro_compile.errors import ModelError
from wdro_compile.explain.conjugate_values import conjugate_value
from wdro_compile.explain.conjugate_writer import DualWriter
from wdro_compile.explain.infimum import Infimum
from wdro_compile.explain.markup import Math, formula
from wdro_compile.explain.notation import Notation
from wdro_compile.explain.separable_parts import separable_parts
from wdro_compile.language.expressions import relations, scalar, symbols_in
from wdro_compile.language.terms import Term
from wdro_compile.language.vector import Vector
from wdro_compile.transport.support import Support


class Conjugate:
    """The function y ↦ sup over ξ of ⟨y, ξ⟩ − f(ξ). Print it, or call it with a point y.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> dual = wd.conjugate((u - 1) ** 2, u)
    >>> dual.symbols, dual.expression, dual(2)
    ((y,), y**2/4 + y, 3.0)
    """

    def __init__(self, name: str, function: Polynomial, support: Support) -> None:
        self._name, self._variables = name, support.variables
        bounds = {variable: support.region.limits(variable) for variable in support.variables}
        conditions = support.region.conditions
        self._constant, self._summands = separable_parts(function, bounds, conditions)
        notation = Notation((variable.symbol for variable in support.variables), most=None)
        self._writer = DualWriter(notation, support.variables, "y")
        self._forms = [self._writer.conjugate(summand) for summand in self._summands]

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """The coordinates of y, one per symbol of the function."""
        return tuple(self._writer.slopes.values())

    @cached_property
    def expression(self) -> Any:
        """The closed form in sympy, in `symbols`, or None where a minimisation is left."""
        if any(form is None or form.over for form in self._forms):
            return None
        total = Infimum.sum(form for form in self._forms if form)
        return replace(total, value=total.value - self._constant.to_sympy()).to_sympy()

    def __call__(self, point: Any) -> float:
        """The value at a number, a sequence or a mapping by label. Outside the domain it is inf."""
        slopes = dict(zip(self._variables, self._coordinates(point), strict=True))
        total = -self._constant.constant
        for summand, form in zip(self._summands, self._forms, strict=True):
            total += conjugate_value(summand, form, self._writer.slopes, slopes)
            if total == math.inf:
                break
        return total + 0.0

    def latex(self) -> str:
        """The formula, for math mode."""
        lines = r" \\ & ".join(line.latex for line in self._lines)
        return rf"\begin{{aligned}} & {lines} \end{{aligned}}"

    def __repr__(self) -> str:
        return "\n".join(line.text for line in self._lines)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @cached_property
    def _lines(self) -> list[Math]:
        parts = list(zip(self._summands, self._forms, strict=True))
        return self._writer.lines(formula(self._name), self._constant, parts)

    def _coordinates(self, point: Any) -> list[float]:
        symbols = [variable.symbol for variable in self._variables]
        if isinstance(point, Mapping) and point.keys() == set(symbols):
            point = [point[symbol] for symbol in symbols]
        entries = Vector(symbols).aligned(point, broadcast=False)
        numbers = [n for n in map(real_number, entries) if n is not None and math.isfinite(n)]
        if len(numbers) < len(entries):
            raise ModelError(
                "a point must consist of finite numbers.",
                where=repr(point),
                remedy="pass one for each symbol, in their order",
            )
        return numbers


def conjugate(f: Any, symbols: Any) -> Conjugate:
    """The conjugate of a convex expression `f` in `symbols`.

    The function is +∞ outside its domain, and where a sign assumption on a symbol fails.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> dual = wd.conjugate(sp.exp(u), [u])
    >>> print(dual)
    f*(y) = y*log(y) - y
       if y ≥ 0, and ∞ otherwise
    >>> dual([1]), dual([0]), dual([-1])
    (-1.0, 0.0, inf)
    """
    expression, support = scalar(f, "the function"), _support(symbols, ())
    own = {variable.symbol: Polynomial.of(variable) for variable in support.variables}
    if strangers := expression.free_symbols - own.keys() or expression.atoms(Term):
        raise ModelError(
            "the function depends on more than the given symbols.",
            where=min(strangers, key=str),
            remedy="list it among the symbols, or substitute a number for it",
        )
    function = Reader(own.__getitem__, support.region).finite(expression)
    if found := flaw(function, CONVEX, UNCERTAIN, support.region):
        raise refusal(
            "the function is not convex.",
            outside_a_loss(found),
            "if it is concave, pass its negative; in a product, substitute a number for one factor",
        )
    if support.region.range(function).low == math.inf:
        raise ModelError(
            "the function is defined nowhere.",
            where=expression,
            remedy="check the signs of its arguments, and the assumptions on its symbols",
        )
    return Conjugate("f^*", function, support)


def support_function(support: Any, symbols: Any) -> Conjugate:
    """The largest ⟨y, ξ⟩ over the convex set that the relations in `support` describe.

    >>> import sympy as sp, wdro_compile as wd
    >>> u, v = sp.symbols("u v")
    >>> sigma = wd.support_function(u**2 + v**2 <= 4, [u, v])
    >>> print(sigma)
    σ(y) = 2*sqrt(y[u]**2 + y[v]**2)
    >>> sigma([3, 4])
    10.0
    """
    found = _support(symbols, relations(support, "the support"))
    if found.links and found.region.least(Polynomial({})).value == math.inf:
        raise ModelError("the support is empty.", remedy="correct its relations")
    return Conjugate(r"\sigma", Polynomial({}), found)


def _support(symbols: Any, conditions: Iterable[Any]) -> Support:
    own = symbols_in(symbols, "`symbols`")
    if integers := [symbol for symbol in own if symbol.is_integer]:
        raise ModelError(
            "a symbol is an integer, so its values are not a convex set.",
            where=integers[0],
            remedy="drop `integer=True`",
        )
    return read_support(SymbolTable({}).uncertain(own), conditions)
