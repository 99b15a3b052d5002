"""Find the column of a table that belongs to each symbol."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from wdro_compile.errors import DataError, caution


@dataclass(frozen=True)
class Dimension:
    """An uncertain quantity, by the names under which a column can match it, and by its
    position in the vector or array that it is an entry of."""

    name: str
    label: Hashable | None = None
    family: str = ""
    position: int = 0
    family_shape: tuple[int, ...] = ()

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (self.name,) if self.label is None else (self.name, self.label, str(self.label))


def matching_columns(columns: Sequence[Hashable], dimensions: Sequence[Dimension]) -> list[int]:
    """The place of each dimension's column, or all places in order where no heading matches."""
    if has_match(columns, dimensions):
        return _one_to_one(columns, dimensions)
    faults = []
    for headings in _readings_of_levels(columns):
        if has_match(headings, dimensions):
            try:
                return _one_to_one(headings, dimensions)
            except DataError as fault:
                faults.append(fault)
    if faults and len(columns) != len(dimensions):
        raise faults[0]
    if faults:
        caution(
            "no level of the samples' columns matches the uncertain symbols one to one, so they "
            "pair by position; rename the columns, or pass `samples.to_numpy()` if that is meant"
        )
    return list(range(len(columns)))


def fill_shape(dimensions: Sequence[Dimension], shape: tuple[int, ...]) -> bool:
    """Whether the symbols form an array of this shape: each of their indices follows one axis."""
    if math.prod(shape) != len(dimensions) or not all(d.family_shape for d in dimensions):
        return False
    families = {name: at for at, name in enumerate(dict.fromkeys(d.family for d in dimensions))}
    indices = [
        (families[d.family], *np.unravel_index(d.position, d.family_shape)) for d in dimensions
    ]
    grids = [np.array(index).reshape(shape) for index in zip_longest(*indices, fillvalue=0)]
    return all(sum(np.diff(grid, axis=at).any() for at in range(grid.ndim)) <= 1 for grid in grids)


def has_match(headings: Sequence[Hashable], dimensions: Sequence[Dimension]) -> bool:
    return any(place is not None for place in _places(headings, dimensions))


def _readings_of_levels(columns: Sequence[Any]) -> Iterator[Sequence[Hashable]]:
    """Headings for columns of several levels: ("price", "north") is price[north], or one level."""
    depths = {len(column) if isinstance(column, tuple) else 0 for column in columns}
    if depths == {2}:
        yield [column[::-1] for column in columns]
        yield [f"{family}[{label}]" for family, label in columns]
        yield [f"{family}[{label}]" for label, family in columns]
    for level in reversed(range(min(depths, default=0))):
        yield [column[level] for column in columns]


def _places(headings: Sequence[Hashable], dimensions: Sequence[Dimension]) -> list[int | None]:
    places: dict[Hashable, int] = {str(heading): place for place, heading in enumerate(headings)}
    places |= {heading: place for place, heading in enumerate(headings)}
    return [next((places[key] for key in d.keys if key in places), None) for d in dimensions]


def _one_to_one(headings: Sequence[Hashable], dimensions: Sequence[Dimension]) -> list[int]:
    found = _places(headings, dimensions)
    matches = [place for place in found if place is not None]
    if len(matches) < len(found):
        missing = [d.name for d, place in zip(dimensions, found, strict=True) if place is None]
        raise DataError(
            "the samples' columns match some uncertain symbols but not all.",
            where=f"no column for {', '.join(missing)}",
            remedy="rename the columns, or pass `samples.to_numpy()` to match by position",
        )
    counts, uses = Counter(headings), Counter(matches)
    for place in matches:
        if counts[headings[place]] > 1 or uses[place] > 1:
            raise DataError(
                "the samples' columns do not match the uncertain symbols one to one.",
                where=f"column {headings[place]!r}",
                remedy="select one column per symbol and name it after that, such as "
                "'price[north]', or pass `samples.to_numpy()` to match by position",
            )
    return matches
