"""Decide whether some distribution attains a supremum, and come close where none does.

A solution of program (13) can push with no mass along a ray. The supremum is still attained if,
in some optimal solution, mass lies on a piece that is that steep, or if the budget is worth as much
without the steep pieces. One solve settles each of these.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.model import Model, with_stages
from wdro_compile.analysis.pieces import (
    ConcavePiece,
    ConvexPiece,
    ExitPiece,
    Piece,
    SamplePiece,
    Stage,
)
from wdro_compile.arrays import Flags, Floats
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import Probability
from wdro_compile.reformulate.programs import budget
from wdro_compile.results.extraction import optimal_plan
from wdro_compile.results.plan import Moves, Plan, Ray

_ESCAPING = 1e-6  # of the budget
_FAR = 1e3  # radii
_MARGIN = 1e-5  # by which an open event is narrowed, relative to the samples' distance from it

Place = tuple[int, int]  # of a piece: its stage, and its position there


def settled(model: Model, plan: Plan) -> tuple[Plan, bool]:
    """A plan that attains the supremum and True, or else one to approximate it from and False."""
    if isinstance(plan.reduction.term, Probability):
        return _inside_open_events(model, plan)
    plan = _with_far_atoms_as_rays(plan)
    _, size = plan.reached()
    if not _escapes(plan, size):
        return plan, True
    # Below this a reward is lost in the solver's tolerance; above it, near ties count as ties.
    reward = max(1e-8, 100 * plan.noise) * size
    tolerance = max(1e-11, 10 * plan.noise) * size

    def attains(candidate: Plan) -> bool:
        return candidate.reached()[0] >= plan.value - tolerance

    pinned: set[Place] = set()
    current: Plan | None = plan
    while current is not None and current.value >= plan.value - tolerance:
        steep = {(ray.stage, ray.piece) for ray in current.rays} - pinned
        if not _escapes(current, size) or not steep:
            return (current, True) if attains(current) else (plan, False)
        found = next(filter(attains, _hosted(current, current.rays)), None)
        if (
            found is None
            and (attracted := _altered(model, pinned, dict.fromkeys(steep, reward))) is not None
        ):
            attracted = replace(attracted, reduction=plan.reduction, value=plan.value)
            found = next(filter(attains, [*_hosted(attracted, current.rays), attracted]), None)
        if found is not None:
            return replace(found, reduction=plan.reduction, value=plan.value), True
        pinned |= steep
        current = _altered(model, pinned, {})
    return plan, False


def approximation(plan: Plan, tolerance: float) -> Plan:
    """A plan without escape that is within `tolerance` of the supremum.

    Ever less mass goes ever farther along a ray, at the same cost.
    """
    if plan.reached()[0] >= plan.value - tolerance:
        return plan
    for share in 0.25 ** np.arange(1, 40) if plan.rays else ():
        candidate = max(
            (_sent_far(plan, ray, share) for ray in plan.rays[:20]), key=lambda p: p[0]
        )[1]
        if candidate.reached()[0] >= plan.value - tolerance:
            return candidate
    raise SolveError(
        f"no distribution within {tolerance:g} of the supremum was found.",
        because="that is finer than the accuracy of the solution",
        remedy="pass a larger tolerance",
    )


def _with_far_atoms_as_rays(plan: Plan) -> Plan:
    """On a curved cone, escaping mass is as large as the square root of the solver's tolerance."""
    reduction = plan.reduction
    if reduction.space.order != 1:
        return plan
    for stage, moves in enumerate(plan.stages):
        weights, norm = reduction.samples.weights[moves.origins], plan.norm(stage)
        light = np.flatnonzero(moves.masses < 10 * math.sqrt(plan.noise) * weights)
        far = light[norm(moves.steps[light]) > _FAR * reduction.radius]
        found = ((atom, _ray_through(plan, stage, atom)) for atom in far.tolist())
        if rays := {atom: ray for atom, ray in found if ray}:
            kept = np.setdiff1d(np.arange(len(weights)), list(rays))
            origins, masses = moves.origins[kept], moves.masses[kept]
            masses = masses * weights[kept] / np.bincount(origins, masses)[origins]
            rest = Moves(origins, moves.pieces[kept], masses, moves.steps[kept])
            plan = replace(plan.with_stage(stage, rest), rays=(*plan.rays, *rays.values()))
    return plan


