"""Remove a solver's tolerance from a plan, so that its atoms lie where they claim to."""

from dataclasses import replace

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.language.terms import Probability
from wdro_compile.pieces.placement import Moves, rounded_back
from wdro_compile.reformulate.programs import budget
from wdro_compile.results.plan import Plan

_OVERSPENT = 1e-7  # of the budget


def repaired(plan: Plan) -> Plan:
    tidied = (replace(moves, steps=_tidy_steps(plan, at)) for at, moves in enumerate(plan.summands))
    plan = replace(plan, summands=tuple(tidied))
    plan = _within_budget(_without_waste(plan) if plan.reduction.space.cost.has_price else plan)
    for summand, moves in enumerate(plan.summands):
        steps, moving = moves.steps.copy(), plan.placement(summand, moves.moving)
        steps[moving.rows] = rounded_back(moving.starts, moving.steps)
        plan, steps = plan.with_steps(summand, steps), steps.copy()
        for piece, placement in plan.by_piece(summand):
            if placement.rows.size and (final := piece.final_steps(placement)) is not None:
                steps[placement.rows] = final
        plan = plan.with_steps(summand, steps)
    return _with_mass_returned(plan) if isinstance(plan.reduction.term, Probability) else plan


def _with_mass_returned(plan: Plan) -> Plan:
    """A step into an event cannot be shortened, so the longest give up mass to meet the budget."""
    reduction, moves = plan.reduction, plan.summands[0]
    outside = [at for at, piece in enumerate(reduction.summands[0].pieces) if not piece.conditions]
    if not (reduction.space.cost.has_price and outside):
        return plan
    costs, overspent = plan.costs(0), -plan.leftover()
    if overspent <= _OVERSPENT * budget(reduction):
        return plan
    longest = moves.moving[np.argsort(-costs[moves.moving] / moves.masses[moves.moving])]
    owed = overspent - (np.cumsum(costs[longest]) - costs[longest])
    givers, masses = longest[owed > 0], moves.masses.copy()
    returned = masses[givers] * np.minimum(owed[owed > 0] / costs[givers], 1.0)
    masses[givers] -= returned
    columns = (
        np.r_[moves.origins, moves.origins[givers]],
        np.r_[moves.pieces, np.full(len(givers), outside[0])],
        np.r_[masses, returned],
        np.vstack([moves.steps, np.zeros_like(moves.steps[givers])]),
    )
    return plan.with_summand(0, Moves(*(column[columns[2] > 0] for column in columns)))


def _tidy_steps(plan: Plan, summand: int) -> Floats:
    """The steps without their noise, and within the support's bounds."""
    reduction, norm, moves = plan.reduction, plan.norm(summand), plan.summands[summand]
    moving, support = plan.placement(summand, moves.moving), reduction.space.support
    steps, tidy = moving.steps, np.zeros(moves.steps.shape)
    sizes = np.abs(steps) * norm(np.eye(steps.shape[1]))
    steps = np.where(sizes > plan.noise * (reduction.radius + norm(steps))[:, None], steps, 0.0)
    lower, upper = support.lower[moving.coordinates], support.upper[moving.coordinates]
    tidy[moves.moving] = np.clip(steps, lower - moving.starts, upper - moving.starts)
    return tidy


def _without_waste(plan: Plan) -> Plan:
    """A true move gains at least its cost. Noise does not, and over many samples it adds up."""
    if plan.leftover() >= -plan.noise * budget(plan.reduction):
        return plan
    for summand, moves in enumerate(plan.summands):
        starts, steps = plan.starts(summand), moves.steps.copy()
        costs = plan.price * plan.costs(summand)
        before, after = plan.points(summand, starts), plan.points(summand, starts + steps)
        for position, piece in enumerate(plan.reduction.summands[summand].pieces):
            if piece.has_conjugate and not piece.conditions:
                with np.errstate(invalid="ignore"):
                    gains = moves.masses * (after.value(piece.loss) - before.value(piece.loss))
                steps[(moves.pieces == position) & np.isfinite(gains) & (gains < costs / 2)] = 0.0
        plan = plan.with_steps(summand, steps)
    return plan


def _within_budget(plan: Plan) -> Plan:
    cost, allowed = plan.reduction.space.cost, budget(plan.reduction)
    if not cost.has_price:
        lengths = plan.norm(0)(plan.summands[0].steps)
        shrink = (allowed / np.maximum(lengths, allowed))[:, None]
    else:
        shrink = np.array(allowed / (allowed - min(plan.leftover(), 0.0))) ** (1 / cost.power)
    shrunk = (replace(moves, steps=shrink * moves.steps) for moves in plan.summands)
    return replace(plan, summands=tuple(shrunk))
