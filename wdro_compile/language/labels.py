"""The labels along one axis of an operand, and how those of two operands pair."""

from __future__ import annotations

import enum
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from wdro_compile.errors import DataError, caution
from wdro_compile.language.entry import Entry


class Source(enum.IntEnum):
    """Where labels come from. Of two operands, the one with the lower value sets the order."""

    VECTOR = 0  # a vector's declaration, or the table that it was multiplied with
    REORDERED = 1  # the same, after entries were moved by position, as in x[::-1]
    BORROWED = 2  # a Series that a vector without labels was paired with by position
    DATA = 3  # a Series, DataFrame or dictionary itself


@dataclass(frozen=True)
class Axis:
    labels: tuple[Hashable, ...]
    source: Source

    def at(self, places: Sequence[int]) -> Axis:
        """The labels of the entries that are selected by position."""
        source = self.source if _ascends(places) else max(self.source, Source.REORDERED)
        return Axis(tuple(self.labels[place] for place in places), source)


def axis_of_symbols(entries: Iterable[Any]) -> Axis | None:
    """The label of each entry, where the labelled symbols in each agree on one of its own."""
    labels, positions = [], dict[str, list[int]]()
    for entry in entries:
        symbols = [s for s in entry.free_symbols if isinstance(s, Entry) and s.label is not None]
        if len({symbol.label for symbol in symbols}) != 1:
            return None
        labels.append(symbols[0].label)
        for symbol in symbols:
            positions.setdefault(symbol.family, []).append(symbol.position)
    if not labels or len(set(labels)) < len(labels):
        return None
    is_in_order = all(map(_ascends, positions.values()))
    return Axis(tuple(labels), Source.VECTOR if is_in_order else Source.REORDERED)


def pairing(lead: Axis, other: Axis, share_symbols: bool = False) -> list[int] | None:
    """The place in `other` of each label of `lead`, or None where they pair by position."""
    if lead.labels == other.labels:
        return list(range(len(lead.labels)))
    found, keys = _places(lead.labels, other.labels)
    places = [place for place in found if place is not None]
    sources = {lead.source, other.source}
    if not places:
        return None
    if Source.BORROWED in sources:
        caution(
            "a vector without labels is paired by position with data whose labels differ; give "
            "the vector labels, or pass `data.to_numpy()` if that is meant"
        )
        return None
    if len(places) < len(found) or len(set(keys)) < len(keys):
        if Source.DATA not in sources:  # a lag, as in stock[1:] - inflow[:-1]
            return None
        missing = [label for label, at in zip(lead.labels, found, strict=True) if at is None]
        raise DataError(
            "the labels of a vector and of its data match only in part.",
            where=f"no entry for {missing}" if missing else "a label is repeated",
            remedy="correct the labels, or pass a plain array to pair by position",
        )
    if share_symbols and (Source.REORDERED in sources or len(places) < len(keys)):
        return None  # two arrangements of one vector, as in x - x[::-1]
    if Source.REORDERED in sources and not _ascends(places):
        caution(
            "entries that were reordered by position are paired by label, which undoes the new "
            "order; np.take, np.roll and np.flip reorder for good, and x[[labels]] keeps labels"
        )
    return places


def _places(labels: Sequence[Any], keys: Sequence[Any]) -> tuple[list[int | None], Sequence[Any]]:
    """Where each label is among the keys, their text, or one level of a MultiIndex."""
    places = {key: place for place, key in enumerate(keys)}
    if any(label in places for label in labels):
        return [places.get(label) for label in labels], keys
    depth = min((len(key) if isinstance(key, tuple) else 0 for key in keys), default=0)
    for reading in (keys, *([key[level] for key in keys] for level in reversed(range(depth)))):
        places = {str(key): place for place, key in enumerate(reading)}
        if all(str(label) in places for label in labels):
            return [places[str(label)] for label in labels], reading
    return [None] * len(labels), keys


def _ascends(places: Sequence[int]) -> bool:
    return all(before < after for before, after in pairwise(places))
