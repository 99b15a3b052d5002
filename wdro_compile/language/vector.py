"""Column vectors of symbols that work with numpy arrays and pandas labels."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.errors import caution
from wdro_compile.language import indexing, numpy_functions, readings
from wdro_compile.language.comparable import Expressions
from wdro_compile.language.conversion import for_pandas, package
from wdro_compile.language.expressions import AllOf, is_array
from wdro_compile.language.labels import Source, axis_of_symbols
from wdro_compile.language.numpy_functions import RELATIONS, UFUNCS, unsupported
from wdro_compile.language.operand import (
    Operand,
    entrywise,
    mismatch,
    objects,
    of_matrix,
    operand,
    product,
)

_Matrix = sp.ImmutableDenseMatrix


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    return lambda *operands: _ufunc(name, *(operands[::-1] if reflected else operands))


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Vector, *arguments: Any, **options: Any) -> Any:
        return _result(readings.applied(function, (self, *arguments), options))

    method.__doc__ = f"The same as `np.{function.__name__}`."
    return method


class Vector(sp.ImmutableDenseMatrix):
    """A sympy matrix that computes as a flat numpy array does, and pairs by label as pandas does.

    Where a spelling means one thing for a sympy matrix and another for an array, it keeps sympy's
    meaning and warns.
    """

    # The priorities make a Series, a masked array or a plain matrix on the left defer to us.
    __pandas_priority__ = 5000
    __array_priority__ = 100
    _op_priority = _Matrix._op_priority + 0.001
    _class_priority = _Matrix._class_priority + 1
    _is_numpy_only = False

    @cached_property
    def _operand(self) -> Operand:
        """How numpy and pandas see it. An operation that knows better sets this on its result."""
        given = of_matrix(self)
        is_flat = len(given.shape) == 1
        return Operand(given.entries, (axis_of_symbols(given.entries),)) if is_flat else given

    @classmethod
    def _of(cls, given: Operand, shape: tuple[int, ...] = ()) -> Vector:
        rows, columns = shape or (*given.shape, 1, 1)[:2]
        matrix = cls(rows, columns, list(given.entries.flat))
        axis = axis_of_symbols(given.entries) if given.axes == (None,) else None
        # Entries that np.roll or the like has moved stay where they are, so they have no labels.
        is_in_place = axis is not None and axis.source == Source.VECTOR
        matrix._operand = Operand(given.entries, (axis,)) if is_in_place else given
        return matrix

    @property
    def labels(self) -> tuple[Hashable, ...] | None:
        """The label of each entry, where each has one of its own."""
        (axis,) = self._operand.reshaped([-1]).axes
        if axis is None or axis.source == Source.BORROWED:
            return None
        return axis.labels if len(set(axis.labels)) == len(axis.labels) else None

    @cached_property
    def loc(self) -> Mapping[Hashable, Any]:
        """The entries by label, also where the labels are integers. A list selects several."""
        return _ByLabel(zip(self.labels or (), self.flat(), strict=False))

    def __getitem__(self, key: Any) -> Any:
        """Integers and slices go by position, as in sympy. Anything else is a label."""
        if package(sys._getframe(1)) == "sympy":
            return super().__getitem__(key)
        if isinstance(key, int | np.integer) and self._is_plain_line:
            return super().__getitem__(key)
        if indexing.is_label(key):
            return self.loc[key]
        if indexing.is_for_sympy(key) and not self._is_numpy_only:
            return self._as_sympy_reads(key)
        return _result(indexing.selected(self._operand, key))

    @cached_property
    def _is_plain_line(self) -> bool:
        """Whether an integer can only mean a position."""
        is_ambiguous = any(not isinstance(label, str) for label in self.labels or ())
        return self._operand.is_line and not is_ambiguous and not self._is_numpy_only

    def _as_sympy_reads(self, key: Any) -> Any:
        hint = f"[{key!r}] is read as a position; for the entry with that label write .loc[{key!r}]"
        is_label_too = indexing.is_key(key, self.loc)
        try:
            found = super().__getitem__(key)
        except IndexError:
            if is_label_too:
                raise IndexError(hint) from None
            raise
        if is_label_too and found != self.loc[key]:
            caution(hint)
        given = indexing.as_sympy_selects(self._operand, self.shape, key)
        if isinstance(found, list) and found and self._operand.is_line:
            found = Vector(found)
        return Vector._of(given, found.shape) if given and isinstance(found, Vector) else found

    def __iter__(self) -> Iterator[Any]:
        frame = sys._getframe(1)
        entries: list[Any] = self.flat()
        if package(frame) == "pandas":
            entries = list(for_pandas(self._operand.reshaped([-1]), frame))
        elif package(frame) not in ("sympy", "wdro_compile"):
            if self._is_numpy_only:
                return (self[row] for row in range(self.rows))
            if min(self.shape) > 1:
                caution(
                    "a loop over a matrix gives its entries, not its rows; write m[i, :] for a "
                    "row, m.sum(axis=0) for the sum of the rows, or m.flat() for the entries"
                )
        return iter(entries)

    def __array__(self, dtype: Any = object, copy: bool | None = None) -> Any:
        frame = sys._getframe(1)
        if package(frame) == "pandas":
            return np.array(for_pandas(self._operand, frame), dtype)
        if frame.f_globals.get("__name__", "").startswith("scipy.sparse"):
            return objects([self]).reshape(())  # which tells scipy to defer to us
        if frame.f_globals.get("__name__", "").startswith(("numpy.ma.", "numpy.lib.")):
            return np.array(self._operand.entries, dtype)
        is_flat = self.rows > 1 and len(self._operand.shape) == 1
        if is_flat and package(frame) != "sympy" and self.free_symbols:
            caution(
                f"a vector becomes a {self.rows} × 1 array, which broadcasts with a flat one to a "
                "square; write A @ x for A.dot(x), np.ravel(x) for a flat array, and "
                "np.stack([x, y]) for several vectors"
            )
        return super().__array__(dtype, copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if _has_array(inputs):
            return NotImplemented
        if options.get("out", [None])[0] is inputs[0]:  # `array += x` takes what is returned
            del options["out"]
        if method == "__call__" and not options and name in ("matmul", *UFUNCS, *RELATIONS):
            return _ufunc(name, *inputs)
        if method in ("reduce", "accumulate", "outer") and name in UFUNCS and "out" not in options:
            return _result(numpy_functions.ufunc_method(ufunc, method, inputs, options))
        raise unsupported(name)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if any(not issubclass(kind, Vector | np.ndarray) for kind in types):
            return NotImplemented
        is_for_numpy = package(sys._getframe(1)) == "numpy"
        if function in (np.shape, np.ndim, np.array_equal) and not is_for_numpy:
            return function(*(readings.as_matrix(value).entries for value in arguments), **options)
        if function is np.ravel:
            return self._operand.entries.flatten(*arguments[1:], **options).view(Expressions)
        if function is np.transpose and len(arguments) + len(options) == 1:
            return self.T
        return _result(readings.applied(function, arguments, options))

    def __getattr__(self, name: str) -> Any:
        advice = (
            "; numpy's functions take a vector, np.ravel(x) is an array, pd.Series(x.loc) a Series,"
            " and x @ pd.get_dummies(groups) the sums by group"
        )
        raise AttributeError(f"a vector has no attribute {name!r}{advice * (name[0] != '_')}")

    def __getstate__(self) -> dict[str, Operand]:
        return {"_operand": self._operand}

    def dot(self, other: Any, *_args: Any, **_options: Any) -> Any:
        """The inner product with a vector, sequence, array or Series; with a table, `@`."""
        if is_array(other):
            return self @ other
        if not readings.is_inner_product(self, other):
            return _ufunc("matmul", self, other)
        return _result(product(self._operand.reshaped([-1]), operand(other).reshaped([-1])))

    sum, mean, prod = _method(np.sum), _method(np.mean), _method(np.prod)
    max, min, clip = _method(np.max), _method(np.min), _method(np.clip)
    cumsum, squeeze = _method(np.cumsum), _method(np.squeeze)

    def norm(self, ord: Any = None) -> Any:
        """Sympy's norm, which also takes `np.inf`."""
        return super().norm(sp.oo if ord == math.inf else ord)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        """The entries in another shape, row by row. It takes numpy's arguments and sympy's."""
        if options.keys() & {"rows", "cols"}:
            shape = (*shape, *(options.pop(name) for name in ("rows", "cols") if name in options))
        if len(shape) == 2 and min(shape) >= 0 and not options:
            return type(self)._of(self._operand.reshaped(shape))
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)

    def ravel(self, order: str = "C") -> Any:
        """All entries as one vector: row by row, or with "F" column by column."""
        given = self._operand.transposed() if order == "F" else self._operand
        return Vector._of(given.reshaped([-1]))

    flatten = ravel

    @property
    def size(self) -> int:
        """The number of entries."""
        return int(self.rows * self.cols)

    def _eval_transpose(self) -> Vector:
        return type(self)._of(self._operand.transposed(), (self.cols, self.rows))

    def _eval_applyfunc(self, function: Callable[[Any], Any]) -> Vector:
        entries = objects(super()._eval_applyfunc(function).flat()).reshape(self._operand.shape)
        return type(self)._of(Operand(entries, self._operand.axes), self.shape)

    def aligned(self, other: Any, broadcast: bool = True) -> list[Any]:
        """What each entry is paired with: by label where both sides have labels."""
        own, given = self._operand.reshaped([-1]), operand(other)
        if given.is_line and (given.entries.size > 1 or given.shape or not broadcast):
            given = given.reshaped([-1])
        paired = entrywise(lambda _, entry: entry, [own, given])
        if paired.shape != own.shape or (given.shape and given.entries.size < self.size):
            raise mismatch([own, given])
        return list(paired.entries)

    @staticmethod
    def entrywise(function: Callable[..., Any], *values: Any) -> Any:
        """Apply a function to the paired entries of vectors, arrays and single expressions."""
        return _like(entrywise(function, readings.fitted(values)), values)

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __matmul__, __rmatmul__ = _operator("matmul"), _operator("matmul", reflected=True)
    __le__, __lt__ = _operator("less_equal"), _operator("less")
    __ge__, __gt__ = _operator("greater_equal"), _operator("greater")
    __rpow__, multiply_elementwise = _operator("power", reflected=True), _operator("multiply")
    __neg__, __abs__ = _operator("negative"), _operator("absolute")

    def __mul__(self, other: Any) -> Any:
        return _times(self, other)

    def __rmul__(self, other: Any) -> Any:
        return _times(other, self)

    def __pow__(self, other: Any) -> Any:
        if self.rows == self.cols > 1 and not self._is_numpy_only:
            caution("** of a square matrix is the matrix power; write np.power(m, p), or m @ m")
            return self.pow(other)
        return _ufunc("power", self, other)

    def __pos__(self) -> Any:
        return self

    _eval_Abs = __abs__
    __hash__ = _Matrix.__hash__


