"""Arrays of expressions that compute as numpy's do."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from wdro_compile.errors import ModelError
from wdro_compile.language.array import arithmetic, functions, hosts
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Function, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.reading import read
from wdro_compile.language.array.relation import Relation
from wdro_compile.language.array.selection import located, selected
from wdro_compile.language.array.shaped import Shaped
from wdro_compile.language.array.substitution import descendants, size_of
from wdro_compile.language.conversion import package
from wdro_compile.language.readings import are_numpy_only

__all__ = ["Array", "Relation", "as_array"]

_MOST_TERMS_SHOWN = 40
_AS_EXPRESSION = {"diff", "evalf", "expand", "free_symbols", "has", "simplify", "subs", "xreplace"}
# Whether the left side is the larger, and whether it is strictly so.
_INEQUALITIES = {
    "less": (False, True),
    "less_equal": (False, False),
    "greater": (True, True),
    "greater_equal": (True, False),
}


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: _ufunc(name, other, self)
    return lambda *operands: _ufunc(name, *operands)


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Array, *arguments: Any, **options: Any) -> Any:
        return _result(functions.applied(function, (self, *arguments), options))

    method.__doc__ = f"The same as `np.{function.__name__}`."
    return method


class Array(Shaped):
    """What `wd.array` and `wd.parameter` declare, and every expression in them."""

    # These make sympy, numpy and pandas on the left of an operator defer to us.
    _op_priority = 100.0
    __array_priority__ = 200
    __pandas_priority__ = 6000

    def applied(self, head: Callable[..., Any]) -> Array:
        """A sympy function, or a term, of each entry."""
        return Array(Coefficients.of(Function(head, self.coefficients, axes=self.axes)), self.axes)

    @staticmethod
    def entrywise(head: Callable[..., Any], *values: Any) -> Array:
        """A sympy function of the paired entries of arrays, data and single expressions."""
        return as_array(arithmetic.entrywise(head, *values))

    def labelled(self, values: Any) -> Any:
        """Flat numbers as a float, a numpy array, a Series or a DataFrame with these axes. With
        more than two axes, the rows of the DataFrame run over all but the last."""
        if not self.shape:
            return float(values[0])
        table = np.array(values).reshape(self.shape)
        if not any(self.axes.labels):
            return table
        import pandas as pd

        *rows, last = (
            pd.RangeIndex(extent) if labels is None else pd.Index(list(labels))
            for extent, labels in zip(self.shape, self.axes.labels, strict=True)
        )
        if not rows:
            return pd.Series(table, last)
        if len(rows) == 1:
            return pd.DataFrame(table, rows[0], last)
        index = pd.MultiIndex.from_product([level.to_flat_index() for level in rows])
        return pd.DataFrame(table.reshape(len(index), len(last)), index, last)

    def without_labels(self) -> Array:
        """The same entries, which then pair by position."""
        return Array(self.coefficients, Axes.plain(self.shape))

    def __getitem__(self, key: Any) -> Array:
        return as_array(selected(self, key))

    def __setitem__(self, _key: Any, _value: Any) -> None:
        raise ModelError(
            "the entries of an array cannot be assigned.",
            remedy="state a constraint with ==, or build a new array with np.stack or np.where",
        )

    @property
    def loc(self) -> _ByLabel:
        """The entries by label, as in pandas."""
        return _ByLabel(self)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("an array without axes has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        caller, rows = sys._getframe(1), range(len(self))
        if package(caller) == "pandas":
            return iter(list(hosts.as_objects(self, caller)))
        return (self[row] for row in rows)

    def __contains__(self, entry: Any) -> bool:
        return sp.sympify(entry, strict=True) in self.entries()

    def __bool__(self) -> bool:
        raise ModelError(
            "an array of symbols has no truth value.", remedy="compare it with <=, >= or =="
        )

    @property
    def T(self) -> Any:
        """The array with its axes reversed."""
        return self.transpose()

    def transpose(self, *axes: Any) -> Any:
        """The same as `np.transpose`."""
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def reshape(self, *shape: Any, order: Any = "C") -> Any:
        """The same as `np.reshape`."""
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, order=order)

    sum, mean, cumsum = _method(np.sum), _method(np.mean), _method(np.cumsum)
    max, min, clip = _method(np.max), _method(np.min), _method(np.clip)
    dot, trace, diagonal = _method(np.dot), _method(np.trace), _method(np.diagonal)
    take, repeat, copy = _method(np.take), _method(np.repeat), _method(np.copy)
    squeeze, swapaxes = _method(np.squeeze), _method(np.swapaxes)
    ravel = flatten = _method(np.ravel)

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __matmul__, __rmatmul__ = _operator("matmul"), _operator("matmul", reflected=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", reflected=True)
    __le__, __lt__ = _operator("less_equal"), _operator("less")
    __ge__, __gt__ = _operator("greater_equal"), _operator("greater")
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __floordiv__ = __rfloordiv__ = _operator("floor_divide")
    __mod__ = __rmod__ = _operator("remainder")

    def __mul__(self, other: Any) -> Any:
        return _ufunc(self._meaning_of_star(other), self, other)

    def __rmul__(self, other: Any) -> Any:
        return _ufunc(self._meaning_of_star(other), other, self)

    def _meaning_of_star(self, other: Any) -> str:
        is_sympys = isinstance(other, sp.MatrixBase) and not are_numpy_only([other])
        if is_sympys and other.cols > 1 and self.shape:
            raise ModelError(
                "* between a sympy matrix and an array has two readings.",
                remedy="write A @ x for the matrix product, or np.multiply(A, x)",
            )
        is_matrix = isinstance(other, np.matrix | sparse.spmatrix)
        return "matmul" if is_matrix and self.shape else "multiply"

    def __eq__(self, other: object) -> Any:
        if other is None or isinstance(other, str) or hosts.is_membership_test(sys._getframe(1)):
            return self is other
        return _ufunc("equal", self, other)

    def __ne__(self, other: object) -> Any:
        return other is None or isinstance(other, str) or _ufunc("not_equal", self, other)

    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if options.get("out", [None])[0] is inputs[0]:  # `data += x` takes what is returned
            del options["out"]
        if method != "__call__":
            return as_array(functions.ufunc_method(ufunc.__name__, method, inputs, options))
        if options:
            raise functions.unsupported(ufunc.__name__, f"it takes no {', '.join(options)}")
        return _ufunc(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        return _result(functions.applied(function, arguments, options))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(hosts.as_objects(self, sys._getframe(1)), dtype)

    @property
    def _sympy_(self) -> Callable[[], sp.Expr]:
        if sys._getframe(1).f_code.co_name == "_do_eq_sympify":
            raise AttributeError  # so that `t == x` is ours to answer
        return self._expression

    def _expression(self) -> sp.Expr:
        if self.shape:
            raise hosts.NotScalarError(self)
        return self.entries()[0]

    def __getattr__(self, name: str) -> Any:
        if name in _AS_EXPRESSION and not self.shape:
            return getattr(self._expression(), name)
        raise AttributeError(f"an array has no attribute {name!r}")

    @property
    def is_short(self) -> bool:
        """Whether its entries are few and small enough to print."""
        return self.size + size_of(self.coefficients) <= _MOST_TERMS_SHOWN

    def __repr__(self) -> str:
        if self.is_short:
            return str(np.asarray(self).tolist())
        names = sorted({b.name for b in descendants(self.coefficients) if isinstance(b, Symbols)})
        return f"<array {self.axes}{' in ' * bool(names)}{', '.join(names[:6])}>"


@dataclass(frozen=True, eq=False)
class _ByLabel:
    array: Array

    def __getitem__(self, key: Any) -> Array:
        return as_array(located(self.array, key))


def as_array(value: Any) -> Array:
    """Numbers, dense, sparse and pandas tables, sympy's objects, or nested lists of them."""
    given = read(value)
    return given if isinstance(given, Array) else Array(given.coefficients, given.axes)


def _result(value: Any) -> Any:
    if isinstance(value, list):
        return [_result(item) for item in value]
    return as_array(value) if isinstance(value, Shaped) else value


def _ufunc(name: str, *values: Any) -> Any:
    if name in functions.UFUNCS:
        return as_array(functions.UFUNCS[name](*values))
    if name == "not_equal":
        raise ModelError("!= is no constraint that can be enforced.", remedy="use <=, >= or ==")
    if name != "equal" and name not in _INEQUALITIES:
        raise functions.unsupported(name)
    is_lower, is_strict = _INEQUALITIES.get(name, (False, False))
    if not isinstance(values[0], Array):  # keep the array on the left, as Python does
        values, is_lower = values[::-1], not is_lower and name != "equal"
    excess = arithmetic.subtract(*values)
    slack = Array(excess.coefficients if is_lower else -excess.coefficients, excess.axes)
    return Relation(slack, name == "equal", is_strict)
