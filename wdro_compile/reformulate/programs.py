"""Fill a formulation with its samples and radii, to get program (11) or its dual (13)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial, Variable
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import written_out
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.conic.dual import dual
from wdro_compile.conic.program import Program, without_void_rows
from wdro_compile.conic.tile import Scope, Tiling, tile
from wdro_compile.errors import ModelError
from wdro_compile.pieces.piece import Options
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
    given, whole = given or {}, cache(sample_scope)
    scopes = [
        given.get(at) or whole(formulation.owner(at)) for at in range(len(formulation.owners))
    ]
    budgets: dict[Hashable, float] = {part.term: budget(part) for part in formulation.model.parts}
    return tile(formulation.template, scopes, budgets.__getitem__)


def finite_program(model: Model, is_dual: bool, compact: bool) -> Program:
    integers: list[object] = [d for d in model.decisions if d.symbol.is_integer]
    integers += [chance.term for chance in model.chances.values() if chance.half_spaces]
    if is_dual and integers:
        raise ModelError(
            "a program with integer decisions or a chance constraint has no dual.",
            where=integers[0],
            remedy="leave out `dual`; result.worst_case() solves (13) at the optimal decisions",
        )
    program = without_void_rows(tiled(formulate(written_out(model), Options(compact))).program)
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


def scope_of(variables: Sequence[Variable], values: Floats, weights: Floats) -> Scope:
    return Scope(range(len(weights)), weights, partial(_table, Points.rows(variables, values)))


def _table(points: Points, sources: Sequence[Hashable]) -> Floats:
    def row(source: Hashable) -> Floats:
        if isinstance(source, Deficit):
            return source.values()
        return points.monomial(cast(Monomial, source))

    return np.array([row(source) for source in sources])
