"""Whether a solution in which quadratic pieces ignore the support is optimal with it too.

Ignoring it is a restriction. If the distribution that the multipliers describe lies within the
support, it proves the same value for the true problem.

Several positive parts also restrict the price, to the top eigenvalue of all of them together. The
true problem is convex, so that costs nothing where the price is higher anyway.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Variable
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import with_summands
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.conditional import ConditionalPiece
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.placement import Moves, Placement
from wdro_compile.pieces.unconfined import UnconfinedPiece
from wdro_compile.reformulate.structure import SummandParts
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import OPTIMALITY_GAP
from wdro_compile.transport.space import Space

_OVERSTEP = 1e-6  # of the radius; the price, and so a step, is no more accurate
_FREE = 1e-6  # of the losses; a budget that is worth less leaves the steps undetermined


def may_be_tight(model: Model) -> bool:
    return any(_unconfined(model))


def is_tight(solved: Solved) -> bool:
    """Whether these restrictions are all that its model's caveats are about, and none binds."""
    formulation, model = solved.formulation, solved.formulation.model
    if solved.solution.status != "optimal" or solved.caveat or not may_be_tight(model):
        return False
    own = {why for r, piece, _ in _unconfined(model) for why in piece.caveats(r.samples)}
    if not all(own.issuperset(part.caveats) for part in model.parts):
        return False
    decisions = dict(solved.outcome().decisions)
    for term, reduction in model.reductions.items():
        parts, values = formulation.terms[term], decisions.copy()
        if reduction.threshold is not None:
            values[reduction.threshold] = solved.column(formulation.columns[reduction.threshold])[0]
        for summand, where in zip(reduction.summands, parts.summands, strict=False):
            if any(map(_relaxed, summand.pieces)) and not (
                parts.scope is None and _stays_inside(solved, reduction, summand, where, values)
            ):
                return False
    return True


def with_fallbacks(model: Model) -> Model | None:
    """The model with the pieces that keep to the support, if there are any."""
    changes: dict[Piece, tuple[Piece, ...]] = {
        piece: own.fallback
        for _, piece, own in _unconfined(model)
        if own.fallback is not None and own is piece
    }
    return with_summands(model, lambda *at: at[-1].replacing(changes)) if changes else None


def without_caveats(model: Model) -> Model:
    """The model, once they are known not to bind."""
    changes: dict[Piece, list[Piece]] = {}
    for _, piece, own in _unconfined(model):
        free = replace(own, has_support=False, flaw=None)
        changes[piece] = [
            replace(piece, inner=free) if isinstance(piece, ConditionalPiece) else free
        ]
    return with_summands(model, lambda *at: at[-1].replacing(changes))


def _relaxed(piece: Piece) -> UnconfinedPiece | None:
    """The piece itself, or the one that it gives fixed data to, if that restricts."""
    own = piece.inner if isinstance(piece, ConditionalPiece) else piece
    return own if isinstance(own, UnconfinedPiece) and (own.has_support or own.flaw) else None


def _unconfined(model: Model) -> Iterator[tuple[Reduction, Piece, UnconfinedPiece]]:
    for reduction in model.reductions.values():
        for piece in (piece for summand in reduction.summands for piece in summand.pieces):
            if own := _relaxed(piece):
                yield reduction, piece, own


def _stays_inside(
    solved: Solved,
    reduction: Reduction,
    summand: Summand,
    parts: SummandParts,
    decisions: dict[Variable, float],
) -> bool:
    space, radius, samples = reduction.space, reduction.radius, reduction.samples
    pieces = [*map(_relaxed, summand.pieces)]
    if solved.solution.duals is None or solved.tiling.program.integer.any():
        if len(pieces) > 1 or any(piece and piece.flaw for piece in pieces):
            return False
        # Other integers have other worst cases. None takes a sample farther than the whole budget.
        reach = radius / np.sqrt(samples.positive_weights)
        return _fits(space, samples.values[samples.weighted_rows], reach)

    def points(table: Floats) -> Points:
        columns = {v: np.full(len(table), value) for v, value in decisions.items()}
        return Points(
            columns | dict(zip(space.support.variables, table.T, strict=True)), len(table)
        )

    def worst_steps(piece: UnconfinedPiece, table: Floats) -> tuple[Floats, Floats]:
        rows, weights = np.arange(len(table)), np.full(len(table), 1 / len(table))
        if not is_priced:
            return 0 * table, weights + np.inf
        given, moves = Samples(table, weights), Moves(rows, rows, weights, table)
        coordinates = [*summand.coordinates]
        return piece.worst_steps(Placement(space, given, coordinates, price, points, moves, rows))

    def check(total: float, table: Floats, masses: Floats) -> bool:
        for piece, own in zip(pieces, masses, strict=True) if len(table) else ():
            if piece and piece.flaw and np.isinf(worst_steps(piece, table)[1]).any():
                return False
            rows = np.flatnonzero(own > OPTIMALITY_GAP * masses.sum(axis=0))
            if piece is None or not rows.size:
                continue
            steps, spread = worst_steps(piece, table[rows])
            farthest = radius * np.sqrt(total / own[rows])
            is_known = spread < farthest
            ends = table[rows] + steps * is_known[:, None]
            if not _fits(space, ends, np.where(is_known, spread, farthest) - _OVERSTEP * radius):
                return False
        return True

    assert parts.price is not None
    price, first = float(solved.column(parts.price)[0]), points(samples.values[:1000])
    size = max(float(np.abs(first.value(piece.loss)).mean()) for piece in summand.pieces)
    is_priced = price * radius**2 > _FREE * size
    total = sum(solved.over_masses(parts, lambda _, masses: float(masses.sum())))
    return all(solved.over_masses(parts, partial(check, total)))


def _fits(space: Space, centres: Floats, radii: Floats) -> bool:
    """Whether balls lie within the support. A negative radius lets its centre miss by so much."""
    support, axes = space.support, np.eye(centres.shape[1])
    margins = np.outer(radii, space.norm.dual(axes))
    if not ((centres - margins >= support.lower) & (centres + margins <= support.upper)).all():
        return False
    for condition in support.region.conditions:
        points = Points.rows(support.variables, centres)
        if condition.slack.is_affine():
            slope = space.slope(condition.slack)
            rate = space.norm.dual(
                np.array([[a.constant for a in slope.values()]]) @ axes[[*slope]]
            )
            slack = points.value(condition.slack)
            if not ((-abs(slack) if condition.is_equality else slack) >= radii * rate).all():
                return False
            continue
        # A convex condition holds on the ball if it does at the vertices of a polytope around that.
        for shift in len(axes) * np.vstack([axes, -axes]):
            moved = Points.rows(support.variables, centres + np.maximum(margins, 0) * shift)
            if not condition.holds(moved).all():
                return False
    return True