def _ray_through(plan: Plan, stage: int, atom: int) -> Ray | None:
    """The direction of an atom's step, if its piece goes on rising there at the full price."""
    moves, support = plan.stages[stage], plan.reduction.space.support
    own = plan.reduction.stages[stage]
    step, coordinates = moves.steps[atom], list(own.coordinates)
    onward = np.where(
        np.isinf(np.where(step > 0, support.upper[coordinates], support.lower[coordinates])),
        step,
        0.0,
    )
    length = float(plan.norm(stage)(onward[None])[0])
    points = plan.points(stage, plan.starts(stage)[atom] + step + np.outer([0, _FAR], onward))
    near, far = points.value(own.pieces[moves.pieces[atom]].loss)
    is_open = all(c.holds(points, 1e-4).all() for c in support.around(coordinates)[1])
    if not (is_open and far - near > 0.999 * _FAR * length * plan.price > 0):
        return None
    return Ray(stage, int(moves.pieces[atom]), onward / length)


def _escapes(plan: Plan, size: float) -> bool:
    if not plan.rays:
        return False
    leftover = plan.leftover()
    return (
        leftover > _ESCAPING * budget(plan.reduction) and plan.price * leftover > plan.noise * size
    )


def _altered(model: Model, pinned: set[Place], rewards: dict[Place, float]) -> Plan | None:
    """The plan when mass on the `pinned` pieces cannot move, and that on others earns `rewards`."""

    def change(place: Place, piece: Piece) -> Piece:
        if place in pinned:
            return SamplePiece(piece.loss)
        return replace(piece, loss=piece.loss + rewards.get(place, 0.0))

    return _replanned(model, change)


def _replanned(model: Model, change: Callable[[Place, Piece], Piece]) -> Plan | None:
    def changed(_reduction: object, number: int, stage: Stage) -> Stage:
        return replace(
            stage, pieces=tuple(change((number, at), p) for at, p in enumerate(stage.pieces))
        )

    plan = optimal_plan(with_stages(model, changed))
    return plan and _with_far_atoms_as_rays(plan)


def _reach(plan: Plan, stage: int, steps: Floats, masses: Floats | float) -> Floats:
    """How much farther these masses can go on the leftover budget."""
    order, lengths = plan.reduction.space.order, plan.norm(stage)(steps)
    extra = max(plan.leftover(), 0.0) / masses
    return np.asarray(
        extra + 0 * lengths if order == 1 else (extra + lengths**order) ** (1 / order) - lengths
    )


def _hosted(plan: Plan, rays: tuple[Ray, ...]) -> Iterator[Plan]:
    """Plans in which atoms that gain the full price along a ray take the leftover budget."""
    for ray in _with_gradients(plan, rays):
        moves = plan.stages[ray.stage]
        hosts = _hosts(plan, ray)
        if hosts.any():
            steps = moves.steps.copy()
            reach = _reach(plan, ray.stage, steps[hosts], float(moves.masses[hosts].sum()))
            steps[hosts] += np.outer(reach, ray.direction)
            yield plan.with_stage(ray.stage, replace(moves, steps=steps))


def _hosts(plan: Plan, ray: Ray) -> Flags:
    moves, piece = plan.stages[ray.stage], plan.reduction.stages[ray.stage].pieces[ray.piece]
    on_piece = np.asarray(moves.pieces == ray.piece)
    if on_piece.any() and not isinstance(piece, ConvexPiece):
        return on_piece
    # Elsewhere an atom gains the full price only where the loss has become straight and steep.
    here, distance = plan.starts(ray.stage) + moves.steps, plan.reduction.radius
    before = plan.stage_losses(ray.stage, here)
    after = plan.stage_losses(ray.stage, here + distance * ray.direction)
    rounding = 1e-12 * (np.abs(before) + np.abs(after))
    return np.asarray(after - before >= plan.price * distance - rounding)


