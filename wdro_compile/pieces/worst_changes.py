"""The worst changes of many discrete coordinates that enter a piece through one linear form.

With k changes, the form rises most by the k largest gains. Their sum is the least value of
k·θ + Σ (gain − θ)₊ over θ ≥ 0, so no combination needs listing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONVEX, INCREASING, Atom
from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.arrays import Flags, Floats
from wdro_compile.atoms.maximum import maximum
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.pieces.piece import Context
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample_graph import Definition
from wdro_compile.transport.discrete import FiniteSet


@dataclass(frozen=True)
class LargestGains(Atom):
    """The sum of the `count` largest positive parts of its arguments."""

    count: int

    name = "sum of the largest gains"
    curvature = CONVEX
    monotonicity = INCREASING

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.asarray(np.sort(np.maximum(arguments, 0.0), axis=0)[-self.count :].sum(axis=0))

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return [*_is_among_largest(np.array(arguments), self.count, 0.0).astype(float)]

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        takes_all = self.count >= len(arguments)
        level = Linear({}) if takes_all else site.variable("least_gain", lower=0.0)
        excesses = [site.variable("change_gain", lower=0.0) for _ in arguments]
        for excess, gain in zip(excesses, arguments, strict=True):
            site.nonnegative(excess + level - gain, "change")
        site.nonnegative(result - self.count * level - Linear.sum(excesses), "change")

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Function("largest_gains")(self.count, *arguments)


def _is_among_largest(table: Floats, count: int, least: float) -> Flags:
    return np.asarray((table > least) & (np.argsort(np.argsort(-table, 0), 0) < count))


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
        for sets, cost, count in (own for own in self.allowances if own.most != 0):
            gains = [at_sample.form(self._best_gain(own, variables)) for own in sets]
            atom, rise = LargestGains(count or len(sets)), site.variable("rise")
            arguments = tuple(gains if count else (gain - cost * context.price for gain in gains))
            atom.graph(site, rise, arguments)
            at_sample.definitions.append(Definition(rise.column, atom, arguments))
            total.append(rise)
        at_sample.define(self.rise, Linear.sum(total))

    def _best_gain(self, own: FiniteSet, variables: Sequence[Variable]) -> Polynomial:
        slopes = [self.slopes.get(j, Polynomial({})) for j in own.coordinates]
        here = [Polynomial.of(variables[j]) for j in own.coordinates]
        return maximum(
            Polynomial.sum(
                a * (end - start) for a, end, start in zip(slopes, row, here, strict=True)
            )
            for row in _extreme_rows(own, here)
        )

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
            least, most = (cost * placement.price, len(sets)) if count is None else (0.0, count)
            is_taken = _is_among_largest(np.array(gains), most, least)
            for (columns, move), taken in zip(moves, is_taken, strict=True):
                steps[:, columns] = move * taken[:, None]
        return steps


def _extreme_rows(own: FiniteSet, here: Sequence[Polynomial]) -> list[list[Polynomial]]:
    """The values at which a linear form can be largest, other than the sample's own."""
    if len(own.values) == 2:
        return [[float(t) - start for t, start in zip(own.values.sum(axis=0), here, strict=True)]]
    rows = own.values if len(here) > 1 else np.array([own.values.min(0), own.values.max(0)])
    return [[*map(Polynomial.of, row)] for row in rows.tolist()]
