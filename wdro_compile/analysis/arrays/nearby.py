"""The entries of constraints that may bound some decisions, such as those behind a big-M."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.arrays import Flags
from wdro_compile.language.array.blocks import Block, Function, is_parameter, place_of
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy
from wdro_compile.language.array.substitution import descendants, is_term, size_of

_MOST_INDIRECT = 2000  # coefficients, of entries that hold none of the decisions themselves


def entries_near(
    symbols: Iterable[sp.Symbol], slacks: Sequence[Coefficients], plain: Sequence[sp.Basic]
) -> dict[Coefficients, Flags]:
    """Those that hold the symbols, then those that hold a symbol of these, and so on while few.

    Args:
        plain: Constraints in sympy, which link their symbols too.
    """
    found = {s: np.zeros(s.size, bool) for s in slacks if not any(map(is_term, descendants(s)))}
    reached, links = set[sp.Symbol](), [constraint.free_symbols for constraint in plain]
    held, fresh, room = dict[Block, Flags](), set(symbols), float(_MOST_INDIRECT)
    while fresh := {symbol for symbol in fresh - reached if not is_parameter(symbol)}:
        for block, position in map(place_of, fresh):
            if block not in held:
                held[block] = np.zeros(block.size, bool)
            held[block][position] = True
        new = {s: np.flatnonzero(_holding(s, held) & ~known) for s, known in found.items()}
        taken = [slack.take(rows) for slack, rows in new.items() if rows.size]
        if reached and (room := room - sum(map(size_of, taken))) < 0:
            break
        reached |= fresh
        for slack, rows in new.items():
            found[slack][rows] = True
        entries = (entry.free_symbols for part in taken for entry in to_sympy(part))
        fresh = set().union(*entries, *(link for link in links if not link.isdisjoint(fresh)))
    return found


def _holding(part: Coefficients, held: Mapping[Block, Flags]) -> Flags:
    flags = np.zeros(part.starts[-1], bool)
    for block, start in zip(part.blocks, part.starts, strict=False):
        own: Any = held.get(block, False)
        if isinstance(block, Function):
            own = _holding(block.argument, held).reshape(-1, block.width).any(axis=1)
        flags[start : start + block.size] = own
    rows, factors, _ = part.terms()
    return np.bincount(rows[flags[factors].any(axis=1)], minlength=part.size) > 0
