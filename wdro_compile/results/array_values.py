"""The entries of an array at chosen decisions."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from wdro_compile.analysis.arrays.coordinates import Ball
from wdro_compile.analysis.arrays.zero_factors import Pruner, has_domain
from wdro_compile.analysis.compilation import compiled
from wdro_compile.analysis.statement import Statement
from wdro_compile.arrays import Floats
from wdro_compile.audit.answer import audit
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import WdroError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, Parameter, Scalar, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy
from wdro_compile.language.array.substitution import (
    descendants,
    is_term,
    substituted,
    with_arguments,
)
from wdro_compile.language.terms import Term
from wdro_compile.results.point import Point, outside_domain
from wdro_compile.results.stated_terms import balls_in, used_entries
from wdro_compile.solve import methods

_FEW = 4  # terms, that are as quickly solved one by one


def values_of(
    array: Array, point: Point, term_value: Callable[[Term], float] | None = None
) -> Floats:
    """The flat entries. `term_value` replaces the worst case of each term."""
    given = (block for block in descendants(array.coefficients) if isinstance(block, Parameter))
    parameters = {block: point.block_values(block) for block in given}
    coefficients = Pruner(parameters)(array.coefficients)

    def of_terms(block: Block) -> Floats | Block:
        if not is_term(block):
            return block
        values, used = np.zeros(block.size), used_entries(coefficients, block)
        terms = Coefficients.of(block).take(used)
        together = _together(terms, point) if len(used) > _FEW and not term_value else None
        if together is None:
            together = np.array([point.number(term, term_value) for term in to_sympy(terms)])
        values[used] = together
        return values

    of_the_rest = partial(_leaf_values, point=point, term_value=term_value)
    values = substituted(substituted(coefficients, of_terms), of_the_rest).numbers
    assert values is not None
    if np.isnan(values).any():
        raise outside_domain("an expression has no real value", repr(array))
    return values + 0.0


def labelled(axes: Axes, values: Floats) -> Any:
    """Flat numbers, as an array with these axes would give them."""
    return Array(Coefficients.constant(values), axes).labelled(values)


def _leaf_values(
    block: Block, point: Point, term_value: Callable[[Term], float] | None = None
) -> Floats:
    if isinstance(block, Scalar):
        return np.array([point.number(block.expression, term_value)])
    assert isinstance(block, Symbols)
    return point.block_values(block)


def _together(terms: Coefficients, point: Point) -> Floats | None:
    """All terms from one program, which presses a bound on each. None where that is not exact."""
    (ball,) = balls_in(terms)[:1]
    uncertain, axes = Ball(ball).coordinates, Axes.plain((terms.size,))

    def fixed(block: Block) -> Floats | Block:
        is_kept = block in uncertain or isinstance(block, Function)
        return block if is_kept else _leaf_values(block, point)

    with suppress(WdroError):
        if any((own < 0).any() for own in uncertain.values()):
            return None  # the other entries of that array are decisions
        products = (part for part in with_arguments(terms) if part.monomials.shape[1] > 1)
        if any(has_domain(block) for part in products for block in part.used_blocks):
            return None  # a decision at zero keeps the domain, which its number would drop
        sense, block = to_sympy(terms.take(np.zeros(1, int)))[0].sense, Symbols(" bound", axes)
        bound, own = Array(Coefficients.of(block), axes), Array(substituted(terms, fixed), axes)
        statement = Statement(bound.sum(), False, [sense * own <= bound])
        model = compiled(statement, point.model.declaration)
        if model.indexing and not model.caveats:
            outcome = methods.solve(model, Settings())
            audit(model, outcome)
            if outcome.status == "optimal" and not outcome.caveat:
                return np.asarray(sense * outcome.arrays[block])
    return None
