"""A continuous function on a bounded interval, held between parallel lines on any part of it."""

import heapq
import math
from functools import cache, cached_property
from typing import Any, NamedTuple

import sympy as sp
from mpmath import iv

from wdro_compile.algebra.enclosure import Jet, Undefined, enclosed, float_ends, hull
from wdro_compile.algebra.interval import Interval

ARGUMENT = sp.Dummy("z", real=True)

_SLACK = 0.25  # of a band's least possible width, by which it may be wider on either side
_MOST_HALVINGS = 24  # for one band, unless it is still infinite
_MOST_SEARCHED = 3000  # parts, in the search for a pole or a jump
_FINEST = 2.0**-44  # of the range
_JUMP = 1e-3  # of the function's spread. A smaller one leaves the bands valid, and nearly as close.
_TINY = 1e-13  # of the spread. Any line will do for a band, and solvers dislike such numbers.
_EDGE = 1e-12  # of an end's size, by which rounding may put it outside the function's domain


class Band(NamedTuple):
    """The function is within `error` of  slope·z + intercept."""

    slope: float
    intercept: float
    error: float


class Defect(NamedTuple):
    """Why no bands close in on a function: it is "undefined", "unbounded" or "discontinuous"."""

    kind: str
    place: float


class Curve:
    """A sympy function of `ARGUMENT`, on a range."""

    def __init__(self, function: Any, extent: Interval) -> None:
        self.function, self.extent = function, extent
        self._bands: dict[Interval, Band] = {}
        self._points: dict[float, Any] = {}

    @cached_property
    def spread(self) -> float:
        """About how far its values lie apart."""
        low, high = self.extent
        # Uneven steps, which no period divides.
        shares = [0.0, 1.0, *((at * 0.618034) % 1 for at in range(1, 30))]
        values = (float(self._at(low + share * (high - low)).mid) for share in shares)
        finite = [*filter(math.isfinite, values)]
        return max(finite, default=0.0) - min(finite, default=0.0)

    @cached_property
    def defect(self) -> Defect | None:
        """Found by halving the parts on which the value or the slope has no bound."""
        waiting = [self.extent]
        try:
            for _ in range(_MOST_SEARCHED):
                part = waiting.pop()
                jet = self._over(part)
                low, high = float_ends(jet.value)
                if not math.isfinite(high - low) or (
                    math.isinf(jet.slope.delta.b) and high - low > _JUMP * self.spread
                ):
                    if halves := self.halves(part):
                        waiting += halves
                    elif math.isinf(high - low):
                        return Defect("unbounded", part.low)
                    elif self._jumps(part, high - low):
                        return Defect("discontinuous", part.low)
                if not waiting:
                    return None
        except Undefined as error:
            return Defect("undefined", *error.args)
        return Defect("unbounded", part.low)

    def halves(self, part: Interval) -> list[Interval]:
        """Empty where the part is too narrow to halve."""
        middle = (part.low + part.high) / 2
        is_wide = part.high - part.low > _FINEST * (self.extent.high - self.extent.low)
        if not (is_wide and part.low < middle < part.high):
            return []
        return [Interval(part.low, middle), Interval(middle, part.high)]

    def band(self, part: Interval) -> Band:
        if part not in self._bands:
            self._bands[part] = self._band(part)
        return self._bands[part]

    def _band(self, whole: Interval) -> Band:
        """Along the chord. Halve the part whose enclosure sticks out most from the values seen."""
        rise = float((self._at(whole.high) - self._at(whole.low)).mid)
        is_level = abs(rise) <= _TINY * self.spread or whole.low == whole.high
        slope = 0.0 if is_level else rise / (whole.high - whole.low)
        exact_slope = iv.mpf(slope)

        @cache
        def deviation_at(z: float) -> Any:
            return self._at(z) - exact_slope * z

        seen = hull(*map(deviation_at, whole))

        def entry(part: Interval) -> tuple[float, Interval, tuple[float, float]]:
            low, high = ends = self._deviation(part, exact_slope, *map(deviation_at, part))
            return -max(high - float(seen.b), float(seen.a) - low), part, ends

        parts, count = [entry(whole)], 0
        while (excess := -parts[0][0]) > _SLACK * float(seen.delta):
            halves = self.halves(parts[0][1])
            if not halves or (count >= _MOST_HALVINGS and excess < math.inf):
                break
            middle, count = halves[0].high, count + 1
            seen = hull(seen, deviation_at(middle))
            heapq.heapreplace(parts, entry(halves[0]))
            heapq.heappush(parts, entry(halves[1]))
        found = hull(*(iv.mpf(ends) for _, _, ends in parts))
        intercept = float(found.mid) if abs(found.mid) > _TINY * self.spread else 0.0
        return Band(slope, intercept, float_ends(abs(found - intercept))[1])

    def _deviation(self, part: Interval, slope: Any, left: Any, right: Any) -> Interval:
        """Bounds on the function less slope·z, which is `left` and `right` at the ends: directly,
        and by the mean value theorem."""
        jet, span = self._over(part), iv.mpf(part)
        drift = (jet.slope - slope) * iv.mpf([0, (span.b - span.a) / 2])
        direct = Interval(*float_ends(jet.value - slope * span))
        return direct.meet(Interval(*float_ends(hull(left + drift, right - drift))))

    def _jumps(self, part: Interval, width: float) -> bool:
        """A root is steep too, but its enclosure still shrinks with the part."""
        reach = 1024 * (part.high - part.low)
        around = Interval(part.low - reach, part.high + reach).meet(self.extent)
        return width > 0.4 * float(self._over(around).value.delta)

    def _at(self, z: float) -> Any:
        if z not in self._points:
            self._points[z] = self._over(Interval(z, z)).value
        return self._points[z]

    def _over(self, part: Interval) -> Jet:
        for margin in (0.0, _EDGE * self.extent.magnitude.high):
            try:
                return enclosed(self.function, ARGUMENT, part.low - margin, part.high + margin)
            except Undefined:
                continue
        raise Undefined(part.low)
