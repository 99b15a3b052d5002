"""Find the rays along which budget escapes from a plan, and spend that budget on real atoms."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wdro_compile.arrays import Flags, Floats
from wdro_compile.pieces.conditional import ConditionalPiece
from wdro_compile.pieces.placement import Moves, rounded_back
from wdro_compile.results.plan import Plan, Ray

_FAR = 1e3  # radii
_HALVINGS = 50


def with_far_atoms_as_rays(plan: Plan) -> Plan:
    """On a curved cone, escaping mass is as large as the square root of the solver's tolerance."""
    reduction = plan.reduction
    if not reduction.space.cost.is_linear:
        return plan
    for summand, moves in enumerate(plan.summands):
        weights, norm = reduction.samples.weights[moves.origins], plan.norm(summand)
        light = np.flatnonzero(moves.masses < 10 * math.sqrt(plan.noise) * weights)
        far = light[norm(moves.steps[light]) > _FAR * reduction.radius]
        found = ((atom, _ray_through(plan, summand, atom)) for atom in far.tolist())
        if rays := {atom: ray for atom, ray in found if ray}:
            kept = np.setdiff1d(np.arange(len(weights)), list(rays))
            origins, masses = moves.origins[kept], moves.masses[kept]
            masses = masses * weights[kept] / np.bincount(origins, masses)[origins]
            rest = Moves(origins, moves.pieces[kept], masses, moves.steps[kept])
            plan = replace(plan.with_summand(summand, rest), rays=(*plan.rays, *rays.values()))
    return plan


def _ray_through(plan: Plan, summand: int, atom: int) -> Ray | None:
    """The direction of an atom's step, if its piece goes on rising there at the full price."""
    moves, support = plan.summands[summand], plan.reduction.space.support
    own = plan.reduction.summands[summand]
    step, coordinates = moves.steps[atom], list(own.coordinates)
    onward = np.where(np.isinf(plan.bounds_ahead(summand, step)), step, 0.0)
    length = float(plan.norm(summand)(onward[None])[0])
    points = plan.points(summand, plan.starts(summand)[atom] + step + np.outer([0, _FAR], onward))
    near, far = points.value(own.pieces[moves.pieces[atom]].loss)
    is_open = all(c.holds(points, 1e-4).all() for c in support.around(coordinates)[1])
    if not (is_open and far - near > 0.999 * _FAR * length * plan.price > 0):
        return None
    return Ray(summand, int(moves.pieces[atom]), onward / length)


def _reach(plan: Plan, ray: Ray, steps: Floats, masses: Floats | float) -> Floats:
    """How much farther these masses can go along a ray, on the leftover budget."""
    cost, norm = plan.reduction.space.cost, plan.norm(ray.summand)
    lengths = norm(steps)
    straight = cost.reach(lengths, max(plan.leftover(), 0.0) / masses)
    # A step that does not point along the ray leaves more room, which bisection finds.
    reach, width = straight, 2 * lengths
    for _ in range(0 if cost.is_linear else _HALVINGS):
        width = width / 2
        fits = norm(steps + np.outer(reach + width, ray.direction)) <= lengths + straight
        reach = reach + fits * width
    return reach


def extended(plan: Plan, rays: tuple[Ray, ...]) -> Iterator[Plan]:
    """Plans in which atoms that gain the full price along a ray take the leftover budget."""
    for ray in _with_steepest(plan, rays):
        moves = plan.summands[ray.summand]
        chosen = _steep_atoms(plan, ray)
        if chosen.any():
            steps = moves.steps.copy()
            reach = _reach(plan, ray, steps[chosen], float(moves.masses[chosen].sum()))
            farther = steps[chosen] + np.outer(reach, ray.direction)
            steps[chosen] = rounded_back(plan.starts(ray.summand)[chosen], farther)
            yield plan.with_steps(ray.summand, steps)


def _steep_atoms(plan: Plan, ray: Ray) -> Flags:
    moves = plan.summands[ray.summand]
    piece = plan.reduction.summands[ray.summand].pieces[ray.piece]
    on_piece = np.asarray(moves.pieces == ray.piece)
    if on_piece.any() and not piece.is_steepest_far_out:
        return on_piece
    # Elsewhere an atom gains the full price only where the loss has become straight and steep.
    here, distance = plan.starts(ray.summand) + moves.steps, plan.reduction.radius
    before = plan.summand_losses(ray.summand, here)
    after = plan.summand_losses(ray.summand, here + distance * ray.direction)
    rounding = 1e-12 * (np.abs(before) + np.abs(after))
    return np.asarray(after - before >= plan.price * distance - rounding)


def _with_steepest(plan: Plan, rays: tuple[Ray, ...]) -> Iterator[Ray]:
    """The rays, then the further directions that their pieces suggest."""
    yield from rays
    for summand, position in dict.fromkeys((ray.summand, ray.piece) for ray in rays):
        piece = plan.reduction.summands[summand].pieces[position]
        atoms = plan.placement(summand, np.arange(len(plan.summands[summand].masses)))
        for direction in piece.steepest_directions(atoms, plan.reduction.radius):
            yield Ray(summand, position, direction)


def sent_far(plan: Plan, ray: Ray, fraction: float) -> tuple[float, Plan]:
    """The gain and the plan when a fraction of the best atom's mass takes the leftover budget."""
    moves, starts = plan.summands[ray.summand], plan.starts(ray.summand)
    masses = fraction * moves.masses
    near, reach = moves.steps, _reach(plan, ray, moves.steps, masses)
    if isinstance(
        piece := plan.reduction.summands[ray.summand].pieces[ray.piece], ConditionalPiece
    ):
        # The piece may be that steep only at other discrete values, which the mass must first take.
        changed = piece.with_changes(plan.placement(ray.summand, np.arange(len(near))), near)
        left = reach - (plan.norm(ray.summand)(changed) - plan.norm(ray.summand)(near)).clip(0)
        near, reach = np.where(left[:, None] > 0, changed, near), np.where(left > 0, left, reach)
    far = rounded_back(starts, near + np.outer(reach, ray.direction))
    before = plan.summand_losses(ray.summand, starts + moves.steps)
    rise = plan.summand_losses(ray.summand, starts + far) - before
    best = int(np.argmax(masses * rise))
    split = moves.with_split(best, masses[best], far[best])
    return float(masses[best] * rise[best]), plan.with_summand(ray.summand, split)
