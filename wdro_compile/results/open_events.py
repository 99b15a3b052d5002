"""Decide whether some distribution attains the largest probability of an open event."""

from dataclasses import replace

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.model import Model
from wdro_compile.reformulate.programs import budget
from wdro_compile.results.plan import Plan
from wdro_compile.results.plan_variants import replanned

_MARGIN = 1e-5  # by which an open event is narrowed, relative to the samples' distance from it


def inside_open_events(model: Model, plan: Plan) -> tuple[Plan, bool]:
    """Mass on the boundary of an open event does not count. See if it can afford to go deeper."""
    reduction, moves = plan.reduction, plan.summands[0]
    if not reduction.space.cost.has_price:  # only samples that can get inside are counted
        return plan, True
    atoms, samples = plan.points(0, plan.starts(0) + moves.steps), plan.points(0, plan.starts(0))

    pieces = reduction.summands[0].pieces
    neighbours = {c: p.conditions if p.has_conjugate else () for p in pieces for c in p.conditions}

    def margin(condition: Condition) -> float:
        slope = max(map(abs, condition.slack.varying.terms.values()))
        distances = np.abs(np.nan_to_num(samples.value(condition.slack), posinf=0, neginf=0))
        typical = float(np.median(distances))
        depth = reduction.space.region.restricted(neighbours[condition]).range(condition.slack).high
        return min(_MARGIN * (typical or slope * reduction.radius), depth / 10)

    def narrow(condition: Condition) -> Condition:
        return replace(condition, slack=condition.slack - margin(condition) * condition.is_strict)

    is_on_boundary = any(
        (atoms.value(condition.slack)[moves.pieces == position] < margin(condition) / 10).any()
        for position, piece in enumerate(pieces)
        for condition in piece.conditions
        if condition.is_strict
    )
    if not is_on_boundary:
        return plan, True
    deeper = replanned(model, lambda _, piece: piece.narrowed(narrow))
    worth = plan.price * budget(reduction)
    allowance = max(plan.noise, 1e-3 * _MARGIN * min(worth, 1))
    if deeper is not None and deeper.value >= plan.value - allowance:
        return replace(deeper, reduction=reduction), True
    return plan, False
