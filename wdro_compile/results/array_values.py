"""The entries of an array at chosen decisions."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from wdro_compile.analysis.arrays.coordinates import Ball
from wdro_compile.analysis.compilation import compiled
from wdro_compile.analysis.statement import Statement
from wdro_compile.arrays import Floats, Integers
from wdro_compile.audit.answer import audit
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import SolveError, WdroError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, Scalar, Symbols, TermHead
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy
from wdro_compile.language.array.substitution import descendants, is_term, substituted
from wdro_compile.language.terms import Ambiguity, Term
from wdro_compile.results.point import Point
from wdro_compile.solve import methods

_FEW = 4  # terms, that are as quickly solved one by one


def values_of(
    array: Array, point: Point, term_value: Callable[[Term], float] | None = None
) -> Floats:
    """The flat entries. `term_value` replaces the worst case of each term."""

    def of_terms(block: Block) -> Floats | Block:
        if not is_term(block):
            return block
        values, used = np.zeros(block.size), _used(array.coefficients, block)
        terms = Coefficients.of(block).take(used)
        together = _together(terms, point) if len(used) > _FEW and not term_value else None
        if together is None:
            together = np.array([point.number(term, term_value) for term in to_sympy(terms)])
        values[used] = together
        return values

    def of_the_rest(block: Block) -> Floats:
        if isinstance(block, Scalar):
            return np.array([point.number(block.expression, term_value)])
        assert isinstance(block, Symbols)
        return point.block_values(block)

    values = substituted(substituted(array.coefficients, of_terms), of_the_rest).numbers
    assert values is not None
    if np.isnan(values).any():
        raise SolveError(
            "an expression has no real value at the decisions.",
            where=repr(array),
            remedy="constrain the decisions to its domain, and solve again",
        )
    return values + 0.0


def balls_in(coefficients: Coefficients) -> list[Ambiguity]:
    found = []
    for block in descendants(coefficients):
        if isinstance(block, Function) and isinstance(block.head, TermHead):
            found.append(block.head.reference.ambiguity)
        elif isinstance(block, Scalar):
            found += (term.ambiguity for term in block.expression.atoms(Term))
    return [*dict.fromkeys(found)]


def _used(coefficients: Coefficients, block: Block) -> Integers:
    """The entries of a block that count. Inside a function, all do."""
    inner = (b.argument for b in coefficients.used_blocks if isinstance(b, Function))
    if any(block in descendants(argument) for argument in inner):
        return np.arange(block.size)
    factors, at = np.unique(coefficients.terms()[1]), coefficients.blocks.index(block)
    return np.asarray(factors[coefficients.owners(factors) == at] - coefficients.starts[at])


def _together(terms: Coefficients, point: Point) -> Floats | None:
    """All terms from one program, which presses a bound on each. None where that is not exact."""
    (ball,) = balls_in(terms)[:1]
    uncertain, axes = Ball(ball).coordinates, Axes.plain((terms.size,))

    def fixed(block: Block) -> Floats | Block:
        if block in uncertain or isinstance(block, Function):
            return block
        if isinstance(block, Scalar):
            return np.array([point.number(block.expression)])
        assert isinstance(block, Symbols)
        return point.block_values(block)

    with suppress(WdroError):
        if any((own < 0).any() for own in uncertain.values()):
            return None  # the other entries of that array are decisions
        sense, block = to_sympy(terms.take(np.zeros(1, int)))[0].sense, Symbols(" bound", axes)
        bound, own = Array(Coefficients.of(block), axes), Array(substituted(terms, fixed), axes)
        statement = Statement(bound.sum(), False, [sense * own <= bound])
        model = compiled(statement, point.model.declaration)
        if model.indexing and not model.caveats:
            outcome = methods.solve(model, Settings())
            audit(model, outcome)
            if outcome.status == "optimal":
                return np.asarray(sense * outcome.arrays[block])
    return None
