"""Prove that a loss never falls, or never rises, with a coordinate, from bounds on its slopes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.curvature import monotonicity
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Factor, Polynomial, Variable
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.transport.space import Space

Slopes = dict[int, Interval]  # by coordinate

_LEVEL = Interval(0.0, 0.0)
_BY_SIGN = {1: Interval(0.0, math.inf), -1: Interval(-math.inf, 0.0), 0: Interval()}


def trends(loss: Polynomial, space: Space) -> dict[int, int]:
    """For each coordinate of the loss, 1 if it never falls, −1 if it never rises, and else 0."""
    known: dict[Factor, Slopes] = {}

    def slopes(polynomial: Polynomial) -> Slopes:
        return _combined(
            (space.region.range(scale) if len(active) == 1 else Interval(), known[factor])
            for active, scale in polynomial.grouped(UNCERTAIN).items()
            for factor in active
        )

    for factor in (f for f in loss.descendants() if f.roles & UNCERTAIN):
        if isinstance(factor, Variable):
            known[factor] = {space.support.coordinates[factor]: Interval(1.0, 1.0)}
            continue
        assert isinstance(factor, Application)
        atom, inner = factor.atom, [*map(slopes, factor.arguments)]
        if isinstance(atom, Maximum):
            known[factor] = _hull(inner)
        elif isinstance(atom, RightHandRecourse):
            known[factor] = _combined(zip(_prices(atom), inner, strict=True))
        else:
            rates = (_BY_SIGN[monotonicity(atom, a, space.region)] for a in factor.arguments)
            known[factor] = _combined(zip(rates, inner, strict=True))
    return {j: slope.sign for j, slope in slopes(loss).items()}


def _combined(parts: Iterable[tuple[Interval, Slopes]]) -> Slopes:
    addends = defaultdict(list)
    for weight, slopes in parts:
        for j, slope in slopes.items():
            addends[j].append(weight.times(slope))
    return {j: Interval.sum(own) for j, own in addends.items()}


def _hull(options: Sequence[Slopes]) -> Slopes:
    found = {}
    for j in {j for slopes in options for j in slopes}:
        lows, highs = zip(*(slopes.get(j, _LEVEL) for slopes in options), strict=True)
        found[j] = Interval(min(lows), max(highs))
    return found


def _prices(atom: RightHandRecourse) -> list[Interval]:
    """Bounds on each constraint's multiplier: its sign, and the cost of any slack of its own."""
    family = atom.stage.family
    prices = [_BY_SIGN[not is_equality] for is_equality in family.is_equality]
    for k in np.flatnonzero(np.count_nonzero(family.matrix, axis=0) == 1):
        row = int(np.flatnonzero(family.matrix[:, k])[0])
        worth = Interval(-math.inf if family.is_nonnegative[k] else atom.costs[k], atom.costs[k])
        share = 1 / float(family.matrix[row, k])
        prices[row] = prices[row].meet(worth.times(Interval(share, share)))
    return prices
