"""Find the rays along which budget escapes from a plan, and spend that budget on real atoms."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wdro_compile.analysis.pieces import (
    ConvexPiece,
)
from wdro_compile.arrays import Flags, Floats
from wdro_compile.results.plan import Moves, Plan, Ray

_FAR = 1e3  # radii


def with_far_atoms_as_rays(plan: Plan) -> Plan:
    """On a curved cone, escaping mass is as large as the square root of the solver's tolerance."""
    reduction = plan.reduction
    if reduction.space.order != 1:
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
    ahead = np.where(step > 0, support.upper[coordinates], support.lower[coordinates])
    onward = np.where(np.isinf(ahead), step, 0.0)
    length = float(plan.norm(summand)(onward[None])[0])
    points = plan.points(summand, plan.starts(summand)[atom] + step + np.outer([0, _FAR], onward))
    near, far = points.value(own.pieces[moves.pieces[atom]].loss)
    is_open = all(c.holds(points, 1e-4).all() for c in support.around(coordinates)[1])
    if not (is_open and far - near > 0.999 * _FAR * length * plan.price > 0):
        return None
    return Ray(summand, int(moves.pieces[atom]), onward / length)


def _reach(plan: Plan, summand: int, steps: Floats, masses: Floats | float) -> Floats:
    """How much farther these masses can go on the leftover budget."""
    order, lengths = plan.reduction.space.order, plan.norm(summand)(steps)
    extra = max(plan.leftover(), 0.0) / masses
    if order == 1:
        return np.asarray(extra + 0 * lengths)
    return np.asarray((extra + lengths**order) ** (1 / order) - lengths)


def hosted(plan: Plan, rays: tuple[Ray, ...]) -> Iterator[Plan]:
    """Plans in which atoms that gain the full price along a ray take the leftover budget."""
    for ray in _with_gradients(plan, rays):
        moves = plan.summands[ray.summand]
        hosts = _hosts(plan, ray)
        if hosts.any():
            steps = moves.steps.copy()
            reach = _reach(plan, ray.summand, steps[hosts], float(moves.masses[hosts].sum()))
            steps[hosts] += np.outer(reach, ray.direction)
            yield plan.with_summand(ray.summand, replace(moves, steps=steps))


def _hosts(plan: Plan, ray: Ray) -> Flags:
    moves, piece = (
        plan.summands[ray.summand],
        plan.reduction.summands[ray.summand].pieces[ray.piece],
    )
    on_piece = np.asarray(moves.pieces == ray.piece)
    if on_piece.any() and not isinstance(piece, ConvexPiece):
        return on_piece
    # Elsewhere an atom gains the full price only where the loss has become straight and steep.
    here, distance = plan.starts(ray.summand) + moves.steps, plan.reduction.radius
    before = plan.summand_losses(ray.summand, here)
    after = plan.summand_losses(ray.summand, here + distance * ray.direction)
    rounding = 1e-12 * (np.abs(before) + np.abs(after))
    return np.asarray(after - before >= plan.price * distance - rounding)


def _with_gradients(plan: Plan, rays: tuple[Ray, ...]) -> Iterator[Ray]:
    """The rays, then the direction of a convex piece's steepest gradient.

    A norm can be steepest in infinitely many directions, and straight in that one only.
    """
    yield from rays
    for summand, position in dict.fromkeys((ray.summand, ray.piece) for ray in rays):
        piece, norm = plan.reduction.summands[summand].pieces[position], plan.norm(summand)
        if not isinstance(piece, ConvexPiece):
            continue
        here = plan.starts(summand) + plan.summands[summand].steps
        reaches = plan.reduction.radius / norm(np.eye(here.shape[1]))
        widths = 1e-6 * (np.abs(here).mean(axis=0) + reaches)
        rises = [
            plan.points(summand, here + shift).value(piece.loss)
            - plan.points(summand, here - shift).value(piece.loss)
            for shift in np.diag(widths)
        ]
        gradients = np.transpose(rises) / (2 * widths)
        for row in np.argsort(-norm.dual(gradients))[:3]:
            yield Ray(summand, position, norm.steepest(gradients[row]))


def sent_far(plan: Plan, ray: Ray, share: float) -> tuple[float, Plan]:
    """The gain and the plan when a share of the best atom's mass takes the leftover budget."""
    moves, starts = plan.summands[ray.summand], plan.starts(ray.summand)
    masses = share * moves.masses
    far = moves.steps + np.outer(_reach(plan, ray.summand, moves.steps, masses), ray.direction)
    before = plan.summand_losses(ray.summand, starts + moves.steps)
    rise = plan.summand_losses(ray.summand, starts + far) - before
    host = int(np.argmax(masses * rise))
    split = moves.with_split(host, masses[host], far[host])
    return float(masses[host] * rise[host]), plan.with_summand(ray.summand, split)
