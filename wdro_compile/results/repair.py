"""Remove a solver's tolerance from a plan, so that its atoms lie where they claim to."""

import math
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.interior import inner_point
from wdro_compile.analysis.pieces import ConcavePiece, ExitPiece
from wdro_compile.analysis.projections import Projection
from wdro_compile.arrays import Flags, Floats
from wdro_compile.language.terms import Probability
from wdro_compile.reformulate.programs import budget
from wdro_compile.results.plan import Moves, Plan, in_summand

_NUDGES = 10.0 ** np.arange(-15, -3)
_STRETCHES = [1 + sign * nudge for nudge in _NUDGES[3:] for sign in (-1, 1)] + [0.99, 0.9, 0.5, 0.0]
_CLEAR = 4e-15  # of a condition's terms
_OVERSPENT = 1e-7  # of the budget
_LIGHT = 1e-3  # of a sample's mass; dividing by less magnifies the solver's error


def repaired(plan: Plan) -> Plan:
    tidied = (replace(moves, steps=_tidy_steps(plan, at)) for at, moves in enumerate(plan.summands))
    plan = replace(plan, summands=tuple(tidied))
    plan = _within_budget(plan if plan.reduction.space.order == math.inf else _without_waste(plan))
    for summand in range(len(plan.summands)):
        for position, piece in enumerate(plan.reduction.summands[summand].pieces):
            chosen, steps = plan.summands[summand].pieces == position, None
            if chosen.any() and isinstance(piece, ConcavePiece):
                steps = (_into_event if piece.domain else _into_domain)(
                    plan, summand, piece, chosen
                )
            elif chosen.any() and isinstance(piece, ExitPiece):
                steps = plan.summands[summand].steps.copy()
                steps[chosen] = piece.exit.steps(plan.starts(summand)[chosen])
                if isinstance(piece.exit, Projection):
                    moved = plan.with_summand(summand, replace(plan.summands[summand], steps=steps))
                    convex = ConcavePiece(piece.loss, piece.conditions)
                    steps = _into_event(moved, summand, convex, chosen)
            if steps is not None:
                plan = plan.with_summand(summand, replace(plan.summands[summand], steps=steps))
    return _with_mass_returned(plan) if isinstance(plan.reduction.term, Probability) else plan


def _with_mass_returned(plan: Plan) -> Plan:
    """A step into an event cannot be shortened, so the longest give up mass to meet the budget."""
    reduction, moves = plan.reduction, plan.summands[0]
    outside = [at for at, piece in enumerate(reduction.summands[0].pieces) if not piece.conditions]
    if reduction.space.order == math.inf or not outside:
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
    steps, tidy = moves.steps[moves.moving], np.zeros(moves.steps.shape)
    sizes = np.abs(steps) * norm(np.eye(steps.shape[1]))
    steps = np.where(sizes > plan.noise * (reduction.radius + norm(steps))[:, None], steps, 0.0)
    coordinates, support = list(reduction.summands[summand].coordinates), reduction.space.support
    starts = in_summand(reduction, summand)[moves.origins[moves.moving]]
    lower, upper = support.lower[coordinates], support.upper[coordinates]
    tidy[moves.moving] = np.clip(steps, lower - starts, upper - starts)
    return tidy


def _without_waste(plan: Plan) -> Plan:
    """A true move gains at least its fare. Noise does not, and over many samples it adds up."""
    if plan.leftover() >= -plan.noise * budget(plan.reduction):
        return plan
    for summand, moves in enumerate(plan.summands):
        starts, steps = plan.starts(summand), moves.steps.copy()
        fares = plan.price * plan.costs(summand)
        before, after = plan.points(summand, starts), plan.points(summand, starts + steps)
        for position, piece in enumerate(plan.reduction.summands[summand].pieces):
            if isinstance(piece, ConcavePiece) and not piece.domain:
                with np.errstate(invalid="ignore"):
                    gains = moves.masses * (after.value(piece.loss) - before.value(piece.loss))
                steps[(moves.pieces == position) & np.isfinite(gains) & (gains < fares / 2)] = 0.0
        plan = plan.with_summand(summand, replace(moves, steps=steps))
    return plan


