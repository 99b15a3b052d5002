"""Numpy's functions on arrays of expressions.

Those that compare or need a sympy function are written out here. Any other runs numpy's own code
on entries that allow arithmetic and nothing else, so it gives the right expression or fails.
"""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.data.samples import is_table
from wdro_compile.errors import DataError, ModelError, WdroError, caution
from wdro_compile.language.extrema import Max, Min
from wdro_compile.language.operand import (
    Operand,
    entrywise,
    expression,
    expressions,
    objects,
    operand,
    product,
    reduced,
)

RELATIONS = {
    name: partial(relation, evaluate=False)
    for name, relation in {
        "less": sp.Lt,
        "less_equal": sp.Le,
        "greater": sp.Gt,
        "greater_equal": sp.Ge,
        "equal": sp.Eq,
    }.items()
}

UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    **dict.fromkeys(["positive", "conjugate"], operator.pos),
    **dict.fromkeys(["power", "float_power"], operator.pow),
    **dict.fromkeys(["absolute", "fabs"], sp.Abs),
    **dict.fromkeys(["maximum", "fmax"], Max),
    **dict.fromkeys(["minimum", "fmin"], Min),
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "sqrt": sp.sqrt,
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "exp": sp.exp,
    "exp2": lambda a: 2**a,
    "expm1": lambda a: sp.exp(a) - 1,
    "cosh": sp.cosh,
    "log": sp.log,
    "log2": lambda a: sp.log(a, 2),
    "log10": lambda a: sp.log(a, 10),
    "log1p": lambda a: sp.log(1 + a),
    "logaddexp": lambda a, b: sp.log(sp.exp(a) + sp.exp(b)),
}


def unsupported(name: str, because: str = "") -> ModelError:
    return ModelError(
        f"np.{name} cannot be applied to symbols in this way.",
        because=because,
        remedy="build the expression from arithmetic, np.abs, wd.Max, wd.Min and sympy's "
        "functions; x.applyfunc(f) applies one to each entry",
    )


def ufunc_method(function: np.ufunc, method: str, inputs: Sequence[Any], options: Any) -> Any:
    """`reduce`, `accumulate` or `outer` of a ufunc."""
    on_objects = np.frompyfunc(UFUNCS[function.__name__], function.nin, 1)
    arrays = [expressions(operand(given).entries) for given in inputs]
    try:
        result = _read_back(getattr(on_objects, method)(*arrays, **options))
    except (TypeError, ValueError) as error:
        raise unsupported(f"{function.__name__}.{method}", str(error)) from None
    return Operand(result.entries, operand(inputs[0]).axes) if method == "accumulate" else result


