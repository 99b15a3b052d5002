"""Find the values of a ball's discrete coordinates, from its samples and its support."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.events import Event, read_event
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.separability import components
from wdro_compile.arrays import Floats
from wdro_compile.ceilings import limits
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.terms import Ambiguity
from wdro_compile.tolerances import ROUNDING
from wdro_compile.transport.discrete import Discrete, FiniteSet, nearest
from wdro_compile.transport.support import Support


def discrete_of(ball: Ambiguity, support: Support, samples: Samples) -> tuple[Discrete, Samples]:
    """Also the samples, moved onto any listed value that they miss by rounding alone.

    Samples without weight count too, so a fold of the data keeps the values of all of it.
    """
    declared, variables = ball.restrictions, support.variables
    if not declared:
        return Discrete(), samples
    places = {symbol: j for j, symbol in enumerate(ball.symbols)}
    listed = [
        FiniteSet((*(places[s] for s in own),), np.array([[p[s] for s in own] for p in points]))
        for points in declared.finite_sets
        for own in [sorted(points[0], key=places.__getitem__)]
    ]
    samples = _snapped(samples, listed)
    reader = Reader(
        lambda symbol: Polynomial.of(variables[places[symbol]]),
        Region(dict.fromkeys(variables, Interval())),
    )
    events = [read_event(relation, reader) for relation in declared.relations]
    for relation, event in zip(declared.relations, events, strict=True):
        _check(samples, variables, event, relation)
    for symbol in sorted(declared.symbols, key=places.__getitem__):
        own, (low, high) = (
            Polynomial.of(variables[places[symbol]]),
            variables[places[symbol]].domain,
        )
        sides = (Condition(side) for side in (own - low, high - own) if side.constant < np.inf)
        _check(samples, variables, Event((*sides,)), f"the assumptions on {symbol}")

    changing = sorted(places[symbol] for symbol in declared.symbols - declared.fixed)
    links = [[places[s] for s in relation.free_symbols] for relation in declared.relations]
    labels, sets = components(len(variables), map(tuple, links)), []
    for label in dict.fromkeys(labels[j] for j in changing):
        members = [j for j in changing if labels[j] == label]
        given = [own for own in listed if own.coordinates[0] in members]
        seen = (j for j in members if not any(j in own.coordinates for own in given))
        given += [FiniteSet((j,), distinct_rows(samples, [j], is_weighted=False)) for j in seen]
        parts = (event for event, link in zip(events, links, strict=True) if link[0] in members)
        sets.append(_joined(given, Event((*parts,)), variables))
    fixed = sorted(places[symbol] for symbol in declared.fixed)
    costs = {places[symbol]: cost for symbol, cost in declared.costs.items()}
    return Discrete((*fixed,), (*sets,), costs), samples


def distinct_rows(samples: Samples, coordinates: list[int], is_weighted: bool = True) -> Floats:
    by_chunk = samples.scan(partial(_distinct, coordinates, is_weighted))
    return np.unique(np.vstack(by_chunk), axis=0)


def _distinct(coordinates: list[int], is_weighted: bool, chunk: Chunk) -> Floats:
    table = chunk.values[:, coordinates][chunk.weights > 0 if is_weighted else slice(None)] + 0.0
    return np.unique(table)[:, None] if len(coordinates) == 1 else np.unique(table, axis=0)


def _snapped(samples: Samples, listed: Sequence[FiniteSet]) -> Samples:
    if not listed or samples.is_borrowed:
        return samples
    table = samples.values.copy()
    for own in listed:
        for j, column in zip(own.coordinates, own.values.T, strict=True):
            closest = nearest(np.unique(column), table[:, j])
            is_near = np.abs(closest - table[:, j]) <= samples.rounding * np.abs(closest)
            table[is_near, j] = closest[is_near]
    return samples if np.array_equal(table, samples.values) else replace(samples, table=table)


def _check(samples: Samples, variables: Sequence[Variable], event: Event, source: object) -> None:
    if not event.parts and not event.is_union:
        return
    for rows in samples.scan(partial(_outside, variables, event)):
        if rows:
            raise DataError(
                "a sample lies outside the support.",
                where=samples.describe(rows[0]),
                because=f"it breaks {source}",
                remedy="correct or drop the sample, or widen the support",
            )


def _outside(variables: Sequence[Variable], event: Event, chunk: Chunk) -> list[int]:
    is_inside = event.holds(Points.rows(variables, chunk.values))
    return [chunk.start + int(row) for row in np.flatnonzero(~is_inside)[:1]]


def _joined(sets: list[FiniteSet], event: Event, variables: Sequence[Variable]) -> FiniteSet:
    """The combinations of their rows that lie in the event.

    Its linear relations rule rows out early, so a category in n indicators takes no 2ⁿ.
    """
    linear = [part for own in event.parts for part in _conjuncts(own) if part.slack.is_affine()]
    ends = {
        variables[j]: Interval(float(column.min()), float(column.max()))
        for own in sets
        for j, column in zip(own.coordinates, own.values.T, strict=True)
    }
    chosen, table = list[int](), np.zeros((1, 0))
    for own in sets:
        new = [at for at, j in enumerate(own.coordinates) if j not in chosen]
        values = np.unique(own.values[:, new], axis=0) if new else np.zeros((1, 0))
        if len(table) * len(values) > 100 * limits.pieces:
            raise ModelError(
                "the discrete symbols that the support ties together have too many combinations.",
                where=variables[chosen[0]],
                remedy="leave out a relation between them, which is safe",
            )
        chosen += [own.coordinates[at] for at in new]
        table = np.hstack([np.repeat(table, len(values), 0), np.tile(values, (len(table), 1))])
        known = [variables[j] for j in chosen]
        for condition in linear:
            terms = condition.slack.terms
            rest = Polynomial({m: c for m, c in terms.items() if not m or m[0] not in known})
            low, high = Region(ends).range(rest)
            level = Points.rows(known, table).value(condition.slack - rest)
            margin = 1e3 * ROUNDING * (np.abs(level) + abs(low) + abs(high))
            is_short = (level + high < -margin) | (condition.is_equality & (level + low > margin))
            table = table[~is_short]
    table = table[event.holds(Points.rows([variables[j] for j in chosen], table))]
    return FiniteSet((*chosen,), table)


def _conjuncts(event: Event | Condition) -> list[Condition]:
    if isinstance(event, Condition):
        return [event]
    return [] if event.is_union else [c for part in event.parts for c in _conjuncts(part)]
