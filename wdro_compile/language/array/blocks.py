"""The runs of quantities that the entries of an array are polynomials in."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp

from wdro_compile.arrays import Floats
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.entry import Entry


class Block:
    """`size` quantities, which are numbered from zero."""

    @property
    def size(self) -> int:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Symbols(Block):
    """What `wd.array` declares. Like sympy's symbols, two that are declared alike are the same."""

    name: str
    axes: Axes
    assumptions: tuple[tuple[str, bool], ...] = ()

    @property
    def size(self) -> int:
        return self.axes.size

    @cached_property
    def key(self) -> str:
        described = repr((self.name, self.axes, sorted(self.assumptions))).encode(errors="replace")
        return hashlib.blake2b(described, digest_size=12).hexdigest()

    def entry(self, position: int) -> Any:
        return ArrayEntry(self, position)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Symbols) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@dataclass(frozen=True, eq=False)
class Parameter(Symbols):
    """What `wd.parameter` declares. `value` is flat, and holds until `with_data` gives another."""

    value: Floats = field(kw_only=True)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def key(self) -> str:
        return self.identity


@dataclass(frozen=True)
class Scalar(Block):
    """A sympy symbol, or an expression that arrays do not look into, such as a second stage."""

    expression: sp.Expr

    @property
    def size(self) -> int:
        return 1


@dataclass(frozen=True, eq=False)
class Function(Block):
    """A sympy function, or a term, of each run of `width` entries of `argument`.

    Attributes:
        axes: Those of an array of terms, by which an exported program names their parts.
    """

    head: Callable[..., Any]
    argument: Any  # `Coefficients`, which are made of blocks in their turn
    width: int = 1
    axes: Axes | None = None

    @cached_property
    def size(self) -> int:
        return int(self.argument.size) // self.width


@dataclass(frozen=True)
class TermHead:
    """The head of a `Function` whose entries are terms of one ball."""

    kind: Any
    reference: Any
    settings: tuple[Any, ...] = ()

    def __call__(self, loss: sp.Expr, **_options: Any) -> Any:
        return self.kind(loss, self.reference, *self.settings)


class ArrayEntry(Entry):
    """The sympy symbol of one entry of a block. It is only made where it is used as one."""

    __slots__ = ("block",)

    block: Symbols

    def __new__(cls, block: Symbols, position: int) -> Any:
        index, is_plain = block.axes.index(position), block.axes.labels == (None,)
        label = None if is_plain or not index else index[0] if len(index) == 1 else index
        name = f"{block.name}[{', '.join(map(str, index))}]" if index else block.name
        entry = sp.Symbol.__xnew__(cls, name, **dict(block.assumptions))
        entry.family, entry.position, entry.label, entry.block = block.name, position, label, block
        return entry

    @property
    def family_shape(self) -> tuple[int, ...]:
        return self.block.axes.shape

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.block, self.position), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.block.key)


def place_of(symbol: sp.Symbol) -> tuple[Block, int]:
    """Its block, and its position there."""
    if isinstance(symbol, ArrayEntry):
        return symbol.block, symbol.position
    return Scalar(symbol), 0


def is_parameter(symbol: sp.Symbol) -> bool:
    return isinstance(symbol, ArrayEntry) and isinstance(symbol.block, Parameter)
