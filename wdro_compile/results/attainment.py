"""Decide whether some distribution attains a supremum, and come close where none does.

Program (13) can have a displacement with no mass, along a ray. The supremum is still attained if,
in some optimal solution, mass lies on a piece that is that steep, or if the budget is worth as much
without the steep pieces. One solve settles each of these.
"""

from dataclasses import replace

import numpy as np

from wdro_compile.analysis.model import Model
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import Probability
from wdro_compile.pieces.conditional import ConditionalPiece
from wdro_compile.pieces.piece import Piece
from wdro_compile.pieces.sample import SamplePiece
from wdro_compile.reformulate.programs import budget
from wdro_compile.results.open_events import inside_open_events
from wdro_compile.results.plan import Plan
from wdro_compile.results.plan_variants import Place, replanned
from wdro_compile.results.rays import extended, sent_far, with_far_atoms_as_rays

_ESCAPING = 1e-6  # of the budget


def settled(model: Model, plan: Plan) -> tuple[Plan, bool]:
    """A plan that attains the supremum and True, or else one to approximate it from and False."""
    if isinstance(plan.reduction.term, Probability):
        return inside_open_events(model, plan)
    plan = with_far_atoms_as_rays(plan)
    _, size = plan.reached
    if not _escapes(plan, size):
        return plan, True
    # Below this a reward is lost in the solver's tolerance; above it, near ties count as ties.
    reward = max(1e-8, 100 * plan.noise) * size
    tolerance = max(1e-11, 10 * plan.noise) * size

    def attains(candidate: Plan) -> bool:
        return candidate.reached[0] >= plan.value - tolerance

    pinned: set[Place] = set()
    current: Plan | None = plan
    while current is not None and current.value >= plan.value - tolerance:
        steep = {(ray.summand, ray.piece) for ray in current.rays} - pinned
        if not _escapes(current, size) or not steep:
            return (current, True) if attains(current) else (plan, False)
        found = next(filter(attains, extended(current, current.rays)), None)
        rewards = dict.fromkeys(steep, reward)
        if found is None and (attracted := _altered(model, pinned, rewards)) is not None:
            attracted = replace(attracted, reduction=plan.reduction, value=plan.value)
            found = next(filter(attains, [*extended(attracted, current.rays), attracted]), None)
        if found is not None:
            return replace(found, reduction=plan.reduction, value=plan.value), True
        pinned |= steep
        current = _altered(model, pinned, {})
    return plan, False


def approximation(plan: Plan, tolerance: float) -> Plan:
    """A plan without escape that is within `tolerance` of the supremum.

    Ever less mass goes ever farther along a ray, at the same cost.
    """
    if plan.reached[0] >= plan.value - tolerance:
        return plan
    for fraction in 0.25 ** np.arange(1, 40) if plan.rays else ():
        trials = (sent_far(plan, ray, fraction) for ray in plan.rays[:20])
        _, candidate = max(trials, key=lambda trial: trial[0])
        if candidate.reached[0] >= plan.value - tolerance:
            return candidate
    raise SolveError(
        f"no distribution within {tolerance:g} of the supremum was found.",
        because="that is finer than the accuracy of the solution",
        remedy="pass a larger tolerance",
    )


def _escapes(plan: Plan, size: float) -> bool:
    if not plan.rays:
        return False
    leftover = plan.leftover()
    is_left = leftover > _ESCAPING * budget(plan.reduction)
    return is_left and plan.price * leftover > plan.noise * size


def _altered(model: Model, pinned: set[Place], rewards: dict[Place, float]) -> Plan | None:
    """The plan when mass on the `pinned` pieces cannot move, and that on others earns `rewards`."""

    def change(place: Place, piece: Piece) -> Piece:
        if isinstance(piece, ConditionalPiece):
            return replace(piece, inner=change(place, piece.inner))
        if place in pinned:
            return SamplePiece(piece.loss)
        return replace(piece, loss=piece.loss + rewards.get(place, 0.0))

    return replanned(model, change)
