"""From a problem as the user stated it, with or without arrays, to its analysed model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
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
from wdro_compile.analysis.arrays.nearby import entries_near
from wdro_compile.analysis.arrays.rewriting import Bound, Epigraph, with_epigraphs
from wdro_compile.analysis.closing import closed
from wdro_compile.analysis.model import Declaration, Model, analyse, with_ball
from wdro_compile.analysis.reader import depth_guarded
from wdro_compile.analysis.statement import Place, Statement, append_entries, kind_of
from wdro_compile.arrays import Flags
from wdro_compile.collector import collector_paused
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.blocks import Block, Function, Scalar, TermHead
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.substitution import descendants, size_of
from wdro_compile.language.terms import Ambiguity, Probability
from wdro_compile.pieces.covered import cell_count

_Entries = dict[Coefficients, Flags]  # of arrays, that are read one by one

_MOST_EXPANDED = 300_000  # coefficients, that may be read entry by entry
_MOST_RETRIED = 5000  # likewise, for an exact value in the place of a bound
_TOO_LARGE = (
    "The largest arrays of this model are not checked entry by entry, so their signs come from "
    "assumptions such as nonnegative=True, and not from constraints."
)
_MANY_SAMPLES = 2000  # from which it pays to decompose each of a few terms on its own


def compiled(
    statement: Statement, data: Declaration | None = None, tiles_terms: bool = True
) -> Model:
    """Analyse the generic entries, or else every entry on its own.

    The generic ones hide what only single entries show, such as the bounds that a big-M needs. So
    only the second way refuses a model. In a large one, the largest arrays stay generic even then.
    For a big-M, the entries near the chance constraint's decisions are tried on their own first.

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
        statement = statement.pruned(given.parameters)
        chance_decisions = statement.chance_decisions if statement.arrays else set()
    if not statement.arrays:
        return analyse(blank.expanded())

    def attempt(expands: _Entries) -> Model | None:
        found: list[Model] = []
        for trusts_signs in (False, True)[: 1 + any(map(is_parametric, statement.blocks))]:
            with suppress(ModelError), collector_paused():
                found.append(
                    analyse(_generic(statement, blank, trusts_signs, tiles_terms, expands))
                )
                if not cell_count(found[-1].summands):
                    break
        return min(found, key=lambda model: cell_count(model.summands), default=None)

    chances = _chance_constraints(statement) if chance_decisions else {}
    model = attempt(chances)
    if chance_decisions and not (model and all(c.has_fixed_slopes for c in model.chances.values())):
        model = attempt(_behind_big_m(statement) | chances)
    size = sum(size_of(array.coefficients) for array in statement.arrays)
    if model is None:
        if size <= _MOST_EXPANDED:
            return analyse(blank.expanded())
        expands = _expandable(statement) | chances
        try:
            with collector_paused():
                return analyse(_generic(statement, blank, True, tiles_terms, expands))
        except ModelError as error:
            error.add_note(_TOO_LARGE)
            raise
    is_inexact = any(reduction.caveats for reduction in model.reductions.values())
    if is_inexact and size <= _MOST_RETRIED and not any(term.is_bound for term in model.terms):
        # The numbers that a form hides may make the value exact.
        with suppress(ModelError):
            if not (single := analyse(blank.expanded())).caveats:
                return single
    has_integers = model.indexing and any(b.entry(0).is_integer for b in model.indexing.arrays)
    if has_integers and size <= _MOST_RETRIED and closed(model).has_open_pieces:
        # So may the constraints that keep its functions apart, as in an assignment.
        with suppress(ModelError):
            if not closed(single := analyse(blank.expanded())).has_open_pieces:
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
    assert old.statement is not None
    breaks_premise = old.indexing and not (
        old.indexing.admits(new.parameters)
        and old.statement.is_pruned_alike(old.parameters, new.parameters)
    )
    if were_read or has_big_m or breaks_premise or any(ball.restrictions for ball in samples):
        return compiled(old.statement, new), False
    model = replace(model, declaration=new)
    for ball, own in samples.items():
        model = with_ball(model, ball, old.radii.get(ball, ball.radius), own)
    return model, True


