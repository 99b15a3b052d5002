"""The worst changes of many discrete coordinates that enter a piece through one linear form.

With k changes, the form rises most by the k largest gains. Their sum is the least value of
k·θ + Σ (gain − θ)₊ over θ ≥ 0, so no combination needs listing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.pieces.piece import Context
from wdro_compile.pieces.placement import Placement
from wdro_compile.transport.discrete import FiniteSet


class Allowance(NamedTuple):
    """How many of these sets may change, each at the same `cost`. None lets the price decide."""

    sets: Sequence[FiniteSet]
    cost: float
    most: int | None


@dataclass(frozen=True, eq=False)
class WorstChanges:
    """
    Attributes:
        slopes: Those of the form, by coordinate. They are affine in the decisions.
        rise: Stands in the piece for the most by which the changes can raise the form. It may be
            overstated, which never lowers the larger of the values at the form's two ends.
    """

    slopes: Mapping[int, Polynomial]
    rise: Variable
    allowances: Sequence[Allowance]

    rule = (
        "Discrete coordinates that enter through one linear form are not listed. For each number "
        "of changes the form moves farthest by the largest single gains, whose sum is a small "
        "linear program. In an affine piece of order 1, each changes where its gain exceeds its "
        "price."
    )

    @property
    def distance(self) -> float:
        return sum(own.cost * (own.most or 0) for own in self.allowances)

    @property
    def description(self) -> str:
        counts = [own.most for own in self.allowances if own.most is not None]
        return f"with up to {sum(counts)} changed" if counts else "with the changes that pay"

    def add_rows(self, site: Site, context: Context) -> None:
        at_sample, variables, total = context.at_sample, context.space.support.variables, []
        for number, (sets, cost, count) in enumerate(self.allowances):
            if count == 0:
                continue
            level = cost * context.price if count is None else Linear({})
            if count is not None and count < len(sets):
                level = site.variable("least_gain", (number,), lower=0.0)
                total.append(count * level)
            for own in sets:
                total.append(excess := site.variable("change_gain", own.coordinates[:1], lower=0.0))
                slopes = [self.slopes.get(j, Polynomial({})) for j in own.coordinates]
                here = [Polynomial.of(variables[j]) for j in own.coordinates]
                for row in _extreme_rows(own, here):
                    moves = zip(slopes, row, here, strict=True)
                    gain = Polynomial.sum(slope * (end - start) for slope, end, start in moves)
                    site.nonnegative(excess + level - at_sample.form(gain), "change")
        at_sample.define(self.rise, Linear.sum(total))

    def steps(self, placement: Placement) -> Floats:
        """The changes themselves, where the slopes hold no decisions."""
        starts, points = placement.starts, placement.points(placement.starts)
        steps, places = (
            np.zeros(starts.shape),
            {j: at for at, j in enumerate(placement.coordinates)},
        )
        for sets, cost, count in self.allowances:
            moves, gains = [], []
            for own in sets:
                slopes = np.transpose(
                    [points.value(self.slopes.get(j, Polynomial({}))) for j in own.coordinates]
                )
                columns = [places[j] for j in own.coordinates]
                move = own.values[(slopes @ own.values.T).argmax(axis=1)] - starts[:, columns]
                moves.append((columns, move))
                gains.append((slopes * move).sum(axis=1))
            table = np.array(gains)
            is_taken = table > (cost * placement.price if count is None else 0.0)
            if count is not None:
                is_taken &= np.argsort(np.argsort(-table, axis=0), axis=0) < count
            for (columns, move), taken in zip(moves, is_taken, strict=True):
                steps[:, columns] = move * taken[:, None]
        return steps


def _extreme_rows(own: FiniteSet, here: Sequence[Polynomial]) -> list[list[Polynomial]]:
    """The values at which a linear form can be largest, other than the sample's own."""
    if len(own.values) == 2:
        return [[float(t) - start for t, start in zip(own.values.sum(axis=0), here, strict=True)]]
    rows = own.values if len(here) > 1 else np.array([own.values.min(0), own.values.max(0)])
    return [[*map(Polynomial.of, row)] for row in rows.tolist()]
