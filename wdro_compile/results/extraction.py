"""Read a transport plan off the multipliers of program (11), which solve program (13)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.analysis.lipschitz import affine_steepness
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.pieces import ConvexPiece, SquarePiece, Summand
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import Samples
from wdro_compile.errors import SolveError
from wdro_compile.reformulate.programs import budget
from wdro_compile.reformulate.structure import SummandParts
from wdro_compile.results.plan import Moves, Plan, Ray, in_summand
from wdro_compile.results.repair import repaired
from wdro_compile.solve import methods
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import distinct, without_copies

# A sample's share below these is a solver's way of saying zero.
_SIMPLEX_NOISE = 1e-13
_INTERIOR_POINT_NOISE = 1e-8
_NEGLIGIBLE = 1e-7  # of the radius
_STEEP = 1 - 1e-6  # of the price


@dataclass(frozen=True, eq=False)
class Flow:
    """For one piece, each sample's mass α and displacement q, both times the sample's weight.

    Where the samples share multipliers, `displacements` is one row that holds their sum.
    """

    masses: Floats
    displacements: Floats
    is_shared: bool


def optimal_plan(model: Model) -> Plan | None:
    """The plan of a model that minimises one supremum, or None if that is −∞."""
    (reduction,) = model.reductions.values()
    solved = methods.solved(without_copies(model), Settings(), gap=0.0)
    formulation, solution = solved.formulation, solved.solution
    if solution.status == "unbounded":
        return None
    if solution.duals is None or solution.objective is None:
        raise SolveError(
            f"the program of the worst case is {solution.status}.", where=reduction.term
        )

    def column(position: int | None) -> float:
        return 0.0 if position is None else float(solved.column(position)[0])

    parts = formulation.terms[reduction.term]
    noise = _INTERIOR_POINT_NOISE if solution.solver == "clarabel" else _SIMPLEX_NOISE
    flows = [_flows(solved, summand, reduction.samples) for summand in parts.summands]
    if solved.method != "direct" and any(p.columns for s in parts.summands for p in s.pieces):
        noise = _INTERIOR_POINT_NOISE  # cuts through the samples' steps are no more accurate
    threshold = column(formulation.columns[reduction.threshold] if reduction.threshold else None)
    return planned(
        Plan(reduction, solution.objective, column(parts.price), threshold, noise, ()), flows
    )


def _flows(solved: Solved, summand: SummandParts, samples: Samples) -> list[Flow]:
    """The flow of each piece. Copies of a sample that were merged share it by their weights."""
    masses = np.concatenate(solved.over_masses(summand, lambda _, masses: masses), axis=1)
    sets, shares = np.arange(masses.shape[1]), np.ones(masses.shape[1])
    if (copies := distinct(samples)) is not None:
        merged, rows = solved.formulation.owner(summand.scope).samples, samples.weighted_rows
        sets = np.searchsorted(merged.weighted_rows, copies[1][rows])
        shares = samples.weights[rows] / merged.positive_weights[sets]
    flows = []
    for at, piece in enumerate(summand.pieces):
        is_shared = piece.supremum.is_shared or not piece.supremum.slope_rows
        pushes = np.zeros((1, len(summand.coordinates)))
        if piece.supremum.slope_rows:
            pushes = solved.displacements(summand, at)
            pushes = pushes if is_shared else pushes[sets] * shares[:, None]
        flows.append(Flow(masses[at, sets] * shares, pushes, is_shared))
    return flows


def planned(outline: Plan, flows: list[list[Flow]]) -> Plan:
    """Complete a plan that has no summands yet from the flow of each piece of each summand."""
    summands, rays = [], []
    for number, summand_flows in enumerate(flows):
        moves, escapes = _moves(outline, number, summand_flows)
        summands.append(moves)
        rays += escapes + _convex_rays(outline, number)
    return repaired(
        _with_squares_moved(replace(outline, summands=tuple(summands), rays=tuple(rays)))
    )


def _moves(plan: Plan, number: int, flows: list[Flow]) -> tuple[Moves, list[Ray]]:
    reduction, norm = plan.reduction, plan.norm(number)
    coordinates = list(reduction.summands[number].coordinates)
    rows = np.flatnonzero(reduction.samples.weights)
    weights, samples = reduction.samples.weights[rows], in_summand(reduction, number)
    lower, upper = (
        reduction.space.support.lower[coordinates],
        reduction.space.support.upper[coordinates],
    )
    parts, rays = [], []
    for piece, flow in enumerate(flows):
        masses, pushes = np.maximum(flow.masses, 0.0), flow.displacements
        is_light = masses <= plan.noise * weights
        lengths = norm(pushes)
        is_costly = lengths > _NEGLIGIBLE * reduction.radius
        # A push with no mass escapes, unless it runs into a bound: then its mass is merely small.
        blocked = np.where(np.isfinite(np.where(pushes > 0, upper, lower)), pushes, 0.0)
        is_free = norm(blocked) <= 1e-3 * lengths
        escapes = is_costly & is_free & (is_light.all() if flow.is_shared else is_light)
        if escapes.any() and reduction.space.order == 1:
            direction = (pushes - blocked)[escapes].sum(axis=0)
            rays.append(Ray(number, piece, direction / norm(direction[None])[0]))
        is_needed = is_costly & ~is_free & (is_light.all() or not flow.is_shared)
        kept = np.flatnonzero(~is_light | (is_needed & (masses > 0)))
        if not flow.is_shared:
            steps = pushes.take(kept, axis=0) / masses[kept, None]
        elif kept.size and pushes.any():
            room = np.where(pushes[0] > 0, upper, lower) - samples.take(rows[kept], axis=0)
            steps = _spread(pushes[0], masses[kept], room)
        else:
            steps = np.broadcast_to(0.0, (len(kept), len(coordinates)))
        parts.append((kept, np.full(len(kept), piece), masses[kept], steps))
    origins, pieces, masses, steps = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    masses = masses * (weights / np.bincount(origins, masses, len(weights)))[origins]
    return Moves(rows[origins], pieces, masses, steps), rays


def _spread(push: Floats, masses: Floats, room: Floats) -> Floats:
    """Steps that add up to a shared push: equal ones, or an equal share of each sample's room."""
    is_open = np.isinf(room[0])
    room = np.where(is_open, 1.0, room)
    total = masses @ room
    share = np.divide(push, total, out=np.zeros_like(push), where=total != 0)
    return room * np.where(is_open, share, np.clip(share, 0.0, 1.0))