class Table(Vector):
    """A result with two axes that only numpy could have given. It has none of sympy's meanings."""

    _is_numpy_only = True

    @cached_property
    def _operand(self) -> Operand:
        return Operand.plain(objects(self.flat()).reshape(self.shape))

    def __len__(self) -> int:
        return self.size if package(sys._getframe(1)) == "sympy" else int(self.rows)


class _ByLabel(dict[Hashable, Any]):
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Hashable):
            return super().__getitem__(key)
        return Vector._of(indexing.by_labels(self, key))


def _result(value: Any) -> Any:
    """An expression, a vector or a table. With more axes it stays a numpy array."""
    if isinstance(value, list):
        return [_result(item) for item in value]
    if not isinstance(value, Operand):
        return value
    if len(value.shape) in (1, 2):
        return (Vector if len(value.shape) == 1 else Table)._of(value)
    return value.entries[()]


def _like(result: Operand, values: Sequence[Any]) -> Any:
    """The result in the form of the vector among the values, unless it has grown."""
    for value in () if readings.are_numpy_only(values) else values:
        if isinstance(value, Vector) and value.size == result.entries.size:
            return Vector._of(result, value.shape)
    return _result(result)


def _has_array(values: Sequence[Any]) -> bool:
    """An operation between a vector and an array is left to the array."""
    return any(map(is_array, values))


def _ufunc(name: str, *values: Any) -> Any:
    if _has_array(values):
        return NotImplemented
    if name == "matmul":
        result, shape = readings.matrix_product(*values)
        return Vector._of(result, shape) if shape else _result(result)
    if name == "multiply":
        readings.refuse_array_times_vector(values)
    if name not in RELATIONS:
        return Vector.entrywise(UFUNCS[name], *values)
    table = entrywise(RELATIONS[name], readings.fitted(values))
    if not isinstance(values[0], Vector):  # keep the vector on the left, as Python does
        table = Operand(np.vectorize(lambda r: r.reversed, [object])(table.entries), table.axes)
    return AllOf.of_table(table)


def _times(left: Any, right: Any) -> Any:
    # Sympy's own `@` ends in a call of `*`.
    caller = sys._getframe(2)
    is_at = package(caller) == "sympy" and caller.f_code.co_name == "__matmul__"
    is_product = (is_at and right.size > 1) or readings.star_is_product(left, right)
    return _ufunc("matmul" if is_product else "multiply", left, right)
