"""Steps δ that raise an affine piece:  slope·δ − price·‖δ‖^order,  within the support."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Monomial, Variable
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.language.norms import Norm
from wdro_compile.reformulate.structure import PieceParts, SummandParts
from wdro_compile.solve.oracles.box import Box
from wdro_compile.solve.oracles.forms import evaluated
from wdro_compile.solve.oracles.polytope import Polytope
from wdro_compile.tolerances import CANCELLATION, SOLVER_ACCURACY

_HALVINGS = 30
_TIE = 1e-5  # of the radius; an event that is this nearly within reach is left to the solver


class Offer(NamedTuple):
    """The samples that have a step, those steps, and their costs per unit of mass.

    Attributes:
        most: For every sample, a gain that no step exceeds. None if the steps are the best ones.
    """

    rows: Integers
    steps: Floats
    costs: Floats
    most: Floats | float | None = None


class Steps(Protocol):
    is_exact: bool  # it finds the best steps
    can_rest: bool  # the piece is finite at every sample

    def best(self, slope: Floats, price: float, samples: Floats, needed: Floats) -> Offer:
        """Steps for the samples. One that cannot gain what is `needed` may be left out."""


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """Where  faces·(ξ, 1) ≥ 0  and the curved conditions hold, in some coordinates."""

    variables: tuple[Variable, ...]
    faces: Floats
    curved: tuple[Condition, ...]

    @staticmethod
    def of(variables: tuple[Variable, ...], conditions: Iterable[Condition]) -> ConvexSet:
        places: dict[Monomial, int] = {(v,): at for at, v in enumerate(variables)}
        places[()] = len(variables)
        faces, curved = [], []
        for condition in dict.fromkeys(conditions):
            if not condition.slack.is_affine():
                curved.append(Condition(condition.slack))
                continue
            face = np.zeros(len(places))
            face[[places[m] for m in condition.slack.terms]] = [*condition.slack.terms.values()]
            faces += [face, -face] if condition.is_equality else [face]
        return ConvexSet(variables, np.reshape(faces, (-1, len(places))), tuple(curved))

    def slacks(self, samples: Floats) -> Floats:
        """A row per face and a column per sample."""
        return evaluated(self.faces, samples)

    def reach(self, samples: Floats, direction: Floats, most: float) -> Floats:
        """How many times a direction each sample can go without leaving, up to `most`."""
        rates = self.faces[:, :-1] @ direction
        is_ahead = rates < -CANCELLATION * (np.abs(self.faces[:, :-1]) @ np.abs(direction))
        limits = evaluated(self.faces[is_ahead] / -rates[is_ahead, None], samples)
        reach = np.maximum(limits.min(axis=0, initial=most), 0.0)
        if self.curved:
            (out,) = np.nonzero(~self._meets_curved(samples + np.outer(reach, direction)))
            low, high = np.zeros(len(out)), reach[out]
            for _ in range(_HALVINGS if out.size else 0):
                middle = np.where(low > 0, (low + high) / 2, high / 16)
                is_in = self._meets_curved(samples[out] + np.outer(middle, direction))
                low, high = np.where(is_in, middle, low), np.where(is_in, high, middle)
            reach[out] = low
        return np.asarray(reach)

    def holds(self, ends: Floats) -> Flags:
        rounding = CANCELLATION * evaluated(np.abs(self.faces), np.abs(ends))
        return np.asarray((self.slacks(ends) >= -rounding).all(axis=0) & self._meets_curved(ends))

    def _meets_curved(self, ends: Floats) -> Flags:
        points = Points.rows(self.variables, ends)
        tests = [np.ones(len(ends), bool), *(condition.holds(points) for condition in self.curved)]
        return np.asarray(np.all(tests, axis=0))


@dataclass(frozen=True, eq=False)
class BestStep:
    """The best steps at order 1, where a box or a polytope has a quick way to find them."""

    support: ConvexSet
    norm: Norm
    solver: Box | Polytope

    is_exact = can_rest = True

    def clearance(self, samples: Floats) -> float:
        """The mean distance to the nearest face. No best step stops short of one."""
        sizes = self.norm.dual(self.support.faces[:, :-1])
        return float((self.support.slacks(samples) / sizes[:, None]).min(axis=0).mean())

    def best(self, slope: Floats, price: float, samples: Floats, needed: Floats) -> Offer:
        if self.norm.dual(slope[None])[0] <= price or not len(samples):
            return Offer(np.zeros(0, np.int64), samples[:0], np.zeros(0))
        # The solver measures a step in the units of the norm, and its steepest slope is 1.
        scale = self.norm.scale
        steepest, slacks = np.abs(slope / scale).max(), np.maximum(self.support.slacks(samples), 0)
        slope, price, needed = slope / scale / steepest, price / steepest, needed / steepest
        rows, steps = self.solver.steps(slope, price, slacks, needed)
        return Offer(rows, steps / scale, self.norm(steps / scale))


@dataclass(frozen=True, eq=False)
class SteepestStep:
    """The step that is best without a support, cut short where it would leave the support."""

    support: ConvexSet
    norm: Norm
    order: float
    radius: float

    is_exact, can_rest = False, True

    def best(self, slope: Floats, price: float, samples: Floats, needed: Floats) -> Offer:
        steepness, order = float(self.norm.dual(slope[None])[0]), self.order
        if steepness <= (price * (1 + SOLVER_ACCURACY) if order == 1 else 0.0):
            return Offer(np.zeros(0, np.int64), samples[:0], np.zeros(0))
        length = most = math.inf
        if order == math.inf:
            length, most = self.radius, self.radius * steepness
        elif order > 1 and price:
            with np.errstate(over="ignore"):
                length = np.float64(steepness / (order * price)) ** (1 / (order - 1))
            most = (1 - 1 / order) * steepness * length
        (rows,) = np.nonzero(needed <= most)
        direction = self.norm.steepest(slope)
        lengths = self.support.reach(samples[rows], direction, min(length, self.radius / _TIE))
        costs = 0 * lengths if order == math.inf else lengths**order
        return Offer(rows, np.outer(lengths, direction), costs, most)


@dataclass(frozen=True, eq=False)
class ShortestStep:
    """The shortest step to the farthest face of an event, where that step ends in the event."""

    support: ConvexSet
    event: ConvexSet
    norm: Norm
    order: float
    radius: float

    is_exact = can_rest = False

    def best(self, slope: Floats, price: float, samples: Floats, needed: Floats) -> Offer:
        normals = self.event.faces[:, :-1]
        sizes = self.norm.dual(normals)[:, None]
        shortfalls = -self.event.slacks(samples) / sizes
        lengths = np.maximum(shortfalls.max(axis=0), 0.0)
        if self.order == math.inf:
            most = np.where(lengths <= self.radius * (1 + _TIE), 0.0, -np.inf)
            lengths, costs = lengths + _TIE * self.radius * (lengths > 0), 0 * lengths
        else:
            costs = lengths**self.order
            most = -price * costs
        (rows,) = np.nonzero(most >= needed)
        directions = np.array([self.norm.steepest(normal) for normal in normals])
        steps = lengths[rows, None] * directions[shortfalls[:, rows].argmax(axis=0)]
        ends = samples[rows] + steps
        arrives = self.event.holds(ends) & self.support.holds(ends)
        if self.order == math.inf:
            depths = (self.event.slacks(ends) / sizes).min(axis=0)
            arrives &= (lengths[rows] <= self.radius) & (depths > _TIE / 2 * self.radius)
        return Offer(rows[arrives], steps[arrives], costs[rows[arrives]], most)


def steps_of(
    owner: Reduction | Chance, summand: SummandParts, pieces: Mapping[int, PieceParts]
) -> dict[int, Steps]:
    """A way to move the samples, for those of the pieces that have one."""
    affine = {at: piece.supremum for at, piece in pieces.items() if piece.supremum.is_affine}
    if not affine:
        return {}
    space, found = owner.space, dict[int, Steps]()
    variables = tuple(space.support.variables[j] for j in summand.coordinates)
    conditions = [condition for supremum in affine.values() for condition in supremum.support]
    support, norm = ConvexSet.of(variables, conditions), space.norm.on(summand.coordinates)
    free: Steps = SteepestStep(support, norm, space.order, owner.radius)
    is_solid = not support.curved and not any(condition.is_equality for condition in conditions)
    if space.order == 1 and norm.is_absolute and is_solid and len(support.faces):
        faces = -support.faces[:, :-1] / norm.scale
        if solver := Box.of(faces, norm) or Polytope.of(faces, norm):
            free = BestStep(support, norm, solver)
    for at, supremum in affine.items():
        event = ConvexSet.of(variables, supremum.domain)
        if not supremum.domain:
            found[at] = free
        elif supremum.is_level and not event.curved and event.faces[:, :-1].any(axis=1).all():
            found[at] = ShortestStep(support, event, norm, space.order, owner.radius)
    return found
