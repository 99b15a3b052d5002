"""A transport plan: where the mass of each sample goes, stage by stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.analysis.reduction import Reduction, functional
from wdro_compile.arrays import Floats, Integers
from wdro_compile.language.norms import Norm
from wdro_compile.reformulate.programs import budget


@dataclass(frozen=True, eq=False)
class Moves:
    """The atoms of one stage: each one's sample, piece, mass, and step from the sample."""

    origins: Integers
    pieces: Integers
    masses: Floats
    steps: Floats

    def with_split(self, host: int, mass: float, step: Floats) -> Moves:
        """The same, with some of one atom's mass given another step."""
        masses = np.r_[self.masses, mass]
        masses[host] -= mass
        origins, pieces = (
            np.r_[self.origins, self.origins[host]],
            np.r_[self.pieces, self.pieces[host]],
        )
        return Moves(origins, pieces, masses, np.vstack([self.steps, step]))


@dataclass(frozen=True, eq=False)
class Ray:
    """A direction of norm 1 in which a piece grows for ever at the price of transport."""

    stage: int
    piece: int
    direction: Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal solution of program (13) for a term without decisions.

    The budget that `stages` leave over escapes along `rays`, if the price is positive.

    Attributes:
        value: The supremum.
        noise: The relative accuracy of the solver that found it.
    """

    reduction: Reduction
    value: float
    price: float
    threshold: float
    noise: float
    stages: tuple[Moves, ...]
    rays: tuple[Ray, ...] = ()

    def with_stage(self, stage: int, moves: Moves) -> Plan:
        return replace(self, stages=(*self.stages[:stage], moves, *self.stages[stage + 1 :]))

    def norm(self, stage: int) -> Norm:
        return self.reduction.space.norm.on(self.reduction.stages[stage].coordinates)

    def costs(self, stage: int) -> Floats:
        """What each atom of a stage takes from the budget."""
        moves = self.stages[stage]
        return moves.masses * self.norm(stage)(moves.steps) ** self.reduction.space.order

    def leftover(self) -> float:
        spent = sum(self.costs(stage).sum() for stage in range(len(self.stages)))
        return float(budget(self.reduction) - spent)

    def starts(self, stage: int) -> Floats:
        """The sample of each atom of a stage, in the stage's coordinates."""
        coordinates = self.reduction.stages[stage].coordinates
        return self.reduction.samples.values[self.stages[stage].origins[:, None], coordinates]

    def points(self, stage: int, table: Floats) -> Points:
        """Rows in a stage's coordinates, ready for evaluating its pieces."""
        reduction = self.reduction
        variables = (
            reduction.space.support.variables[j] for j in reduction.stages[stage].coordinates
        )
        columns = dict(zip(variables, table.T, strict=True))
        if reduction.threshold is not None:
            columns[reduction.threshold] = np.full(len(table), self.threshold)
        return Points(columns, len(table))

    def stage_losses(self, stage: int, table: Floats) -> Floats:
        points = self.points(stage, table)
        pieces = self.reduction.stages[stage].pieces
        return np.asarray(np.max([points.value(piece.loss) for piece in pieces], axis=0))

    def joint(self) -> tuple[Integers, Floats, Floats]:
        """The origins, probabilities and atoms of one distribution with these stages."""
        origins, probabilities, chosen = _coupled(self.stages, self.reduction.samples.weights)
        atoms = self.reduction.samples.values[origins]
        for stage, moves, rows in zip(self.reduction.stages, self.stages, chosen, strict=True):
            atoms[:, stage.coordinates] += moves.steps[rows]
        support = self.reduction.space.support
        return origins, probabilities, np.clip(atoms, support.lower, support.upper)

    def reached(self) -> tuple[float, float]:
        """The term's functional under `joint`, and the size of the numbers that it adds up."""
        reduction = self.reduction
        _, probabilities, atoms = self.joint()
        points = Points.rows(reduction.space.support.variables, atoms)
        losses = points.value(reduction.loss)
        size = functional(reduction.term, points.size(reduction.loss), probabilities)
        return functional(reduction.term, losses, probabilities), size + abs(self.value)


def _coupled(stages: tuple[Moves, ...], weights: Floats) -> tuple[Integers, Floats, list[Integers]]:
    """Lay each stage's atoms of a sample along [0, 1], and cut wherever any stage changes atom.

    The cuts are as many as the atoms of all stages together, where independent stages would need
    their product. Returns each slice's sample and probability, and its atom in every stage.
    """
    # Light atoms come first, near 0, where floats are finest.
    orders = [np.lexsort((moves.masses, moves.origins)) for moves in stages]
    if len(stages) == 1:
        return stages[0].origins[orders[0]], stages[0].masses[orders[0]], orders
    origins = [moves.origins[order] for moves, order in zip(stages, orders, strict=True)]
    starts = [
        _running_totals(own, moves.masses[order] / weights[own])
        for own, moves, order in zip(origins, stages, orders, strict=True)
    ]
    shares, share_ranks = np.unique(np.concatenate(starts), return_inverse=True)
    keys = np.concatenate(origins) * len(shares) + share_ranks
    cuts = np.unique(keys)
    sample, start = cuts // len(shares), shares[cuts % len(shares)]
    end = np.where(np.r_[sample[1:] == sample[:-1], False], np.roll(start, -1), 1.0)
    own_keys = np.split(keys, np.cumsum([len(order) for order in orders[:-1]]))
    chosen = [
        order[np.searchsorted(own, cuts, side="right") - 1]
        for own, order in zip(own_keys, orders, strict=True)
    ]
    return sample, weights[sample] * (end - start), chosen


def _running_totals(groups: Integers, values: Floats) -> Floats:
    """For each value, the sum of those before it in its group. The groups are sorted."""
    totals = np.zeros(len(values))
    depth = np.arange(len(groups)) - np.searchsorted(groups, groups)
    for level in range(1, depth.max() + 1):
        at = np.flatnonzero(depth == level)
        totals[at] = totals[at - 1] + values[at - 1]
    return totals
