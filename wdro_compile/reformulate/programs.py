"""Fill a formulation with its samples and radii, to get program (11) or its dual (13)."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import cast

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.conic.dual import dual
from wdro_compile.conic.program import Program
from wdro_compile.conic.tile import Scope, Tiling, tile
from wdro_compile.errors import ModelError
from wdro_compile.reformulate.formulation import Formulation, formulate
from wdro_compile.reformulate.pieces import Options

_NAMES_IN_THE_DUAL = {
    "epigraph": "mass",
    "dual_norm": "displacement",
    "dual_norm_total": "distance",
    "transport_price": "transport_budget",
    "sample_loss": "total_mass",
    "support_multiplier": "support",
}


def tiled(formulation: Formulation) -> Tiling:
    reductions = formulation.model.reductions
    scopes = []
    for reduction in reductions.values():
        scopes += [sample_scope(reduction)] * len(reduction.stages)
    budgets: dict[Hashable, float] = {term: budget(found) for term, found in reductions.items()}
    return tile(formulation.template, scopes, budgets.__getitem__)


def finite_program(model: Model, is_dual: bool, compact: bool) -> Program:
    integers = [decision for decision in model.decisions if decision.symbol.is_integer]
    if is_dual and integers:
        raise ModelError(
            "a program with integer decisions has no dual.",
            where=integers[0],
            remedy="leave out `dual`; result.worst_case() solves (13) at the optimal decisions",
        )
    program = tiled(formulate(model, Options(compact))).program
    return dual(program, _NAMES_IN_THE_DUAL) if is_dual else program


def budget(reduction: Reduction) -> float:
    order = reduction.space.order
    return reduction.radius if order == math.inf else float(reduction.radius**order)


def sample_scope(reduction: Reduction) -> Scope:
    """The samples that have weight. The others cannot matter, and may lie outside a domain."""
    values, weights = reduction.samples.values, reduction.samples.weights
    numbers: Sequence[int] = range(len(weights))
    if not weights.all():
        numbers = np.flatnonzero(weights).tolist()
        values, weights = values[numbers], weights[numbers]
    points = Points.rows(reduction.space.support.variables, values)
    return Scope(numbers, weights, partial(_table, points))


def _table(points: Points, sources: Sequence[Hashable]) -> Floats:
    return np.array([points.monomial(cast(Monomial, source)) for source in sources])
