"""Find the terms and their balls in what the user stated."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wdro_compile.arrays import Integers
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.blocks import Block, Function, Scalar, TermHead
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy
from wdro_compile.language.array.substitution import descendants, is_term
from wdro_compile.language.terms import Ambiguity, Term


def stated_terms(parts: Iterable[Any]) -> Iterator[Term]:
    """The terms in the user's own symbols. Each entry of an array is only made when asked for."""
    for part in parts:
        if not isinstance(part, Array):
            yield from part.atoms(Term)
            continue
        for block in descendants(part.coefficients):
            if isinstance(block, Scalar):
                yield from block.expression.atoms(Term)
            elif is_term(block):
                for at in used_entries(part.coefficients, block):
                    yield from to_sympy(Coefficients.of(block).take(np.array([at])))


def balls_in(coefficients: Coefficients) -> list[Ambiguity]:
    found = []
    for block in descendants(coefficients):
        if isinstance(block, Function) and isinstance(block.head, TermHead):
            found.append(block.head.reference.ambiguity)
        elif isinstance(block, Scalar):
            found += (term.ambiguity for term in block.expression.atoms(Term))
    return [*dict.fromkeys(found)]


def used_entries(coefficients: Coefficients, block: Block) -> Integers:
    """The entries of a block that count. Inside a function, all do."""
    inner = (b.argument for b in coefficients.used_blocks if isinstance(b, Function))
    if any(block in descendants(argument) for argument in inner):
        return np.arange(block.size)
    factors, at = np.unique(coefficients.terms()[1]), coefficients.blocks.index(block)
    return np.asarray(factors[coefficients.owners(factors) == at] - coefficients.starts[at])
