"""What stands in a vector's brackets: positions, labels, masks, or several of them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.errors import ModelError, caution
from wdro_compile.language.labels import Axis, Source, pairing
from wdro_compile.language.operand import Operand, objects, operand

_POSITION = int | np.integer | slice | range | sp.Basic


def is_key(key: Any, mapping: Mapping[Hashable, Any]) -> bool:
    try:
        return key in mapping
    except TypeError:  # a slice or a list
        return False


def is_label(key: Any) -> bool:
    """Whether it can be nothing but one label."""
    return any(
        isinstance(part, Hashable) and not isinstance(part, _POSITION) and part not in (None, ...)
        for part in _parts(key)
    )


def is_for_sympy(key: Any) -> bool:
    """Whether a sympy matrix takes it: one integer or slice, or positions on both axes."""
    if isinstance(key, sp.logic.boolalg.Boolean) and not isinstance(key, sp.Symbol):
        raise ModelError(
            "entries cannot be selected by a condition on symbols.",
            remedy="use a mask of data; the positive parts of x are wd.Max(x, 0)",
        )
    if not isinstance(key, tuple):
        return isinstance(key, _POSITION) and not isinstance(key, range)
    return all(
        isinstance(part, _POSITION) or (isinstance(part, list) and _kind(part) in "iu")
        for part in key
    )


def as_sympy_selects(given: Operand, shape: tuple[int, int], key: Any) -> Operand | None:
    """The selection with its labels, and a warning where numpy would select other entries."""
    if not isinstance(key, tuple):
        if not given.is_line:
            caution(
                f"[{key!r}] counts a matrix's entries, not its rows; write m[i, :] for a row, or "
                "m.ravel()[i] for an entry"
            )
        return given.reshaped([-1])[key] if isinstance(key, slice) else None
    if all(isinstance(part, list) for part in key):
        caution(
            "two lists select whole rows and columns; write m[np.ix_(rows, columns)], or pass "
            "arrays to select pairs"
        )
        return None
    if any(isinstance(part, sp.Basic) for part in key):
        return None
    chosen = (given if given.shape == shape else given.reshaped(shape))[key]
    return chosen.reshaped([-1]) if len(given.shape) == 1 else chosen


def selected(given: Operand, key: Any) -> Operand:
    """Numpy's indexing, where a list may also hold labels and a mask may have them."""
    parts, axes = list(_parts(key)), iter(given.axes)
    by_label = None
    for at, part in enumerate(parts):
        axis = None if part is None else next(axes, None)
        if isinstance(part, Iterable):
            parts[at] = _positions(part, axis)
            by_label = axis if _kind(part) not in "biu" else by_label
    try:
        chosen = given[tuple(parts)]
    except IndexError as error:
        raise IndexError(f"{error}; integers are positions, and .loc takes labels") from None
    if by_label and len(chosen.axes) == 1 and chosen.axes[0]:
        return Operand(chosen.entries, (Axis(chosen.axes[0].labels, Source.VECTOR),))
    return chosen


def by_labels(entries: Mapping[Hashable, Any], labels: Any) -> Operand:
    """The entries with these labels, or those that a mask selects."""
    if _kind(labels) == "b":
        axis = Axis(tuple(entries), Source.VECTOR)
        return selected(Operand(objects(list(entries.values())), (axis,)), labels)
    chosen = objects([entries[label] for label in labels])
    return Operand(chosen, (Axis(tuple(labels), Source.VECTOR),))


def _positions(part: Any, axis: Axis | None) -> Any:
    kind = _kind(part)
    if kind == "b":
        mask = operand(part)
        places = pairing(axis, mask.axes[0]) if axis and mask.axes[0] else None
        return mask.entries.astype(bool)[slice(None) if places is None else places]
    known = {label: place for place, label in enumerate(axis.labels if axis else ())}
    if kind not in "iu":
        return np.array([known[label] for label in part], int)
    positions = np.asarray(part, int)
    listed = positions.ravel().tolist()
    if all(at in known for at in listed) and any(known[at] != at for at in listed):
        raise ModelError(
            "these integers could be positions or labels.",
            where=listed,
            remedy="write x.loc[[...]] for labels, or np.take(x, [...]) for positions",
        )
    return positions


def _kind(items: Any) -> str:
    """Numpy's letter for the type of the items: "b" in a mask, "i" for positions."""
    if isinstance(items, np.ndarray) and items.dtype != object:
        return str(items.dtype.kind)
    if all(isinstance(item, int | np.integer) and not isinstance(item, bool) for item in items):
        return "i"
    return "b" if all(isinstance(item, bool | np.bool_) for item in items) else "O"


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)