def _within_budget(plan: Plan) -> Plan:
    order, allowed = plan.reduction.space.order, budget(plan.reduction)
    if order == math.inf:
        lengths = plan.norm(0)(plan.summands[0].steps)
        shrink = (allowed / np.maximum(lengths, allowed))[:, None]
    else:
        shrink = np.array(allowed / (allowed - min(plan.leftover(), 0.0))) ** (1 / order)
    shrunk = (replace(moves, steps=shrink * moves.steps) for moves in plan.summands)
    return replace(plan, summands=tuple(shrunk))


def _into_domain(plan: Plan, summand: int, piece: ConcavePiece, chosen: Flags) -> Floats | None:
    """Stretch the steps that end just outside the piece's domain or the support."""
    support, moves = plan.reduction.space.support, plan.summands[summand]
    coordinates = list(plan.reduction.summands[summand].coordinates)
    conditions = support.around(coordinates)[1]
    if piece.loss.is_affine() and not conditions:
        return None
    starts, steps = plan.starts(summand), moves.steps.copy()
    lower, upper = support.lower[coordinates], support.upper[coordinates]
    is_light = moves.masses < _LIGHT * plan.reduction.samples.weights[moves.origins]
    waiting = np.flatnonzero(chosen)
    for stretch in [1.0, *_STRETCHES]:
        steps[waiting] = stretch * moves.steps[waiting]
        ends = np.clip(starts[waiting] + steps[waiting], lower, upper)
        points = plan.points(summand, ends)
        is_inside = np.all([c.holds(points, 1e-9) for c in conditions], axis=0) | ~is_light[waiting]
        waiting = waiting[~(np.isfinite(points.value(piece.loss)) & is_inside)]
        if not waiting.size:
            break
    return steps


def _into_event(plan: Plan, summand: int, piece: ConcavePiece, chosen: Flags) -> Floats:
    """Nudge the atoms that rounding, or an open boundary, leaves just outside the event."""
    support = plan.reduction.space.support
    closure = support.region.restricted(piece.domain)
    lower, upper = np.array([closure.limits(variable) for variable in support.variables]).T
    starts, steps = plan.starts(summand), plan.summands[summand].steps.copy()
    ends = np.clip(starts + steps, lower, upper)
    steps[chosen] = _reaching(starts, ends)[chosen]

    # An atom on a slanted boundary must be clear of it, however the user's arithmetic rounds.
    wanted = [
        c if c.is_equality or len(c.slack.varying.terms) == 1 else _strict(c) for c in piece.domain
    ]
    deepest = [c if c.is_equality else _strict(c) for c in piece.domain]
    inner = inner_point(support.region, deepest) or inner_point(support.region, piece.domain) or {}
    target = np.array([inner.get((variable,), np.nan) for variable in support.variables])
    inward = np.nan_to_num(target - ends)
    waiting = np.flatnonzero(chosen)
    for nudge in [0.0, *_NUDGES]:
        trial = _reaching(starts[waiting], ends[waiting] + nudge * inward[waiting])
        points = plan.points(summand, starts[waiting] + trial)
        tests = [c.holds(points, 1e-9 if c.is_equality else _CLEAR * c.is_strict) for c in wanted]
        is_resting = ~trial.any(axis=1) & np.all([c.holds(points) for c in piece.domain], axis=0)
        is_inside = np.all(tests, axis=0) | is_resting
        steps[waiting[is_inside]] = trial[is_inside]
        waiting = waiting[~is_inside]
    return steps


def _reaching(starts: Floats, ends: Floats) -> Floats:
    """Steps that, added back in floating point, do not fall short of the ends."""
    steps = ends - starts
    is_short = np.sign(steps) * (ends - (starts + steps)) > 0
    return np.where(is_short, np.nextafter(steps, np.copysign(np.inf, steps)), steps)


def _strict(condition: Condition) -> Condition:
    return replace(condition, is_strict=True)