def _chance_constraints(statement: Statement) -> _Entries:
    """Those among the arrays. Their limits must be read as numbers."""
    return {
        slack: np.ones(slack.size, bool)
        for slack in _slacks(statement)
        if any(isinstance(b, Scalar) and b.expression.has(Probability) for b in slack.used_blocks)
    }


def _behind_big_m(statement: Statement) -> _Entries:
    plain = [part for part in statement.constraints if not isinstance(part, Relation)]
    return entries_near(statement.chance_decisions, _slacks(statement), plain)


def _slacks(statement: Statement) -> list[Coefficients]:
    return [part.slack.coefficients for part in statement.constraints if isinstance(part, Relation)]


def _expandable(statement: Statement) -> _Entries:
    """The arrays of a large model to read entry by entry: first the curved, then the small."""

    def rank(part: Coefficients) -> tuple[bool, int]:
        return all(is_decision(b) or is_parametric(b) for b in part.used_blocks), size_of(part)

    chosen, room = {}, _MOST_EXPANDED
    for part in sorted((array.coefficients for array in statement.arrays), key=rank):
        if (size := size_of(part)) <= room:
            chosen[part] = np.ones(part.size, bool)
            room -= size
    return chosen


def _generic(
    statement: Statement,
    blank: Declaration,
    trusts_signs: bool,
    tiles_terms: bool,
    expands: _Entries,
) -> Declaration:
    terms = [
        b for b in statement.blocks if isinstance(b, Function) and isinstance(b.head, TermHead)
    ]
    counts: dict[Ambiguity, int] = defaultdict(int)
    for block in terms:
        counts[block.head.reference.ambiguity] += block.size  # type: ignore[attr-defined]
    tiled = {
        ball: tiles_terms
        and not ball.restrictions
        and len(blank.samples.get(ball, ball.samples)) < max(_MANY_SAMPLES, 10 * count)
        for ball, count in counts.items()
    }
    forms = Forms(blank.parameters, trusts_signs)
    reader, epigraphs = GenericReader(forms, tiled), list[Epigraph]()
    keeps: set[Block] = set() if tiles_terms else set(terms)
    constraints, families, waiting = list[Any](), list[Family](), list[Bound]()

    def add(slack: Coefficients, entries: Family, kind: Any = sp.Le) -> Iterator[Place]:
        slack, bounds = with_epigraphs(slack, kind is sp.Eq, forms, keeps, epigraphs)
        waiting.extend(bounds)
        singly = not keeps.isdisjoint(descendants(slack)) if keeps else False
        for family, entry in reader.families(slack, entries, singly):
            yield Place(len(constraints), family)
            constraints.append(kind(sp.S.Zero, entry, evaluate=False))
            families.append(family)

    def placed(stated: Any) -> list[Place]:
        slack = stated.slack.coefficients if isinstance(stated, Relation) else None
        if slack is not None and slack not in expands:
            return [*add(slack, Family.whole(stated.slack.axes), kind_of(stated))]
        is_single = np.ones(1, bool) if slack is None else expands[slack]
        own = append_entries(stated, constraints, np.flatnonzero(is_single))
        families.extend(place.family for place in own)
        if slack is not None and (rest := np.flatnonzero(~is_single)).size:
            own += add(slack.take(rest), Family(stated.slack.axes, rest), kind_of(stated))
        return own

    places = [*map(placed, statement.constraints)]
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
        list(add(*waiting.pop(0)))
    indexing = Indexing(forms.quantities, forms.by_symbol, families, reader.terms, forms.premises)
    return replace(
        blank, objective=objective, constraints=(*constraints,), places=places, indexing=indexing
    )
