"""Read a transport plan off the multipliers of program (11), which solve program (13)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.slopes import cost_links
from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import Samples
from wdro_compile.errors import SolveError
from wdro_compile.pieces.placement import Moves
from wdro_compile.reformulate.programs import budget
from wdro_compile.reformulate.structure import SummandParts
from wdro_compile.results.plan import Plan, Ray, in_summand
from wdro_compile.results.repair import repaired
from wdro_compile.solve import methods
from wdro_compile.solve.generation.master import NAME, Generated
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import distinct, without_copies

# Fractions of a sample's mass below these is a solver's way of saying zero.
_SIMPLEX_NOISE = 1e-13
_INTERIOR_POINT_NOISE = 1e-8
_NEGLIGIBLE = 1e-7  # of the radius
_ALONG_A_BOUND = 1e-3  # the fraction of a displacement that may head for a bound, and still escape


@dataclass(frozen=True, eq=False)
class Flow:
    """For one piece, each sample's mass α and displacement q, both times the sample's weight.

    Where the samples share multipliers, `displacements` is one row that holds their sum. If
    the piece has a `box`, that counts from each sample's nearest point in it.
    """

    piece: int
    masses: Floats
    displacements: Floats
    is_shared: bool
    box: tuple[Condition, ...] = ()


def optimal_plan(model: Model) -> Plan | None:
    """The plan of a model that minimises one supremum, or None if that is −∞."""
    (reduction,) = model.reductions.values()
    solved = methods.solved(without_copies(model), Settings(), gap=0.0)
    formulation, solution = solved.formulation, solved.solution
    if solution.status == "unbounded":
        return None
    if solved.caveat:
        raise SolveError(
            "the search for a worst-case distribution gave only a bound, so none is known.",
            where=reduction.term,
            because=solved.caveat,
            remedy=_exact_search(reduction),
        )
    if solution.duals is None or solution.objective is None:
        raise SolveError(
            f"the program of the worst case is {solution.status}.", where=reduction.term
        )

    def column(position: int | None) -> float:
        return 0.0 if position is None else float(solved.column(position)[0])

    parts = formulation.terms[reduction.term]
    noise = _INTERIOR_POINT_NOISE if solution.solver == "clarabel" else _SIMPLEX_NOISE
    flows = [_flows(solved, summand, reduction.samples) for summand in parts.summands]
    if solved.method not in ("direct", NAME) and any(
        p.columns for s in parts.summands for p in s.pieces
    ):
        noise = _INTERIOR_POINT_NOISE  # cuts through the samples' steps are no more accurate
    threshold = column(formulation.columns[reduction.threshold] if reduction.threshold else None)
    plan = Plan(reduction, solution.objective, column(parts.price), threshold, noise, ())
    found = [_moves(plan, number, summand_flows) for number, summand_flows in enumerate(flows)]
    plan = replace(plan, summands=tuple(moves for moves, _ in found))
    for number, (_, rays) in enumerate(found):
        plan = _with_closed_forms(replace(plan, rays=(*plan.rays, *rays)), number)
    return repaired(plan)


def _exact_search(reduction: Reduction) -> str:
    """What the term lacks for a search of its worst outcomes to be exact."""
    space, support = reduction.space, reduction.space.support
    if cost_links(range(len(support.variables)), space) or support.links or space.order != 1:
        return "use a ball of order 1 with the 1-norm and a support of bounds"
    if np.isinf(support.upper - support.lower).any():
        return "bound each uncertain quantity from both sides"
    return "give parts of the loss terms of their own, whose sum is a safe bound"


def _flows(solved: Solved, summand: SummandParts, samples: Samples) -> list[Flow]:
    """The flow of each piece. Copies of a sample that were merged share it by their weights."""
    masses = np.concatenate(solved.over_masses(summand, lambda _, masses: masses), axis=1)
    sets, fractions = np.arange(masses.shape[1]), np.ones(masses.shape[1])
    if (copies := distinct(samples)) is not None:
        merged, rows = solved.formulation.owner(summand.scope).samples, samples.weighted_rows
        sets = np.searchsorted(merged.weighted_rows, copies[1][rows])
        fractions = samples.weights[rows] / merged.positive_weights[sets]
    flows = []
    for at, piece in enumerate(summand.pieces):
        is_shared = piece.supremum.is_shared or not piece.supremum.slope_rows
        moved = np.zeros((1, len(summand.coordinates)))
        if piece.supremum.slope_rows:
            moved = solved.displacements(summand, at)
            moved = moved if is_shared else moved[sets] * fractions[:, None]
        box = piece.supremum.domain if piece.supremum.is_shared else ()
        flows.append(Flow(at, masses[at, sets] * fractions, moved, is_shared, box))
    for at, added, moved in solved.flows(summand) if isinstance(solved, Generated) else ():
        flows.append(Flow(at, added[sets] * fractions, moved[sets] * fractions[:, None], False))
    return flows


def _moves(plan: Plan, number: int, flows: list[Flow]) -> tuple[Moves, list[Ray]]:
    """An atom for each sample and piece with mass, and a ray for displacement without any."""
    rows, weights = plan.reduction.samples.weighted_rows, plan.reduction.samples.positive_weights
    parts, rays = [], []
    for flow in flows:
        piece, (kept, escaping) = flow.piece, _kept_and_escaping(plan, number, flow)
        steps = _steps(plan, number, flow, kept)
        parts.append((kept, np.full(len(kept), piece), flow.masses[kept], steps))
        if len(escaping) and plan.reduction.space.cost.is_linear:
            direction = escaping.sum(axis=0)
            rays.append(Ray(number, piece, direction / plan.norm(number)(direction[None])[0]))
    origins, pieces, masses, steps = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    masses = masses * (weights / np.bincount(origins, masses, len(weights)))[origins]
    return Moves(rows[origins], pieces, masses, steps), rays


def _kept_and_escaping(plan: Plan, number: int, flow: Flow) -> tuple[Integers, Floats]:
    """The samples that have mass on a piece, and the displacements that have none."""
    norm, moved = plan.norm(number), flow.displacements
    is_light = flow.masses <= plan.noise * plan.reduction.samples.positive_weights
    lengths = norm(moved)
    is_massless = is_light.all() if flow.is_shared else is_light
    is_suspect = is_massless & (lengths > _NEGLIGIBLE * plan.reduction.radius)
    # Nothing escapes towards a bound, so there the mass is merely small.
    blocked = np.where(np.isfinite(plan.bounds_ahead(number, moved)), moved, 0.0)
    is_free = norm(blocked) <= _ALONG_A_BOUND * lengths
    kept = np.flatnonzero(~is_light | (is_suspect & ~is_free & (flow.masses > 0)))
    return kept, (moved - blocked)[is_suspect & is_free]


def _steps(plan: Plan, number: int, flow: Flow, kept: Integers) -> Floats:
    """q / α. A shared q gives equal steps, or equal fractions of each sample's slack to a bound."""
    masses, moved = flow.masses[kept], flow.displacements
    if not flow.is_shared:
        return np.asarray(moved.take(kept, axis=0) / masses[:, None])
    if not (kept.size and (moved.any() or flow.box)):
        return np.broadcast_to(0.0, (len(kept), moved.shape[1]))
    reduction, support = plan.reduction, plan.reduction.space.support
    box, coordinates = support.region.restricted(flow.box), reduction.summands[number].coordinates
    lower, upper = np.transpose([box.limits(support.variables[j]) for j in coordinates])
    samples = in_summand(reduction, number).take(reduction.samples.weighted_rows[kept], axis=0)
    starts = np.clip(samples, lower, upper) if flow.box else samples
    bounds = np.where(moved[0] > 0, upper, lower)
    is_open = np.isinf(bounds)
    slacks = np.where(is_open, 1.0, bounds - starts)
    total = masses @ slacks
    fraction = np.divide(moved[0], total, out=np.zeros_like(total), where=total != 0)
    steps = slacks * np.where(is_open, fraction, np.clip(fraction, 0.0, 1.0))
    return np.asarray(steps + (starts - samples) if flow.box else steps)


def _with_closed_forms(plan: Plan, number: int) -> Plan:
    """The plan with the steps and rays that the pieces of a summand find by themselves."""
    given, rays = plan.summands[number].steps, list[Ray]()
    steps = None
    for position, (piece, placement) in enumerate(plan.by_piece(number)):
        own, directions = piece.closed_form(placement)
        rays += (Ray(number, position, direction) for direction in directions)
        if own is not None:
            steps = np.zeros(given.shape) if steps is None else steps
            steps[placement.rows] = own
    if steps is not None:
        # The price is far less accurate than the value, so let the budget set the steps' length.
        if not rays and (spent := plan.with_steps(number, steps).costs(number).sum()):
            leftover = np.clip(plan.leftover(), 0, budget(plan.reduction))
            steps *= (leftover / spent) ** (1 / plan.reduction.space.cost.power)
        plan = plan.with_steps(number, given + steps)
    return replace(plan, rays=(*plan.rays, *rays))
