"""Fill a formulation with its samples and radii, to get program (11) or its dual (13)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial, Variable, product
from wdro_compile.analysis.arrays.forms import Family
from wdro_compile.analysis.arrays.generic import TermFamily
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.closing import written_out
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.conic.dual import dual
from wdro_compile.conic.program import Program, without_void_rows
from wdro_compile.conic.tile import Scope, Tiling, tile
from wdro_compile.errors import ModelError
from wdro_compile.language.array.blocks import Symbols
from wdro_compile.language.terms import Term
from wdro_compile.pieces.piece import Options
from wdro_compile.reformulate.array_columns import form_rows
from wdro_compile.reformulate.array_names import indexed_like_arrays
from wdro_compile.reformulate.chance_rows import Deficit
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.structure import Formulation

_NAMES_IN_THE_DUAL = {
    "epigraph": "mass",
    "dual_norm": "displacement",
    "dual_norm_total": "distance",
    "transport_price": "transport_budget",
    "sample_loss": "total_mass",
    "support_multiplier": "support",
}


def tiled(formulation: Formulation, given: Mapping[int, Scope] | None = None) -> Tiling:
    """The template over the samples, or for some scopes over what is `given` in their place."""
    given, whole, indexing = given or {}, cache(sample_scope), formulation.model.indexing
    used = {part.scope for part in formulation.template.constraints}

    def scope(at: int, owner: Term | int | Family) -> Scope:
        if isinstance(owner, Family):
            return Scope(owner.positions.tolist(), np.ones(owner.size), _no_table)
        if at not in used:
            return Scope((), np.ones(0), _no_table)
        if indexing is None or isinstance(owner, int) or owner not in indexing.terms:
            return whole(formulation.owner(at))
        own = _over_entries(formulation.owner(at), indexing.terms[owner])
        return replace(own, parent=formulation.terms[owner].scope)

    scopes = [given.get(at) or scope(at, owner) for at, owner in enumerate(formulation.owners)]
    budgets: dict[Hashable, float] = {part.term: budget(part) for part in formulation.model.parts}
    forms = partial(form_rows, formulation) if formulation.forms else None
    return tile(formulation.template, scopes, budgets.__getitem__, forms)


def finite_program(model: Model, is_dual: bool, compact: bool) -> Program:
    integers: list[object] = [d for d in model.decisions if d.symbol.is_integer]
    integers += [chance.term for chance in model.chances.values() if chance.half_spaces]
    arrays = model.indexing.decisions if model.indexing else ()
    integers += [b.name for b in arrays if isinstance(b, Symbols) and b.entry(0).is_integer]
    if is_dual and integers:
        raise ModelError(
            "a program with integer decisions or a chance constraint has no dual.",
            where=integers[0],
            remedy="leave out `dual`; result.worst_case() solves (13) at the optimal decisions",
        )
    formulation = formulate(written_out(model), Options(compact))
    program = without_void_rows(indexed_like_arrays(tiled(formulation).program, formulation))
    return dual(program, _NAMES_IN_THE_DUAL) if is_dual else program


def budget(part: Reduction | Chance) -> float:
    return part.space.cost.budget(part.radius)


def sample_scope(part: Reduction | Chance) -> Scope:
    """The samples that have weight. The others cannot matter, and may lie outside a domain."""
    values, weights = part.samples.values, part.samples.weights
    numbers: Sequence[int] = range(len(weights))
    if not weights.all():
        numbers = part.samples.weighted_rows.tolist()
        values, weights = values[numbers], weights[numbers]
    return replace(scope_of(part.space.support.variables, values, weights), numbers=numbers)


def _over_entries(part: Reduction | Chance, entries: TermFamily) -> Scope:
    """The samples once for each entry, which reads its own coordinates in the first one's place."""
    values, weights = part.samples.values[part.samples.weighted_rows], part.samples.positive_weights
    support, size = part.space.support, entries.family.size

    def table(sources: Sequence[Hashable]) -> Floats:
        read = (v for source in sources for v in product(cast(Monomial, source)).variables())
        columns = {}
        for variable in dict.fromkeys(read):
            first = support.coordinates[variable]
            coordinates = entries.coordinates.get(first, np.full(size, first))
            columns[variable] = values.T[coordinates].ravel()
        return _table(Points(columns, size * len(values)), sources)

    return Scope(range(size * len(values)), np.tile(weights, size), table)


def _no_table(_sources: Sequence[Hashable]) -> Floats:
    raise AssertionError("this scope has no data")


def scope_of(variables: Sequence[Variable], values: Floats, weights: Floats) -> Scope:
    return Scope(range(len(weights)), weights, partial(_table, Points.rows(variables, values)))


def _table(points: Points, sources: Sequence[Hashable]) -> Floats:
    def row(source: Hashable) -> Floats:
        if isinstance(source, Deficit):
            return source.values()
        return points.monomial(cast(Monomial, source))

    return np.array([row(source) for source in sources])
