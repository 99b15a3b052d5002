"""From a problem as the user stated it, with or without arrays, to its analysed model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from wdro_compile.analysis.arrays.forms import (
    SINGLE,
    Family,
    Forms,
    ParameterValues,
    is_decision,
    is_parametric,
)
from wdro_compile.analysis.arrays.generic import GenericReader
from wdro_compile.analysis.arrays.indexing import Indexing
from wdro_compile.analysis.arrays.rewriting import Epigraph, with_epigraphs
from wdro_compile.analysis.model import Declaration, Model, analyse, with_ball
from wdro_compile.analysis.reader import depth_guarded
from wdro_compile.analysis.statement import Place, Statement, append_entries, written
from wdro_compile.collector import collector_paused
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, TermHead
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.substitution import descendants
from wdro_compile.language.terms import Ambiguity

_MOST_EXPANDED = 300_000  # coefficients, that may be read entry by entry
_MOST_RETRIED = 5000  # likewise, for an exact value in the place of a bound
_MANY_SAMPLES = 2000  # from which it pays to decompose each of a few terms on its own


def compiled(
    statement: Statement, data: Declaration | None = None, tiles_terms: bool = True
) -> Model:
    """Analyse the generic entries, or else every entry on its own.

    The generic ones hide what only single entries show, such as the bounds that a big-M needs. So
    only the second way refuses a model. In a large one, the largest arrays stay generic even then.

    Args:
        data: Holds the samples, the radii and the parameters that replace the stated ones.
        tiles_terms: False makes each entry of an array of terms a term of the model.
    """
    given = data or Declaration(sp.S.Zero)
    blank = Declaration(
        sp.S.Zero,
        statement.maximize,
        samples=given.samples,
        radii=given.radii,
        parameters=given.parameters,
        statement=statement,
    )
    with depth_guarded():
        is_plain = not statement.arrays or statement.has_chance
    if is_plain:
        return analyse(blank.expanded())
    model = None
    for trusts_signs in (False, True)[: 1 + any(map(is_parametric, statement.blocks))]:
        with suppress(ModelError), collector_paused():
            model = analyse(_generic(statement, blank, trusts_signs, tiles_terms))
            break
    size = sum(map(_size, statement.arrays))
    if model is None:
        if size <= _MOST_EXPANDED:
            return analyse(blank.expanded())
        with collector_paused():
            return analyse(_generic(statement, blank, True, tiles_terms, _expandable(statement)))
    if model.caveats and size <= _MOST_RETRIED:
        # The numbers that a form hides may make the value exact.
        with suppress(ModelError):
            if not (single := analyse(blank.expanded())).caveats:
                return single
    return model


def with_data(
    model: Model, parameters: ParameterValues, samples: Mapping[Ambiguity, Samples]
) -> tuple[Model, bool]:
    """The model with other data, and whether it has the same analysis, and so the same template."""
    old = model.declaration
    new = replace(
        old, parameters={**old.parameters, **parameters}, samples={**old.samples, **samples}
    )
    were_read = any(getattr(symbol, "block", None) in parameters for symbol in old.fixed)
    has_big_m = any(chance.term.ambiguity in samples for chance in model.chances.values())
    if were_read or has_big_m or (old.indexing and not old.indexing.admits(new.parameters)):
        assert old.statement is not None
        return compiled(old.statement, new), False
    model = replace(model, declaration=new)
    for ball, own in samples.items():
        model = with_ball(model, ball, old.radii.get(ball, ball.radius), own)
    return model, True


def _size(array: Array) -> int:
    inner = (b.argument for b in descendants(array.coefficients) if isinstance(b, Function))
    return sum(int(part.matrix.nnz) for part in (array.coefficients, *inner))


def _expandable(statement: Statement) -> set[Coefficients]:
    """The arrays of a large model to read entry by entry: first the curved, then the small."""

    def rank(array: Array) -> tuple[bool, int]:
        blocks = array.coefficients.used_blocks
        return all(is_decision(block) or is_parametric(block) for block in blocks), _size(array)

    chosen, room = set[Coefficients](), _MOST_EXPANDED
    for array in sorted(statement.arrays, key=rank):
        if (size := _size(array)) <= room:
            chosen.add(array.coefficients)
            room -= size
    return chosen


def _generic(
    statement: Statement,
    blank: Declaration,
    trusts_signs: bool,
    tiles_terms: bool,
    expands: Container[Coefficients] = (),
) -> Declaration:
    terms = [
        b for b in statement.blocks if isinstance(b, Function) and isinstance(b.head, TermHead)
    ]
    counts: dict[Ambiguity, int] = defaultdict(int)
    for block in terms:
        counts[block.head.reference.ambiguity] += block.size  # type: ignore[attr-defined]
    tiled = {
        ball: tiles_terms
        and len(blank.samples.get(ball, ball.samples)) < max(_MANY_SAMPLES, 10 * count)
        for ball, count in counts.items()
    }
    forms = Forms(blank.parameters, trusts_signs)
    reader, epigraphs = GenericReader(forms, tiled), list[Epigraph]()
    keeps: set[Block] = set() if tiles_terms else set(terms)
    constraints, families, waiting = list[Any](), list[Family](), list[Coefficients]()

    def add(relation: Relation) -> Iterator[Place]:
        slack, bounds = with_epigraphs(
            relation.slack.coefficients, relation.is_equality, forms, keeps, epigraphs
        )
        waiting.extend(bounds)
        singly = not keeps.isdisjoint(descendants(slack)) if keeps else False
        for family, entry in reader.families(slack, relation.slack.axes, singly):
            yield Place(len(constraints), family)
            constraints.append(written(relation, entry))
            families.append(family)

    places = []
    for stated in statement.constraints:
        if isinstance(stated, Relation) and stated.slack.coefficients not in expands:
            places.append(list(add(stated)))
        else:
            places.append(append_entries(stated, constraints))
            families += (place.family for place in places[-1])
    objective, sign = statement.objective, 1.0 if statement.maximize else -1.0
    if isinstance(objective, Array) and objective.coefficients in expands:
        (objective,) = objective.entries()
    elif isinstance(objective, Array):
        gain, bounds = with_epigraphs(
            objective.coefficients.scaled(sign), False, forms, keeps, epigraphs
        )
        (objective,) = reader.expressions(gain.scaled(sign), SINGLE, None)
        waiting += bounds
    while waiting:
        slack = waiting.pop(0)
        list(add(Relation(Array(slack, Axes.plain((slack.size,))))))
    indexing = Indexing(forms.quantities, forms.by_symbol, families, reader.terms, forms.premises)
    return replace(
        blank, objective=objective, constraints=(*constraints,), places=places, indexing=indexing
    )
