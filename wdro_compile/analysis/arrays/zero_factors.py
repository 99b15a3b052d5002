"""Drop the functions that parameters multiply by zero, as the number 0 would.

A program for p·log(x) confines x to x ≥ 0 whatever the value of p. A model with 0·log(x) does not.
Functions that are finite everywhere can stay, so that the analysis serves for other values too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.forms import ParameterValues, evaluated, is_parametric
from wdro_compile.arrays import Flags
from wdro_compile.language.array.blocks import Block, Function
from wdro_compile.language.array.coefficients import Coefficients, distinct_rows
from wdro_compile.language.array.substitution import descendants, is_opaque, is_term
from wdro_compile.tolerances import CANCELLATION

_FINITE = (sp.Max, sp.Min, sp.Abs, sp.exp, sp.cosh)


def scales_a_domain(part: Coefficients) -> bool:
    """Whether parameters multiply something that is not finite everywhere."""
    if part.monomials.shape[1] == 1 or not any(map(is_parametric, part.used_blocks)):
        return False
    return any(map(has_domain, part.used_blocks))


def vanishing(part: Coefficients, parameters: ParameterValues) -> Flags:
    """The terms that are not finite everywhere, and add up to zero with their like."""
    rows, factors, values = part.terms()
    owners, numbers = part.owners(factors), np.ones(factors.shape)
    is_limited = np.zeros(len(rows), bool)
    for block in part.used_blocks:
        is_own = owners == (at := part.blocks.index(block))
        if is_parametric(block):
            numbers[is_own] = evaluated(block, parameters)[factors[is_own] - part.starts[at]]
            factors[is_own] = 0
        elif has_domain(block):
            is_limited |= is_own.any(axis=1)
    _, like = distinct_rows(np.column_stack([rows, np.sort(factors)]))
    values = values * numbers.prod(axis=1)
    sums, sizes = np.bincount(like, values), np.bincount(like, np.abs(values))
    is_zero = np.isfinite(sums) & (np.abs(sums) <= CANCELLATION / 5 * sizes)
    return np.asarray(is_limited & is_zero[like])


@dataclass(eq=False)
class Pruner:
    """Takes the vanishing terms out, at any depth. What was shared stays shared."""

    parameters: ParameterValues

    def __post_init__(self) -> None:
        self._block = cache(self._pruned_block)

    def __call__(self, part: Coefficients) -> Coefficients:
        if scales_a_domain(part) and (is_gone := vanishing(part, self.parameters)).any():
            part = part.with_terms(~is_gone)
        blocks = tuple(map(self._block, part.blocks))
        return part if blocks == part.blocks else replace(part, blocks=blocks)

    def _pruned_block(self, block: Block) -> Block:
        if isinstance(block, Function) and (inner := self(block.argument)) is not block.argument:
            return replace(block, argument=inner)
        return block


def has_domain(block: Block) -> bool:
    inner = descendants(block.argument) if isinstance(block, Function) else ()
    return not all(map(_is_finite, (block, *inner)))


def _is_finite(block: Block) -> bool:
    """Wherever its arguments are."""
    if not isinstance(block, Function):
        return not is_opaque(block)
    if block.head is sp.Pow:
        exponents = block.argument.take(np.arange(1, 2 * block.size, 2)).numbers
        if exponents is not None and (exponents == 2).all():
            return True
    is_listed = isinstance(block.head, type) and issubclass(block.head, _FINITE)
    return is_listed or is_term(block) or is_parametric(block)
