"""What stands in the brackets of an array and of its `.loc`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.data.samples import is_table
from wdro_compile.errors import ModelError
from wdro_compile.language.array.axes import DefaultLabels, Labels, ReorderedLabels
from wdro_compile.language.array.pairing import paired
from wdro_compile.language.array.reading import labels_of
from wdro_compile.language.array.shaped import Numbers, Shaped


class PositionError(ModelError, IndexError):
    """Numpy would raise an `IndexError`."""


class LabelError(ModelError, KeyError):
    """Pandas would raise a `KeyError`."""


def selected(given: Shaped, key: Any) -> Shaped:
    """Numpy's indexing. What cannot be a position is a label."""
    parts = list(key) if isinstance(key, tuple) else [key]
    parts = [part if is_table(part) else _as_numpy_takes(part) for part in parts]
    spans = [np.ndim(p) if _is_mask(p) else int(p is not None and p is not ...) for p in parts]
    rest, axis = given.ndim - sum(spans), 0
    if rest < 0:
        raise _no_entry(given, key, "there are more indices than axes")
    labels: list[Labels | None] = []
    lists: list[tuple[int, Labels | None]] = []  # where each would put its axis, and its labels
    for at, (part, span) in enumerate(zip(parts, spans, strict=True)):
        own = given.axes.labels[axis] if span else None
        if part is ...:
            span = rest
            labels += given.axes.labels[axis : axis + span]
        elif part is None or isinstance(part, slice):
            labels.append(_part_of(own, part))
        elif _is_mask(part):
            parts[at] = _mask(given, part, axis)
            lists.append((len(labels), _part_of(own, parts[at]) if span == 1 else None))
        elif not isinstance(part, int):
            parts[at] = part = _positions(given, axis, part)
            if np.ndim(part):
                lists.append((len(labels), _part_of(own, part) if part.ndim == 1 else None))
        axis += span
    labels += given.axes.labels[axis:]
    try:
        positions = given.positions[tuple(parts)]
    except (IndexError, TypeError) as error:
        raise _no_entry(given, key, str(error)) from None
    if lists:
        # Numpy puts the axes of the lists first, unless all lists and integers are adjacent.
        places = [at for at, part in enumerate(parts) if isinstance(part, int | np.ndarray)]
        start = lists[0][0] if places[-1] - places[0] < len(places) else 0
        added: list[Labels | None] = [lists[0][1]] if len(lists) == 1 and lists[0][1] else []
        labels[start:start] = added or [None] * (positions.ndim - len(labels))
    return given.at(positions, labels)


def located(given: Shaped, key: Any) -> Shaped:
    """Pandas' `.loc`: each axis is selected on its own, and a slice includes its end."""
    is_one_label = isinstance(key, tuple) and given.ndim > 0 and _place(given, 0, key) is not None
    parts = list(key) if isinstance(key, tuple) and not is_one_label else [key]
    if len(parts) > given.ndim:
        raise _no_label(given, key)
    for axis, part in reversed(list(enumerate(parts))):
        if isinstance(part, slice):
            start, stop = (
                None if end is None else _places(given, axis, [end])[0]
                for end in (part.start, part.stop)
            )
            if stop is not None:
                stop = stop + 1 if (part.step or 1) > 0 else stop - 1 if stop else None
            part = slice(start, stop, part.step)
        elif isinstance(part, str | tuple) or not isinstance(part, Iterable):
            part = _places(given, axis, [part])[0]
        elif not _is_mask(part if is_table(part) else _as_numpy_takes(part := list(part))):
            part = np.array(_places(given, axis, part), int)
        given = selected(given, (*[slice(None)] * axis, part))
    return given


def _as_numpy_takes(part: Any) -> Any:
    if isinstance(part, bool | np.bool_):
        return np.array(part)
    if isinstance(part, int | np.integer | sp.Integer):
        return int(part)
    if isinstance(part, Shaped | sp.Basic) or hasattr(part, "slack"):
        raise ModelError(
            "entries cannot be selected by symbols, or by a condition on them.",
            remedy="use a mask of data; the positive parts of x are np.maximum(x, 0)",
        )
    if isinstance(part, str) or not isinstance(part, Iterable):
        return part
    if isinstance(part, np.ndarray) and part.dtype != object:
        return part
    items = list(part)
    if all(isinstance(item, int | np.integer | np.bool_ | list | np.ndarray) for item in items):
        return np.array(items) if items else np.zeros(0, int)
    return part if isinstance(part, tuple) else items


def _is_mask(part: Any) -> bool:
    return (isinstance(part, np.ndarray) or is_table(part)) and np.asarray(part).dtype == bool


def _mask(given: Shaped, mask: Any, axis: int) -> Any:
    """In the order of the array's labels."""
    if not is_table(mask):
        return mask
    ordered: Any = Numbers(mask.to_numpy(float), labels_of(mask))
    for at in range(mask.ndim):
        (_, ordered), _ = paired([given, ordered], [axis + at, at])
    return ordered.numbers.reshape(ordered.shape) != 0


def _positions(given: Shaped, axis: int, part: Any) -> Any:
    part = part.to_numpy() if is_table(part) else part
    if isinstance(part, np.ndarray) and part.dtype.kind in "iu":
        return part if part.ndim else int(part)
    if given.axes.labels[axis] is None:
        raise _no_entry(given, part, "an axis without labels takes integers, slices and masks")
    if isinstance(part, list | np.ndarray):
        return np.array(_places(given, axis, part), int)
    return _places(given, axis, [part])[0]


def _places(given: Shaped, axis: int, labels: Iterable[Any]) -> list[int]:
    places = []
    for label in labels:
        if (place := _place(given, axis, label)) is None:
            raise _no_label(given, label)
        places.append(place)
    return places


def _place(given: Shaped, axis: int, label: Hashable) -> int | None:
    try:
        return given.axes.places[axis].get(label)
    except TypeError:  # a tuple that holds a list
        return None


def _part_of(labels: Labels | None, part: Any) -> Labels | None:
    """The labels of the selected entries. Where one is taken twice, they identify nothing."""
    if labels is None or (isinstance(part, slice) and part == slice(None)):
        return labels
    if isinstance(labels, DefaultLabels):
        return None
    try:
        places = np.arange(len(labels))[part]
    except (IndexError, TypeError):  # which the selection itself reports
        return None
    if len(np.unique(places)) < len(places):
        return None
    kind = ReorderedLabels if (np.diff(places) < 0).any() else type(labels)
    return kind(map(labels.__getitem__, places.tolist()))


def _no_entry(given: Shaped, key: Any, because: str) -> ModelError:
    return PositionError(
        f"an array with the axes {given.axes} has no such entry.",
        where=repr(key),
        because=because,
        remedy="integers are positions from 0, and .loc takes labels",
    )


def _no_label(given: Shaped, label: Any) -> ModelError:
    return LabelError(
        f"an array with the axes {given.axes} has no single entry with this label.",
        where=repr(label),
        remedy="give .loc a label, a list of labels or : for each axis, in their order",
    )
