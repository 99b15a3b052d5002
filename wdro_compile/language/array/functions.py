"""Numpy's functions on arrays. One that is not listed here is refused."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.errors import ModelError, WdroError
from wdro_compile.language.array.arithmetic import (
    add,
    checked_axes,
    cumsum,
    divide,
    entrywise,
    extremum,
    matmul,
    mean,
    multiply,
    power,
    subtract,
    total,
)
from wdro_compile.language.array.axes import Axes, Labels
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.pairing import broadcast, joined, stacked, with_axis
from wdro_compile.language.array.reading import read
from wdro_compile.language.array.selection import selected
from wdro_compile.language.array.shaped import Numbers, Shaped, reshaped, transposed
from wdro_compile.language.extrema import Max, Min

_abs, _exp, _log = (partial(entrywise, head) for head in (sp.Abs, sp.exp, sp.log))


def _extreme(head: Any, a: Any, b: Any) -> Shaped:
    """The larger or the smaller of two. An infinite bound that is never reached is left out."""
    one, other = broadcast([read(a), read(b)])
    for kept, bound in ((one, other), (other, one)):
        if np.all(bound.numbers == (-math.inf if head is Max else math.inf)):
            return kept
    return entrywise(head, one, other)


def _negative(a: Any) -> Shaped:
    given = read(a)
    return Shaped(-given.coefficients, given.axes)


UFUNCS: dict[str, Callable[..., Shaped]] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "matmul": matmul,
    "negative": _negative,
    **dict.fromkeys(["positive", "conjugate"], read),
    **dict.fromkeys(["power", "float_power"], power),
    **dict.fromkeys(["absolute", "fabs"], _abs),
    **dict.fromkeys(["maximum", "fmax"], partial(_extreme, Max)),
    **dict.fromkeys(["minimum", "fmin"], partial(_extreme, Min)),
    "square": lambda a: power(a, 2),
    "reciprocal": lambda a: power(a, -1),
    "sqrt": lambda a: power(a, 0.5),
    "hypot": lambda a, b: power(add(power(a, 2), power(b, 2)), 0.5),
    "exp": _exp,
    "exp2": lambda a: power(2, a),
    "expm1": lambda a: subtract(_exp(a), 1),
    "cosh": partial(entrywise, sp.cosh),
    "log": _log,
    "log2": lambda a: divide(_log(a), math.log(2)),
    "log10": lambda a: divide(_log(a), math.log(10)),
    "log1p": lambda a: _log(add(a, 1)),
    "logaddexp": lambda a, b: _log(add(_exp(a), _exp(b))),
}


def unsupported(name: str, because: str = "") -> ModelError:
    return ModelError(
        f"np.{name} cannot be applied to an array of symbols in this way.",
        because=because,
        remedy="build the expression from arithmetic, indexing, sum, max, min, np.abs, np.exp, "
        "np.log and np.linalg.norm; for numbers, apply it to result[x]",
    )


def ufunc_method(name: str, method: str, inputs: Sequence[Any], options: Any) -> Shaped:
    """`reduce`, `accumulate` or `outer` of a ufunc."""
    if method == "outer" and name in UFUNCS and not options:
        return _crossed(UFUNCS[name], *map(read, inputs))
    if (same := _METHODS.get((name, method))) is None:
        raise unsupported(f"{name}.{method}")
    result: Shaped = applied(same, inputs, {"axis": 0, **options})
    return result


def applied(function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    name = function.__name__
    options = {k: v for k, v in options.items() if k not in ("out", "dtype") or v is not None}
    if name not in _OWN and name not in _REARRANGING:
        raise unsupported(name)
    try:
        if name in _OWN:
            return _OWN[name](*arguments, **options)
        return _rearranged(function, arguments, options)
    except WdroError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise unsupported(name, str(error)) from None


def _rearranged(function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Numpy moves the numbers of the entries, from 1, so that a 0 which it fills in is a zero."""
    name, given = function.__name__, read(arguments[0])
    if "out" in options or "dtype" in options:
        raise TypeError("it takes neither out nor dtype")
    if name in _PERMUTING:  # the extents of this array show where each axis goes
        order = function(np.empty(range(given.ndim)), *arguments[1:], **options).shape
        return transposed(given, order)
    if any(isinstance(value, Shaped) for value in (*arguments[1:], *options.values())):
        raise TypeError("only its first argument may hold symbols")
    moved = function(given.positions + 1, *arguments[1:], **options)
    if isinstance(moved, list | tuple):
        return [_taken(given, part - 1, name) for part in moved]
    return _taken(given, np.asarray(moved) - 1, name)