def _with_gradients(plan: Plan, rays: tuple[Ray, ...]) -> Iterator[Ray]:
    """The rays, then the direction of a convex piece's steepest gradient.

    A norm can be steepest in infinitely many directions, and straight in that one only.
    """
    yield from rays
    for stage, position in dict.fromkeys((ray.stage, ray.piece) for ray in rays):
        piece, norm = plan.reduction.stages[stage].pieces[position], plan.norm(stage)
        if not isinstance(piece, ConvexPiece):
            continue
        here = plan.starts(stage) + plan.stages[stage].steps
        widths = 1e-6 * (
            np.abs(here).mean(axis=0) + plan.reduction.radius / norm(np.eye(here.shape[1]))
        )
        rises = [
            plan.points(stage, here + shift).value(piece.loss)
            - plan.points(stage, here - shift).value(piece.loss)
            for shift in np.diag(widths)
        ]
        gradients = np.transpose(rises) / (2 * widths)
        for row in np.argsort(-norm.dual(gradients))[:3]:
            yield Ray(stage, position, norm.steepest(gradients[row]))


def _sent_far(plan: Plan, ray: Ray, share: float) -> tuple[float, Plan]:
    """The gain and the plan when a share of the best atom's mass takes the leftover budget."""
    moves, starts = plan.stages[ray.stage], plan.starts(ray.stage)
    masses = share * moves.masses
    far = moves.steps + np.outer(_reach(plan, ray.stage, moves.steps, masses), ray.direction)
    rise = plan.stage_losses(ray.stage, starts + far) - plan.stage_losses(
        ray.stage, starts + moves.steps
    )
    host = int(np.argmax(masses * rise))
    split = moves.with_split(host, masses[host], far[host])
    return float(masses[host] * rise[host]), plan.with_stage(ray.stage, split)


def _inside_open_events(model: Model, plan: Plan) -> tuple[Plan, bool]:
    """Mass on the boundary of an open event does not count. See if it can afford to go deeper."""
    reduction, moves = plan.reduction, plan.stages[0]
    atoms, samples = plan.points(0, plan.starts(0) + moves.steps), plan.points(0, plan.starts(0))

    pieces = reduction.stages[0].pieces
    neighbours = {
        c: piece.domain if isinstance(piece, ConcavePiece) else ()
        for piece in pieces
        for c in _conditions(piece)
    }

    def margin(condition: Condition) -> float:
        slope = max(map(abs, condition.slack.varying.terms.values()))
        distances = np.abs(np.nan_to_num(samples.value(condition.slack), posinf=0, neginf=0))
        typical = float(np.median(distances))
        room = reduction.space.region.restricted(neighbours[condition]).range(condition.slack).high
        return min(_MARGIN * (typical or slope * reduction.radius), room / 10)

    def narrow(condition: Condition) -> Condition:
        return replace(condition, slack=condition.slack - margin(condition) * condition.is_strict)

    def narrowed(_place: Place, piece: Piece) -> Piece:
        if isinstance(piece, ExitPiece):
            return replace(piece, exit=replace(piece.exit, condition=narrow(piece.exit.condition)))
        return ConcavePiece(piece.loss, tuple(map(narrow, _conditions(piece))))

    is_on_boundary = any(
        (atoms.value(condition.slack)[moves.pieces == position] < margin(condition) / 10).any()
        for position, piece in enumerate(reduction.stages[0].pieces)
        for condition in _conditions(piece)
        if condition.is_strict
    )
    if not is_on_boundary:
        return plan, True
    deeper = _replanned(model, narrowed)
    worth = math.inf if reduction.space.order == math.inf else plan.price * budget(reduction)
    allowance = max(plan.noise, 1e-3 * _MARGIN * min(worth, 1))
    if deeper is not None and deeper.value >= plan.value - allowance:
        return replace(deeper, reduction=reduction), True
    return plan, False


def _conditions(piece: Piece) -> tuple[Condition, ...]:
    if isinstance(piece, ExitPiece):
        return (piece.exit.condition,)
    return piece.domain if isinstance(piece, ConcavePiece) else ()
