"""Put numbers in the place of blocks. With all of them known, that evaluates an array."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats
from wdro_compile.language.array.blocks import Block, Function, Scalar, TermHead
from wdro_compile.language.array.coefficients import Coefficients

# Gives the values of a block, or another block of the same size. A function is asked after its
# argument has been substituted.
Lookup = Callable[[Block], Floats | Block]

_NUMPY: dict[Any, Callable[[Floats], Any]] = {
    sp.Max: lambda z: z.max(axis=1),
    sp.Min: lambda z: z.min(axis=1),
    sp.Abs: lambda z: np.abs(z[:, 0]),
    sp.exp: lambda z: np.exp(z[:, 0]),
    sp.log: lambda z: np.log(z[:, 0]),
    sp.Mul: lambda z: z.prod(axis=1),
    sp.Pow: lambda z: z[:, 0] ** z[:, 1],
}


def substituted(coefficients: Coefficients, lookup: Lookup) -> Coefficients:
    """The coefficients in the blocks that remain. A function of numbers becomes a number."""
    images: dict[Block, Floats | Block] = {}

    def image(block: Block) -> Floats | Block:
        if block not in images:
            found = block
            if (
                isinstance(block, Function)
                and (inner := visit(block.argument)) is not block.argument
            ):
                found = replace(block, argument=inner)
            numbers = found.argument.numbers if isinstance(found, Function) else None
            if isinstance(found, Function) and numbers is not None and not is_term(found):
                images[block] = _numeric(found.head, numbers.reshape(-1, found.width))
            else:
                images[block] = lookup(found)
        return images[block]

    def visit(part: Coefficients) -> Coefficients:
        found = {block: image(block) for block in part.used_blocks}
        if all(isinstance(new, Block) and new == old for old, new in found.items()):
            return part
        rows, factors, values = part.terms()
        owners, numbers = part.owners(factors), np.ones(factors.shape)
        blocks = list(part.blocks)
        for at, block in enumerate(part.blocks):
            if isinstance(new := found.get(block, block), Block):
                blocks[at] = new
            else:
                is_own = owners == at
                numbers[is_own], factors[is_own] = new[factors[is_own] - part.starts[at]], 0
        with np.errstate(invalid="ignore"):
            values = values * numbers.prod(axis=1)
        return Coefficients.collected(tuple(blocks), part.size, rows, factors, values)

    return visit(coefficients)


def descendants(coefficients: Coefficients) -> Iterator[Block]:
    """Each block that the entries depend on, at any depth, once."""
    seen, waiting = set[Block](), list(coefficients.used_blocks)
    while waiting:
        if (block := waiting.pop()) not in seen:
            seen.add(block)
            yield block
            waiting += block.argument.used_blocks if isinstance(block, Function) else ()


def with_arguments(coefficients: Coefficients) -> list[Coefficients]:
    """These, and the arguments of their functions at any depth."""
    inner = (block.argument for block in descendants(coefficients) if isinstance(block, Function))
    return [coefficients, *inner]


def size_of(coefficients: Coefficients) -> int:
    """The number of coefficients at any depth."""
    return sum(int(part.matrix.nnz) for part in with_arguments(coefficients))


def is_term(block: Block) -> bool:
    return isinstance(block, Function) and isinstance(block.head, TermHead)


def is_opaque(block: Block) -> bool:
    return isinstance(block, Scalar) and not block.expression.is_Symbol


def _numeric(head: Any, arguments: Floats) -> Floats:
    known = (
        rule for kind, rule in _NUMPY.items() if isinstance(head, type) and issubclass(head, kind)
    )
    with np.errstate(all="ignore"):
        if rule := next(known, None):
            return np.asarray(rule(arguments))
        dummies = sp.symbols(f"z:{arguments.shape[1]}", cls=sp.Dummy)
        return np.asarray(
            sp.lambdify(dummies, head(*dummies), ["scipy", "numpy"])(*arguments.T), float
        )