def _taken(given: Shaped, positions: Any, name: str) -> Shaped:
    if name in _IN_PLACE and positions.shape == given.shape:
        labels = given.axes.labels
    elif np.array_equal(positions.ravel(), given.positions.ravel()):
        return reshaped(given, positions.shape)
    elif name == "diag" and positions.shape == given.shape * 2:
        labels = given.axes.labels * 2
    else:
        labels = tuple(_carried_labels(given, positions, at) for at in range(positions.ndim))
    if positions.min(initial=0) < 0:
        padded = Coefficients.stacked([Coefficients.constant(np.zeros(1)), given.coefficients])
        return Shaped(padded.take(positions.ravel() + 1), Axes(positions.shape, labels))
    return given.at(positions, labels)


def _carried_labels(given: Shaped, positions: Any, axis: int) -> Labels | None:
    """The labels of an axis of the array that this one runs along, in the same direction."""
    if not any(given.axes.labels) or not positions.size or positions.min() < 0:
        return None
    lines = np.moveaxis(positions, axis, -1).reshape(-1, positions.shape[axis])
    for labels, places in zip(given.axes.labels, np.unravel_index(lines, given.shape), strict=True):
        ascends = places.shape[1] > 1 and (np.diff(places[0]) > 0).all()
        if labels and ascends and (places == places[0]).all():
            return (
                labels if len(labels) == len(places[0]) else tuple(labels[at] for at in places[0])
            )
    return None


def _flat(value: Any) -> Shaped:
    given = read(value)
    return reshaped(given, (given.size,))


def _at_least(ndim: int, value: Any) -> Shaped:
    given = read(value)
    return given if given.ndim >= ndim else _at_least(ndim, with_axis(given, 0))


def _concatenate(arrays: Any, axis: int | None = 0) -> Shaped:
    return joined([_flat(part) if axis is None else read(part) for part in arrays], axis or 0)


def _hstack(tup: Any) -> Shaped:
    parts = [_at_least(1, part) for part in tup]
    return joined(parts, int(parts[0].ndim > 1))


def _column_stack(tup: Any) -> Shaped:
    parts = [_at_least(1, part) for part in tup]
    return joined([part if part.ndim > 1 else with_axis(part, 1) for part in parts], 1)


def _block(arrays: Any) -> Shaped:
    def depth(item: Any) -> int:
        return 1 + depth(item[0]) if isinstance(item, list) else 0

    def built(item: Any, levels: int) -> Shaped:
        if depth(item) != levels:
            raise ValueError("its lists differ in depth")
        if not levels:
            return _at_least(depth(arrays), item)
        parts = [built(part, levels - 1) for part in item]
        return joined([_at_least(max(p.ndim for p in parts), part) for part in parts], -levels)

    return built(arrays, depth(arrays))


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Shaped:
    """A difference has the label of its later entry, as in pandas."""
    given = read(a)
    (axis,) = checked_axes(given, axis)
    if n < 0:
        raise ValueError("the order must not be negative")
    before = [slice(None)] * axis
    labels = given.axes.labels[axis]
    if n and (prepend is not None or append is not None):
        edge = Numbers(np.zeros((*given.shape[:axis], 1, *given.shape[axis + 1 :])))
        parts = [read(part) for part in (prepend, given, append) if part is not None]
        given = joined([part if part.ndim else add(part, edge) for part in parts], axis)
    for _ in range(n):
        later, earlier = (selected(given, (*before, part)) for part in np.s_[1:, :-1])
        given = subtract(later, earlier.along(later.axes))
    if labels and append is None and given.shape[axis] == len(labels):
        every = (*given.axes.labels[:axis], labels, *given.axes.labels[axis + 1 :])
        return given.along(Axes(given.shape, every))
    return given


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Shaped:
    given = read(x)
    axes = checked_axes(given, axis)
    if len(axes) == 2 and ord in (1, math.inf):
        summed = total(_abs(given), axes[ord != 1], keepdims=True)
        return extremum(Max, summed, axes, keepdims=keepdims)
    if len(axes) > 1 and ord not in (None, "fro"):
        raise ValueError('the norms of a matrix are 1, inf and "fro"; others need an axis')
    p = 2.0 if ord in (None, "fro") else float(ord)
    if not p > 0:
        raise ValueError("its order must be positive")
    if p == math.inf:
        return extremum(Max, _abs(given), axes, keepdims=keepdims)
    return power(total(power(given if p == 2 else _abs(given), p), axes, keepdims=keepdims), 1 / p)


def _crossed(operation: Callable[..., Shaped], one: Shaped, other: Shaped) -> Shaped:
    """Each entry of one with each entry of the other."""
    for _ in other.shape:
        one = with_axis(one, one.ndim)
    return operation(one, other)


