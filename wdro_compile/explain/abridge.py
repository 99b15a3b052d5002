"""Shorten long lists, so that a derivation stays readable whatever the size of the model."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import sympy as sp

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.explain.markup import COMMA, DOTS, VDOTS, Math
from wdro_compile.language.entry import Entry

Item = TypeVar("Item")


def abridged(items: Sequence[Item], most: int = 4) -> list[Item | None]:
    """All items if they are few. Else the first ones, None for the gap, and the last."""
    return list(items) if len(items) <= most else [*items[: max(most - 2, 1)], None, items[-1]]


def by_kind(
    items: Sequence[Item], kind: Callable[[Item], Hashable], most: int
) -> list[Item | None]:
    """Abridge each kind of item apart, so that a rare kind is not lost among a common one."""
    if len(items) <= most:
        return list(items)
    kinds: dict[Hashable, list[Item]] = {}
    for item in items:
        kinds.setdefault(kind(item), []).append(item)
    shown = abridged(list(kinds.values()), most)
    return [item for alike in shown for item in (abridged(alike, 3) if alike else [None])]


def listed(items: Iterable[Item], write: Callable[[Item], Math], most: int = 4) -> Math:
    return COMMA.join(DOTS if item is None else write(item) for item in abridged([*items], most))


def stacked(items: Iterable[Item], write: Callable[[Item], Math], most: int = 4) -> list[Math]:
    """As `listed`, with a line for each."""
    return [VDOTS if item is None else write(item) for item in abridged([*items], most)]


def family(symbol: sp.Symbol) -> str:
    """The name that a symbol shares with the others of its vector or numbered series."""
    return str(symbol.family if isinstance(symbol, Entry) else symbol.name.rstrip("0123456789_]"))


def place(symbol: sp.Symbol) -> tuple[str, int, str]:
    """A sort key that keeps a vector in its own order, and puts x2 before x10."""
    position = symbol.position if isinstance(symbol, Entry) else len(symbol.name)
    return family(symbol), position, symbol.name


def places(polynomial: Polynomial) -> tuple[bool, list[tuple[str, int, str]]]:
    """The same for polynomials, with numbers last. Dots then run from the first to the last."""
    return polynomial.is_constant, sorted(place(v.symbol) for v in polynomial.variables())
