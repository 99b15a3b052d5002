"""Compile a whole array of terms or relations at once, as a problem does."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.analysis import compilation, statement
from wdro_compile.analysis.model import Declaration
from wdro_compile.arrays import Floats
from wdro_compile.embedding.compilation import Analysis, Compilation, Target, served
from wdro_compile.embedding.statement import Statements
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.blocks import Block, Function, Parameter, Scalar, Symbols, place_of
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.substitution import descendants, is_term, substituted
from wdro_compile.language.terms import Ambiguity, Term


@dataclass(frozen=True, eq=False)
class Whole:
    """The compilation of each entry, which all have one analysis.

    Attributes:
        targets: Those of its first symbols. Each of the others stands for the value of an entry.
        signs: What each value is multiplied by to give its symbol.
    """

    compilations: list[Compilation]
    targets: list[Target]
    signs: list[float]


def tiled(
    statements: Statements, expressions: Mapping[str, Any], radii: Mapping[Ambiguity, float]
) -> Whole | None:
    """None where the entries need what only single ones get: the host's bounds and numbers, or
    products with its parameters."""
    entries = statements.entries
    if not statements.arrays or not all(entry.written.has(Term) for entry in entries):
        return None
    bound = Symbols("term_bound", statements.axes)
    # A parameter that is bound to the host becomes a decision, which is tied to its target.
    parameters = {place_of(symbol)[0] for symbol in statements.stand_ins}
    twins = {b: Symbols(f"{b.name}_", b.axes) for b in parameters if isinstance(b, Parameter)}
    data = Declaration(sp.S.Zero, radii=radii)
    for constraints, sides in _readings(statements, bound, twins):
        stated = statement.Statement(sp.S.Zero, False, constraints)
        try:
            model = None if stated.chance_decisions else compilation.compiled(stated, data)
        except ModelError:
            continue
        if model is None or model.caveats:
            return None
        if not statements.stand_ins.keys().isdisjoint(model.declaration.fixed):
            return None  # a bound parameter was read as a number, as inside a second stage
        targets = _targets(statements, expressions, twins)
        symbols = [*targets, *map(bound.entry, range(bound.size))]
        make = partial(
            compilation.compiled, statement.Statement(sp.S.Zero, False, constraints), data
        )
        analysis = Analysis(model, make, symbols, [*radii], constraints)
        compilations = [
            Compilation(analysis, served(model, entry.balls, radii), (), int(side), ())
            for entry, side in zip(entries, sides, strict=True)
        ]
        signs = -sides if entries[0].is_relation else np.ones(len(sides))
        return Whole(compilations, [*targets.values()], signs.tolist())
    return None


def _targets(
    statements: Statements, expressions: Mapping[str, Any], twins: Mapping[Parameter, Symbols]
) -> dict[sp.Symbol, Target]:
    targets: dict[sp.Symbol, Target] = {}
    for entry in statements.entries:
        targets |= {symbol: (str(symbol), value) for symbol, value in entry.fixed.items()}
        targets |= {symbol: (name, expressions[name]) for symbol, name in entry.names.items()}
    for parameter, twin in twins.items():
        for at in range(parameter.size):
            own = parameter.entry(at)
            default = str(own), float(parameter.value[at])
            targets[twin.entry(at)] = targets.get(statements.stand_ins.get(own, own), default)
    return targets


def _readings(
    statements: Statements, bound: Symbols, twins: Mapping[Any, Symbols]
) -> Iterator[tuple[Sequence[Relation], Floats]]:
    """Constraints that keep a new decision per entry on the safe side, and the side of each value.

    For an expression it bounds the entry. For a relation it bounds the terms in the slack.
    """
    given = [a.slack if isinstance(a, Relation) else a for a in statements.arrays]
    parts = [substituted(array.coefficients, lambda b: twins.get(b, b)) for array in given]
    bounds, axes = Coefficients.of(bound), [array.axes for array in given]
    if not statements.entries[0].is_relation:
        for side in (1.0, -1.0):
            slack = (bounds - parts[0]).scaled(side)
            yield [Relation(Array(slack, axes[0]))], np.full(bound.size, side)
        return
    constraints, start = [], 0
    for part, own_axes in zip(parts, axes, strict=True):
        own, start = bounds.take(start + np.arange(part.size)), start + part.size
        terms, rest = _split(part)
        constraints += [Relation(Array(slack, own_axes)) for slack in (terms - own, own + rest)]
    is_upper = [isinstance(entry.written, sp.Le) for entry in statements.entries]
    yield constraints, np.where(is_upper, 1.0, -1.0)


def _split(part: Coefficients) -> tuple[Coefficients, Coefficients]:
    """The summands that hold a term, and the others."""

    def holds_term(block: Block) -> bool:
        inner = descendants(block.argument) if isinstance(block, Function) else ()
        is_own = is_term(block) or (isinstance(block, Scalar) and block.expression.has(Term))
        return is_own or any(map(holds_term, inner))

    by_block = np.array([*map(holds_term, part.blocks), False])
    is_chosen: Any = by_block[part.owners(part.terms()[1])].any(axis=1)
    return part.with_terms(is_chosen), part.with_terms(~is_chosen)
