"""The support of a ball: its bounds and other convex conditions, checked against the samples."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Flags, Floats
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples
from wdro_compile.errors import DataError
from wdro_compile.tolerances import tolerance

_FLOOR = 1e-12  # of the largest sample's size, by which any sample may miss the support


@dataclass(frozen=True, eq=False)
class Support:
    """A closed convex set of values of `variables`, whose places are called coordinates."""

    variables: tuple[Variable, ...]
    region: Region

    @cached_property
    def coordinates(self) -> Mapping[Variable, int]:
        return {variable: place for place, variable in enumerate(self.variables)}

    @cached_property
    def lower(self) -> Floats:
        return np.array([self.region.limits(variable).low for variable in self.variables])

    @cached_property
    def upper(self) -> Floats:
        return np.array([self.region.limits(variable).high for variable in self.variables])

    @cached_property
    def links(self) -> list[tuple[int, ...]]:
        """The coordinates of each condition that is not a bound."""
        return [self.coordinates_in(condition.slack) for condition in self.region.conditions]

    @cached_property
    def _conditions_on(self) -> dict[int, list[int]]:
        conditions: dict[int, list[int]] = {}
        for at, link in enumerate(self.links):
            for coordinate in link:
                conditions.setdefault(coordinate, []).append(at)
        return conditions

    @cached_property
    def is_whole_space(self) -> bool:
        return not self.links and bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def coordinates_in(self, polynomial: Polynomial) -> tuple[int, ...]:
        return tuple(self.coordinates[variable] for variable in polynomial.variables(UNCERTAIN))

    def around(self, coordinates: Iterable[int]) -> tuple[list[int], list[Condition]]:
        """The coordinates that conditions tie to these, them included, and those conditions."""
        reached, used = set(coordinates), set[int]()
        waiting = list(reached)
        while waiting:
            for at in set(self._conditions_on.get(waiting.pop(), ())) - used:
                used.add(at)
                waiting += set(self.links[at]) - reached
                reached.update(self.links[at])
        return sorted(reached), [self.region.conditions[at] for at in sorted(used)]

    def admitted(self, samples: Samples) -> Samples:
        """The samples, moved onto any bound that they miss by rounding alone."""
        least, largest = samples.extent
        if (least < self.lower).any() or (largest > self.upper).any():
            floor = tolerance(_FLOOR, np.abs(samples.extent).max(axis=0), largest - least)
            check = partial(_beyond_bounds, self, samples.rounding, floor, _spreads(samples))
            _refuse(samples, samples.scan(check))
            samples = samples.clipped(self.lower, self.upper)
        if self.region.conditions:
            by_chunk = samples.scan(partial(_beyond_conditions, self, _relative_error(samples)))
            for breaches in zip(*by_chunk, strict=True):
                _refuse(samples, breaches)
        return samples


@dataclass(frozen=True)
class _Breach:
    """The samples of one chunk that lie outside the support, and what the first one breaks."""

    first: int
    count: int
    relation: object

    @staticmethod
    def of(chunk: Chunk, outside: Flags, relation: object) -> _Breach | None:
        count = int(np.count_nonzero(outside))
        return _Breach(chunk.start + int(outside.argmax()), count, relation) if count else None


def _spreads(samples: Samples) -> Floats:
    """The width of each column. It is zero for single precision, whose rounding is real."""
    least, largest = samples.extent
    return np.asarray((largest - least) * (samples.rounding <= Samples.rounding))


def _relative_error(samples: Samples) -> float:
    """The fraction of its own size by which any entry of a sample may be off."""
    sizes = np.abs(samples.extent).max(axis=0)
    allowed = tolerance(samples.rounding, sizes, _spreads(samples))
    return float((allowed[sizes > 0] / sizes[sizes > 0]).min(initial=samples.rounding))


def _beyond_bounds(
    support: Support, rounding: float, floor: Floats, spreads: Floats, chunk: Chunk
) -> _Breach | None:
    variables, clipped = support.variables, np.clip(chunk.values, support.lower, support.upper)
    outside = np.abs(clipped - chunk.values) > tolerance(rounding, np.abs(clipped), spreads) + floor
    row, column = divmod(int(outside.argmax()), len(variables))
    value, edge, name = chunk.values[row, column], clipped[row, column], variables[column]
    relation = f"{name} {'>=' if value < edge else '<='} {edge:.12g}, as {name} = {value:.12g}"
    return _Breach.of(chunk, np.asarray(outside.any(axis=1)), relation)


def _beyond_conditions(support: Support, rounding: float, chunk: Chunk) -> list[_Breach | None]:
    points, breaches = Points.rows(support.variables, np.asfortranarray(chunk.values)), []
    for condition in support.region.conditions:
        slack, allowed = points.value(condition.slack), points.rounding(condition.slack, rounding)
        miss = np.abs(slack) if condition.is_equality else -slack
        outside = ~(miss <= allowed + _FLOOR / Samples.rounding * allowed.max())
        breaches.append(_Breach.of(chunk, outside, condition.source))
    return breaches


def _refuse(samples: Samples, by_chunk: Iterable[_Breach | None]) -> None:
    if breaches := [breach for breach in by_chunk if breach]:
        others = sum(breach.count for breach in breaches) - 1
        raise DataError(
            "a sample lies outside the support.",
            where=samples.describe(breaches[0].first) + (f", and {others} more" if others else ""),
            because=f"it breaks {breaches[0].relation}",
            remedy="correct or drop the sample, or widen the support, which includes assumptions "
            "such as nonnegative=True on the symbols",
        )
