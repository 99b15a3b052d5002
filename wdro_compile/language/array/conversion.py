"""Between coefficients and sympy expressions, in both directions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.language.array.blocks import ArrayEntry, Block, Function, Scalar, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.expressions import sum_of, times

# Functions of plain expressions, in which arrays and parameters can be seen.
_OPEN = (sp.Max, sp.Min, sp.Abs, sp.exp, sp.log, sp.Pow)


def to_sympy(coefficients: Coefficients) -> list[sp.Expr]:
    """Each entry as an ordinary expression. The arguments of a function stay inside it."""
    rows, factors, values = coefficients.terms()
    used = np.unique(factors[factors > 0])
    owners, known = coefficients.owners(used), dict[int, sp.Expr]()
    for at in np.unique(owners).tolist():
        own = used[owners == at]
        entries = _entries(coefficients.blocks[at], own - coefficients.starts[at])
        known.update(zip(own.tolist(), entries, strict=True))
    sums: list[list[sp.Expr]] = [[] for _ in range(coefficients.size)]
    for row, monomial, value in zip(rows.tolist(), factors.tolist(), values.tolist(), strict=True):
        parts = [known[factor] for factor in monomial if factor]
        is_single = len(parts) == 1 and math.isfinite(value) and value
        sums[row].append(
            times(number(value), *parts) if is_single else sp.Mul(number(value), *parts)
        )
    return [sum_of(terms) for terms in sums]


@lru_cache(maxsize=4096)
def number(value: float) -> sp.Expr:
    """A whole number stays one, so that it can be an exponent and prints without a point."""
    return sp.Integer(int(value)) if abs(value) < 1e15 and value == int(value) else sp.Float(value)


def applied(head: Any, arguments: Sequence[sp.Expr]) -> sp.Expr:
    """Sympy would take seconds over the sign of a long sum, and lose digits in exp(u − 1000.0)."""
    return head(*arguments, evaluate=all(argument.is_Atom for argument in arguments))


def _entries(block: Block, positions: Any) -> list[sp.Expr]:
    if isinstance(block, Symbols):
        return [block.entry(position) for position in positions.tolist()]
    if isinstance(block, Scalar):
        return [block.expression]
    assert isinstance(block, Function)
    width = block.width
    arguments = to_sympy(
        block.argument.take((width * positions[:, None] + np.arange(width)).ravel())
    )
    return [
        applied(block.head, arguments[at : at + width]) for at in range(0, len(arguments), width)
    ]


def from_sympy(expressions: Sequence[sp.Expr]) -> Coefficients:
    """The coefficients with these entries. Entries of arrays are found in their blocks again."""
    starts: dict[Block, int] = {}
    end, terms = 1, list[tuple[int, float, list[int]]]()

    def place(block: Block, position: int = 0) -> int:
        nonlocal end
        if block not in starts:
            starts[block], end = end, end + block.size
        return starts[block] + position

    def monomials(node: sp.Expr) -> list[tuple[float, list[int]]]:
        if node.is_Add:
            return [term for part in node.args for term in monomials(part)]
        if node.is_Mul:
            return reduce(_product, map(monomials, node.args))
        if node.is_number and (value := _float(node)) is not None:
            return [(value, [])]
        if isinstance(node, ArrayEntry):
            return [(1.0, [place(node.block, node.position)])]
        if isinstance(node, _OPEN) and not node.is_number:
            return [(1.0, [place(Function(node.func, from_sympy(node.args), len(node.args)))])]
        return [(1.0, [place(Scalar(node))])]

    for row, expression in enumerate(expressions):
        terms += ((row, value, factors) for value, factors in monomials(expression))
    table = np.zeros((len(terms), max([1, *(len(term[2]) for term in terms)])), np.int64)
    for at, (_, _, factors) in enumerate(terms):
        table[at, : len(factors)] = factors
    rows, values = np.array([t[0] for t in terms], np.int64), np.array([t[1] for t in terms], float)
    return Coefficients.collected(tuple(starts), len(expressions), rows, table, values)


def _product(
    left: list[tuple[float, list[int]]], right: list[tuple[float, list[int]]]
) -> list[tuple[float, list[int]]]:
    return [(a * b, first + second) for a, first in left for b, second in right]


def _float(node: sp.Expr) -> float | None:
    """None for a number that a float cannot hold, such as the factor in exp(u − 1000.0)."""
    try:
        value = float(node)
    except (TypeError, OverflowError):
        return None
    return value if node.is_zero or np.finfo(float).tiny < abs(value) < np.inf else None