def _convex_rays(plan: Plan, number: int) -> list[Ray]:
    summand = plan.reduction.summands[number]
    return [
        Ray(number, position, steepness.ray[list(summand.coordinates)])
        for position, piece in enumerate(summand.pieces)
        if isinstance(piece, ConvexPiece)
        for steepness in piece.steepness
        if steepness.ray is not None and steepness.rate.constant >= _STEEP * plan.price > 0
    ]


def _with_squares_moved(plan: Plan) -> Plan:
    """On a square of slope a and root r, the step is r·μ / (1 − μ) / ‖a‖∗, with μ = ‖a‖∗² / λ."""
    reduction = plan.reduction
    squares = _squares(reduction.summands[0])
    if not squares:
        return plan
    moves, points = plan.summands[0], _at_samples(reduction)
    steps, rays = np.zeros_like(moves.steps), []
    for position, piece in squares.items():
        steepness = affine_steepness(reduction.space.slope(piece.root), reduction.space)
        assert steepness.ray is not None
        rate, on_piece = steepness.rate.constant, moves.pieces == position
        share = min(rate**2 / plan.price, 1 - 1e-12)
        roots = points.value(piece.root)[moves.origins[on_piece]]
        steps[on_piece] = np.outer(roots * share / (1 - share) / rate, steepness.ray)
        if share >= _STEEP and not roots.any():
            rays += [Ray(0, position, sign * steepness.ray) for sign in (1.0, -1.0)]
    # The price is far less accurate than the value, so let the budget set the steps' length.
    spent = plan.with_summand(0, replace(moves, steps=steps)).costs(0).sum()
    if spent and not rays:
        steps *= np.sqrt(np.clip(plan.leftover(), 0, budget(reduction)) / spent)
    return replace(plan, summands=(replace(moves, steps=moves.steps + steps),), rays=tuple(rays))


def _squares(summand: Summand) -> dict[int, SquarePiece]:
    return {at: piece for at, piece in enumerate(summand.pieces) if isinstance(piece, SquarePiece)}


def _at_samples(reduction: Reduction) -> Points:
    return Points.rows(reduction.space.support.variables, reduction.samples.values)
