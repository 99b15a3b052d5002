"""From a problem as the user stated it, with or without arrays, to its analysed model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.forms import SINGLE, Family, Forms, ParameterValues, is_parametric
from wdro_compile.analysis.arrays.generic import GenericReader
from wdro_compile.analysis.arrays.indexing import Indexing
from wdro_compile.analysis.arrays.rewriting import Epigraph, with_epigraphs
from wdro_compile.analysis.model import Declaration, Model, analyse, with_ball
from wdro_compile.analysis.statement import Place, Statement
from wdro_compile.collector import collector_paused
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, TermHead
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.substitution import descendants
from wdro_compile.language.terms import Ambiguity

_MOST_EXPANDED = 300_000  # coefficients, past which an error is not worth finding entry by entry
_MANY_SAMPLES = 2000  # from which it pays to decompose each of a few terms on its own


def compiled(
    statement: Statement, data: Declaration | None = None, tiles_terms: bool = True
) -> Model:
    """Analyse the generic entries, or else every entry on its own.

    The generic ones hide what only single entries show, such as the bounds that a big-M needs. So
    only the second way refuses a model, and it can name the entry at fault.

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
    if statement.arrays:
        has_parameters = any(map(is_parametric, statement.blocks))
        size = sum(array.coefficients.matrix.nnz for array in statement.arrays)
        for trusts_signs in (False, True)[: 1 + has_parameters]:
            is_last = trusts_signs == has_parameters and size > _MOST_EXPANDED
            with suppress(*(() if is_last else (ModelError,))), collector_paused():
                model = analyse(_generic(statement, blank, trusts_signs, tiles_terms))
                if not model.chances:
                    return model
    return analyse(_expanded(statement, blank))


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


def _expanded(statement: Statement, blank: Declaration) -> Declaration:
    constraints, places = list[Any](), []
    for stated in statement.constraints:
        axes = stated.slack.axes if isinstance(stated, Relation) else Axes()
        own = range(len(constraints), len(constraints) + axes.size)
        places.append([Place(at, Family(axes, np.array([at - own.start]))) for at in own])
        constraints += _entries(stated) if isinstance(stated, Relation) else [stated]
    objective = statement.objective
    objective = objective.entries()[0] if isinstance(objective, Array) else objective
    return replace(blank, objective=objective, constraints=tuple(constraints), places=places)


def _entries(relation: Relation) -> Iterator[Any]:
    return (_relation(relation, slack) for slack in relation.slack.entries())


def _relation(like: Relation, slack: sp.Expr) -> Any:
    kind = sp.Eq if like.is_equality else sp.Lt if like.is_strict else sp.Le
    return kind(sp.S.Zero, slack, evaluate=False)


def _generic(
    statement: Statement, blank: Declaration, trusts_signs: bool, tiles_terms: bool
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
            constraints.append(_relation(relation, entry))
            families.append(family)

    places = []
    for stated in statement.constraints:
        places.append(
            list(add(stated)) if isinstance(stated, Relation) else [Place(len(constraints), SINGLE)]
        )
        if not isinstance(stated, Relation):
            constraints.append(stated)
            families.append(SINGLE)
    objective, sign = statement.objective, 1.0 if statement.maximize else -1.0
    if isinstance(objective, Array):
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
