"""The symbols in a vector, and the names by which data find them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeGuard

import numpy as np
import sympy as sp

from wdro_compile.data.columns import Dimension
from wdro_compile.errors import caution


class Entry(sp.Symbol):
    """A symbol that knows which vector it belongs to, and where."""

    __slots__ = ("family", "label", "position")

    family: str
    position: int
    label: Hashable | None

    def __new__(cls, family: str, position: int, label: Hashable | None, **assumptions: Any) -> Any:
        cls._sanitize(assumptions, cls)
        name = f"{family}[{position if label is None else label}]"
        entry = sp.Symbol.__xnew__(cls, name, **assumptions)
        entry.family, entry.position, entry.label = family, position, label
        return entry

    @property
    def key(self) -> Hashable:
        """What indexes this entry: its label, or else its position."""
        return self.position if self.label is None else self.label

    @property
    def family_shape(self) -> tuple[int, ...]:
        """The shape of an array that it belongs to. A vector's entries do not know theirs."""
        return ()

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.family, self.position, self.label), self._assumptions_orig

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), repr(self.label))


def dimensions(symbols: Iterable[sp.Symbol]) -> list[Dimension]:
    """The names under which columns of data match these symbols."""
    return [
        Dimension(s.name, s.label, s.family, s.position, s.family_shape)
        if isinstance(s, Entry)
        else Dimension(s.name)
        for s in symbols
    ]


def declared_assumptions(assumptions: Mapping[str, Any]) -> dict[str, bool]:
    """What sympy is told about the entries of a vector or an array. It only carries `binary`."""
    # To sympy `integer=False` says "never an integer", where a user means "continuous".
    given = {k: bool(v) for k, v in assumptions.items() if v is not None and (v or k != "integer")}
    for sign in ("nonnegative", "positive", "nonpositive", "negative"):
        if given.get(sign) is False:
            caution(
                f"{sign}=False gives every entry the opposite sign, as in sympy; for entries of "
                f"either sign leave it out, or pass {sign}=None"
            )
    facts = {"real": True, **given}
    if facts.pop("binary", False):
        facts |= {"integer": True, "nonnegative": True, "binary": True}
    return facts


def is_binary(symbol: sp.Symbol) -> bool:
    return bool(symbol._assumptions.get("binary"))


def is_size(value: Any) -> TypeGuard[int]:
    return isinstance(value, int | np.integer | sp.Integer)


def plain_label(label: Hashable) -> Hashable:
    return label.item() if isinstance(label, np.number | np.str_) else label
