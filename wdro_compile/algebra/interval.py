"""Closed intervals, for bounding an expression from the bounds of its parts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from wdro_compile.tolerances import CANCELLATION


class Interval(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    @property
    def sign(self) -> int:
        """1 if it holds no negative number, −1 if it holds no positive one, else 0."""
        return 1 if self.low >= 0 else -1 if self.high <= 0 else 0

    @property
    def magnitude(self) -> Interval:
        """The range of the absolute value."""
        return Interval(max(self.low, -self.high, 0.0), max(-self.low, self.high))

    def times(self, other: Interval) -> Interval:
        products = [a * b if a and b else 0.0 for a in self for b in other]
        return Interval(min(products), max(products))

    def meet(self, other: Interval) -> Interval:
        return Interval(max(self.low, other.low), min(self.high, other.high))

    @staticmethod
    def sum(parts: Iterable[Interval]) -> Interval:
        listed = list(parts)
        low = _total([part.low for part in listed], -math.inf)
        return Interval(low, _total([part.high for part in listed], math.inf))


def is_same_place(first: float, second: float) -> bool:
    """Whether two ends differ by rounding alone. They may be far from zero and close together."""
    return math.isclose(first, second, rel_tol=CANCELLATION)


def cancelled_sum(parts: list[float]) -> float:
    """The sum, or zero where all that is left of it is rounding."""
    total = sum(parts)
    return 0.0 if abs(total) < CANCELLATION * sum(map(abs, parts)) else total


def _total(ends: list[float], unknown: float) -> float:
    return unknown if unknown in ends else cancelled_sum(ends)
