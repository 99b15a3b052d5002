"""Sympy's printers, with safe names, short numbers and long lists abridged."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from wdro_compile.explain.abridge import abridged, place
from wdro_compile.explain.markup import COMMA, Math, literal, numeral

GAP = sp.Dummy("gap", real=True)  # stands for what is left out

_RELATIONS = {"<=": ("≤", r"\le"), ">=": ("≥", r"\ge"), "==": ("=", "="), "!=": ("≠", r"\ne")}


class Call(sp.Expr):  # type: ignore[misc]
    """A function that is only named."""

    is_commutative = True

    def __new__(cls, name: str, *arguments: Any) -> Any:
        label = sp.Symbol(name) if isinstance(name, str) else name
        return sp.Expr.__new__(cls, label, *arguments)


class NamedProduct(sp.Dummy):  # type: ignore[misc]
    """A symbol whose name is a product, so that as a base or a divisor it needs parentheses."""

    precedence = PRECEDENCE["Mul"]


class _Shared:
    """What both printers do alike. Each takes its own side of a `Math`."""

    printmethod = "_unused"  # objects that print themselves would bypass the escaping
    _print: Callable[[Any], str]
    names: Callable[[sp.Symbol], Math]
    most: int | None

    def _side(self, math: Math) -> str:
        return math.latex if isinstance(self, LatexPrinter) else math.text

    def _list(self, items: Any, separator: Math = COMMA) -> str:
        return self._side(separator).join(map(self._print, self._shown(items)))

    def _shown(self, items: Any) -> list[Any]:
        if GAP in items:
            return list(items)
        return [GAP if item is None else item for item in abridged(items, self.most or len(items))]

    def _call(self, name: Math, arguments: Any, exp: str | None = None) -> str:
        start, end = map(self._side, (Math("(", r"\left("), Math(")", r"\right)")))
        power = f"^{{{exp}}}" if exp else ""
        return f"{self._side(name)}{start}{self._list(arguments)}{end}{power}"

    def _print_Symbol(self, symbol: sp.Symbol, **_style: Any) -> str:
        return self._side(self.names(symbol))

    _print_Dummy = _print_Symbol

    def _print_Float(self, value: Any) -> str:
        return self._side(numeral(float(value)))

    def _print_Call(self, call: Any, exp: str | None = None) -> str:
        return self._call(literal(call.args[0].name), call.args[1:], exp)

    def _print_Function(self, node: Any, exp: str | None = None) -> str:
        name = type(node).__name__
        is_operator = name in ("Max", "Min", "log")
        written = Math(name, rf"\{name.lower()}") if is_operator else literal(name)
        return self._call(written, node.args, exp)

    _print_Max = _print_Min = _print_log = _print_AppliedUndef = _print_Function

    def _print_Relational(self, relation: Any) -> str:
        sign = Math(*_RELATIONS.get(relation.rel_op, (relation.rel_op,) * 2))
        return f"{self._print(relation.lhs)} {self._side(sign)} {self._print(relation.rhs)}"

    def _print_And(self, node: Any) -> str:
        word = "and" if isinstance(node, sp.And) else "or"
        separator = Math(f" {word} ", rf",\ \text{{{word} }}")
        return f"({self._list(node.args, separator)})"

    _print_Or = _print_And

    def _print_Recourse(self, node: Any) -> str:
        cost, over, constraints = self._print(node.args[0]), *map(self._list, node.args[1:])
        if isinstance(self, LatexPrinter):
            return rf"\min_{{{over}}} \{{{cost} : {constraints}\}}"
        return f"min over {over} of {{{cost} : {constraints}}}"

    def _as_ordered_terms(self, total: Any, order: Any = None) -> list[Any]:
        if GAP in total.args:
            return list(total.args)
        terms = sorted(total.args, key=_place)
        if len(terms) == 2 and terms[0].as_coeff_Mul()[0] < 0 < terms[1].as_coeff_Mul()[0]:
            terms.reverse()  # 1 − y, not −y + 1
        return self._shown(terms)


class _Text(_Shared, StrPrinter):  # type: ignore[misc]
    def parenthesize(self, item: Any, level: int, strict: bool = False) -> str:
        if isinstance(item, NamedProduct):
            return f"({self._print(item)})"
        return str(super().parenthesize(item, level, strict))


class _Latex(_Shared, LatexPrinter):  # type: ignore[misc]
    def parenthesize_super(self, base: str) -> str:
        return f"{{{base}}}" if "'" in base or "^" in base else base


def _place(term: Any) -> tuple[bool, list[tuple[str, int, str]]]:
    return not term.free_symbols, sorted(map(place, term.free_symbols))


def printed(node: Any, names: Callable[[sp.Symbol], Math], most: int | None) -> Math:
    """The expression, with at most about `most` items in any sum or list."""
    printers = _Text(), _Latex()
    for printer in printers:
        printer.names, printer.most = names, most
    return Math(*(printer.doprint(node) for printer in printers)).with_signed_gaps()
