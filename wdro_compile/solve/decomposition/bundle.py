"""Cuts from worst-case points, for a stage whose support binds.

There every sample that moves takes a step of its own, so cells would have to become single samples.
But any steps within the support give a lower bound that is affine in the decisions and the price,
and at the point where they are the best steps that bound is the stage's value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.solve.decomposition.affine import AffineStage, Features, evaluated
from wdro_compile.solve.decomposition.oracle import leaders, piece_sums
from wdro_compile.solve.decomposition.steps import Mover


@dataclass(frozen=True, eq=False)
class Cut:
    """A lower bound on a stage's mean loss.

    Attributes:
        point: Where it was taken: a value for each column of the template and for the constant.
        form: Its coefficients on the same.
    """

    point: Floats
    form: Floats


@dataclass(frozen=True, eq=False)
class Bundle:
    stage: AffineStage
    samples: Samples
    cuts: tuple[Cut, ...] = ()

    def with_cuts(self, *cuts: Cut) -> Bundle:
        return replace(self, cuts=(*self.cuts, *cuts))

    def cut_at(self, point: Floats) -> Cut:
        """Take one pass over the samples."""
        sums, distances = zip(*self.samples.scan(partial(_totals, self._at(point))), strict=True)
        form = self.stage.shared_forms.T @ np.sum(sums, axis=0).ravel()
        form[self.stage.price] -= sum(distances)
        return Cut(point, form)

    def moves(self, cut: Cut) -> tuple[Integers, Floats]:
        """The piece and the step that a cut has for each sample with weight."""
        pieces, steps = zip(*self.samples.scan(partial(_moves, self._at(cut.point))), strict=True)
        return np.concatenate(pieces), np.concatenate(steps)

    def _at(self, point: Floats) -> _Setting:
        stage = self.stage
        assert stage.mover is not None and stage.price is not None
        forms = (stage.shared_forms @ point).reshape(-1, stage.width)
        return _Setting(stage.features, stage.mover, stage.unshared, forms, point[stage.price])


@dataclass(frozen=True, eq=False)
class _Setting:
    """What the work on a chunk needs: the pieces at one point, and which of them move samples."""

    features: Features
    mover: Mover
    moving: list[int]
    forms: Floats
    price: float


def _winners(
    setting: _Setting, data: Floats
) -> tuple[Integers, list[tuple[int, Integers, Floats]]]:
    """The leading piece of each sample, and for each piece the samples that it moves and how."""
    resting, rooms = evaluated(setting.forms, data), evaluated(setting.features.room_forms, data)
    np.maximum(rooms, 0.0, out=rooms)
    leader, top, offers = leaders(resting), resting.max(axis=0), []
    for piece in setting.moving if len(data) else ():
        slope, mover = setting.forms[piece, :-1], setting.mover
        chosen, steps = mover.steps(slope, setting.price, rooms, top - resting[piece])
        values = resting[piece, chosen] + steps @ slope - setting.price * mover.norm(steps)
        (better,) = (values > top[chosen]).nonzero()
        leader[chosen[better]], top[chosen[better]] = piece, values[better]
        offers.append((piece, chosen[better], steps.take(better, axis=0)))
    return leader, [
        (piece, rows[leader[rows] == piece], steps.compress(leader[rows] == piece, axis=0))
        for piece, rows, steps in offers
    ]


def _moves(setting: _Setting, chunk: Chunk) -> tuple[Integers, Floats]:
    data = setting.features.data(chunk.weighted().values)
    (leader, moved), steps = _winners(setting, data), np.zeros(data.shape)
    for _, rows, own in moved:
        steps[rows] = own
    return leader, steps


def _totals(setting: _Setting, chunk: Chunk) -> tuple[Floats, float]:
    """The sums by piece of the worst-case points, and the weighted distance to them."""
    chunk = chunk.weighted()
    data = setting.features.data(chunk.values)
    leader, moved = _winners(setting, data)
    sums, distance = piece_sums(leader, len(setting.forms), data, chunk.weights), 0.0
    for piece, rows, steps in moved:
        sums[piece, :-1] += chunk.weights[rows] @ steps
        distance += float(chunk.weights[rows] @ setting.mover.norm(steps))
    return sums, distance