def applied(function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """What numpy's function gives on numbers, with an `Operand` for each array of expressions."""
    name = function.__name__
    if options.get("out") is not None or name in _IN_PLACE:
        raise unsupported(name, "a vector cannot be written into an array; use the returned value")
    if name in _OWN and _accepts(_OWN[name], arguments, options):
        return _OWN[name](*arguments, **options)
    operands = list(_labelled([*arguments, *options.values()]))
    if name not in _UNPAIRED:
        _refuse_other_orders(name, operands)
    try:
        result = _read_back(function(*_sealed(arguments), **_sealed(dict(options))))
    except WdroError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise unsupported(name, str(error)) from None
    if name in _SAME_AXES and result.shape == operands[0].shape:
        return Operand(result.entries, operands[0].axes)
    return result


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Operand:
    given = operand(x)
    if len(given.shape) > 1 and not isinstance(axis, int | np.integer):
        if ord not in (None, "fro"):
            raise unsupported("linalg.norm", "of a table it needs an axis, or no order")
        ord = None
    power = expression(2 if ord is None else ord)
    if not (power.is_number and power > 0):
        raise unsupported("linalg.norm", "its order must be positive")
    if power == math.inf:
        return reduced(lambda row: Max(map(abs, row)), given, axis, keepdims)
    return reduced(
        lambda row: sp.Add(*(abs(entry) ** power for entry in row)) ** (1 / power),
        given,
        axis,
        keepdims,
    )


def _reduction(combine: Callable[[list[Any]], Any]) -> Callable[..., Operand]:
    def reduction(a: Any, axis: Any = None, *, keepdims: bool = False) -> Operand:
        return reduced(combine, operand(a), axis, keepdims)

    return reduction


def _dot(a: Any, b: Any) -> Operand:
    left, right = operand(a), operand(b)
    return product(left, right) if left.shape and right.shape else _each(operator.mul, left, right)


def _each(function: Callable[..., Any], *values: Any) -> Operand:
    return entrywise(function, [operand(value) for value in values])


def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Operand:
    clipped = operand(a)
    for extremum, bound in ((Max, a_min), (Max, min), (Min, a_max), (Min, max)):
        clipped = clipped if bound is None else _each(extremum, clipped, bound)
    return clipped


def _where(condition: Any, x: Any, y: Any) -> Operand:
    mask = None if isinstance(condition, sp.logic.boolalg.Boolean) else operand(condition)
    if mask is None or any(getattr(entry, "free_symbols", None) for entry in mask.entries.flat):
        raise unsupported("where", "its condition depends on symbols")
    return _each(lambda own, other, chosen: own if chosen else other, x, y, mask)


_OWN: dict[str, Callable[..., Operand]] = {
    "sum": _reduction(lambda row: sp.Add(*row)),
    "nansum": _reduction(lambda row: sp.Add(*(entry for entry in row if entry is not sp.nan))),
    "mean": _reduction(lambda row: sp.Add(*row) / len(row)),
    **dict.fromkeys(["max", "amax"], _reduction(Max)),
    **dict.fromkeys(["min", "amin"], _reduction(Min)),
    "norm": norm,
    "dot": _dot,
    "inner": lambda a, b: _dot(a, operand(b).transposed()),
    "transpose": lambda a: operand(a).transposed(),
    "clip": _clip,
    "where": _where,
}
_IN_PLACE = {"copyto", "fill_diagonal", "place", "put", "put_along_axis", "putmask"}
_SAME_AXES = {"copy", "cumprod", "cumsum", "cumulative_sum"}
_UNPAIRED = {"append", "concatenate", "hstack", "kron", "outer"}


def _accepts(function: Callable[..., Any], arguments: Sequence[Any], options: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError:
        return False
    return True


def _is_array(value: Any) -> bool:
    return is_table(value) or isinstance(value, Operand | sp.MatrixBase | np.ndarray)


def _labelled(value: Any) -> Iterator[Operand]:
    if _is_array(value):
        yield operand(value)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _labelled(item)


def _refuse_other_orders(name: str, operands: Sequence[Operand]) -> None:
    orders = dict.fromkeys(axis.labels for given in operands for axis in given.axes if axis)
    for one, other in combinations(orders, 2):
        if set(one) == set(other):
            fault = f"np.{name} pairs by position, but its arguments have labels in two orders"
            remedy = "put them in one order, as in y.loc[list(x.labels)]"
            if not name.endswith("stack"):
                raise DataError(f"{fault}.", where=f"{list(one)} and {list(other)}", remedy=remedy)
            caution(f"{fault}; {remedy}")  # stacking alone combines no entries


class _Sealed:
    """An expression that numpy can move and compute with, but not compare or test for zero."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def _refuse(self, *_: Any) -> Any:
        raise TypeError("it depends on values that are not known until the problem is solved")

    __bool__ = __float__ = __int__ = __round__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def _forwarded(function: Callable[..., Any], step: int = 1) -> Callable[..., _Sealed]:
    return lambda *entries: _Sealed(function(*map(_content, entries[::step])))


for _name, _function in UFUNCS.items():  # numpy looks for a method named after the ufunc
    setattr(_Sealed, _name, _forwarded(_function))
for _name in ("add", "sub", "mul", "truediv", "pow", "neg", "pos", "abs"):
    setattr(_Sealed, f"__{_name}__", _forwarded(getattr(operator, _name)))
    setattr(_Sealed, f"__r{_name}__", _forwarded(getattr(operator, _name), -1))


def _content(entry: Any) -> sp.Expr:
    return entry.content if isinstance(entry, _Sealed) else expression(entry)


def _sealed(value: Any) -> Any:
    if _is_array(value):
        entries = operand(value).entries
        if entries.dtype != object:
            return entries
        return objects([_sealed(entry) for entry in entries.flat]).reshape(entries.shape)
    if isinstance(value, dict):
        return {key: _sealed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_sealed, value))
    return _Sealed(value) if isinstance(value, sp.Basic) and not value.is_number else value


def _read_back(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return [_read_back(item) for item in result]
    if not isinstance(result, _Sealed | sp.Expr) and getattr(result, "dtype", None) != "O":
        return result
    array = np.asarray(result, dtype=object)
    return Operand.plain(objects([_content(entry) for entry in array.flat]).reshape(array.shape))