def _dot(a: Any, b: Any) -> Shaped:
    ranks = [value.ndim if hasattr(value, "ndim") else read(value).ndim for value in (a, b)]
    if ranks[1] > 2 and ranks[0] > 1:
        raise ValueError("it crosses the leading axes; @ pairs them")
    return matmul(a, b) if all(ranks) else multiply(a, b)


def _inner(a: Any, b: Any) -> Shaped:
    other = read(b)
    if other.ndim > 2:
        raise ValueError("its second argument has more than two axes")
    return _dot(a, transposed(other, range(other.ndim)[::-1]))


def _vdot(a: Any, b: Any) -> Shaped:
    one, other = read(a), read(b)
    return total(multiply(one, other)) if one.shape == other.shape else matmul(_flat(a), _flat(b))


def _kron(a: Any, b: Any) -> Shaped:
    one, other = read(a), read(b)
    left = one.at(np.kron(one.positions, np.ones(other.shape, int)))
    return multiply(left, other.at(np.kron(np.ones(one.shape, int), other.positions)))


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Shaped:
    return total(_rearranged(np.diagonal, [a, offset, axis1, axis2], {}), -1)


def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Shaped:
    if weights is None:
        return mean(a, axis, keepdims=keepdims)
    given, shares = read(a), read(weights)
    if shares.shape != given.shape:
        axes = checked_axes(given, axis)
        if len(axes) != 1 or shares.shape != (given.shape[axes[0]],):
            raise ValueError("the weights need the shape of the array, or of one given axis")
        for _ in given.shape[axes[0] + 1 :]:
            shares = with_axis(shares, 1)
    given, shares = broadcast([given, shares])
    sums = (total(part, axis, keepdims=keepdims) for part in (multiply(given, shares), shares))
    return divide(*sums)


def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Shaped:
    clipped = read(a)
    for head, bound in ((Max, a_min), (Max, min), (Min, a_max), (Min, max)):
        clipped = clipped if bound is None else _extreme(head, clipped, bound)
    return clipped


def _where(condition: Any, x: Any, y: Any) -> Shaped:
    is_relation = hasattr(condition, "slack") or isinstance(condition, sp.logic.boolalg.Boolean)
    if is_relation or read(condition).numbers is None:
        raise ValueError("its condition depends on symbols")
    one, other, mask = broadcast([read(x), read(y), read(condition)])
    rows = np.arange(one.size) + np.where(np.asarray(mask.numbers), 0, one.size)
    return Shaped(Coefficients.stacked([one.coefficients, other.coefficients]).take(rows), one.axes)


_OWN: dict[str, Callable[..., Any]] = {
    "sum": total,
    "mean": mean,
    "average": _average,
    "cumsum": cumsum,
    **dict.fromkeys(["max", "amax"], partial(extremum, Max)),
    **dict.fromkeys(["min", "amin"], partial(extremum, Min)),
    "concatenate": _concatenate,
    "append": lambda arr, values, axis=None: _concatenate([arr, values], axis),
    "stack": lambda arrays, axis=0: stacked([read(part) for part in arrays], axis),
    "vstack": lambda tup: joined([_at_least(2, part) for part in tup], 0),
    "hstack": _hstack,
    "column_stack": _column_stack,
    "block": _block,
    "diff": _diff,
    "norm": _norm,
    "dot": _dot,
    "inner": _inner,
    "vdot": _vdot,
    "outer": lambda a, b: _crossed(multiply, _flat(a), _flat(b)),
    "kron": _kron,
    "trace": _trace,
    "clip": _clip,
    "where": _where,
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: np.size(a.positions, axis),
    "zeros_like": lambda a: np.zeros(a.shape),
    "ones_like": lambda a: np.ones(a.shape),
    "atleast_1d": partial(_at_least, 1),
    "atleast_2d": partial(_at_least, 2),
}
_METHODS = {
    ("add", "reduce"): np.sum,
    ("add", "accumulate"): np.cumsum,
    ("maximum", "reduce"): np.max,
    ("minimum", "reduce"): np.min,
}
_PERMUTING = {"matrix_transpose", "moveaxis", "swapaxes", "transpose"}
_IN_PLACE = {"copy", "roll", "tril", "triu"}  # their labels stay where they are
_REARRANGING = {
    *_PERMUTING,
    *_IN_PLACE,
    *("reshape", "ravel", "squeeze", "expand_dims", "broadcast_to", "tile", "repeat"),
    *("take", "take_along_axis", "delete", "flip", "fliplr", "flipud", "diag", "diagonal"),
    *("split", "array_split", "hsplit", "vsplit"),
}
