"""Column vectors of symbols that work with numpy arrays and pandas labels."""

from __future__ import annotations

import operator
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from types import FrameType
from typing import Any

import numpy as np
import sympy as sp
from sympy.multipledispatch import dispatch

from wdro_compile.data.samples import is_pandas
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.entry import Entry
from wdro_compile.language.expressions import AllOf, scalar


class Vector(sp.ImmutableDenseMatrix):
    """A sympy matrix whose arithmetic and comparisons act on columns as numpy's would."""

    # The priorities make a Series or a plain matrix on the left defer to us.
    __pandas_priority__ = 5000
    _op_priority = sp.ImmutableDenseMatrix._op_priority + 0.001
    _class_priority = sp.ImmutableDenseMatrix._class_priority + 1

    @property
    def labels(self) -> tuple[Hashable, ...] | None:
        """The label of each entry, where the labelled symbols in each agree on one of its own."""
        labels = []
        for entry in self.flat():
            own = {s.label for s in entry.free_symbols if isinstance(s, Entry)} - {None}
            if len(own) != 1:
                return None
            labels.append(own.pop())
        return tuple(labels) if len(set(labels)) == len(labels) else None

    @cached_property
    def loc(self) -> Mapping[Hashable, Any]:
        """The entries by label, also where the labels are integers."""
        return dict(zip(self.labels or (), self.flat(), strict=False))

    def __getitem__(self, key: Any) -> Any:
        """Integers and slices go by position, as in sympy. Anything else is a label."""
        if isinstance(key, slice) and self.cols == 1 and (entries := self.flat()[key]):
            return Vector(entries)
        parts = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(part, int | np.integer | slice | list | sp.Basic) for part in parts):
            return self.loc[key]
        if _caller().f_globals["__name__"].startswith("sympy.") or not _is_key(key, self.loc):
            return super().__getitem__(key)
        hint = f"[{key!r}] is read as a position; for the entry with that label write .loc[{key!r}]"
        try:
            entry = super().__getitem__(key)
        except IndexError:
            raise IndexError(hint) from None
        if entry != self.loc[key]:
            warnings.warn(hint, stacklevel=2)
        return entry

    def __array__(self, dtype: Any = object, copy: bool | None = None) -> Any:
        # `series @ vector` never defers to us. Pandas asks for an array and pairs it by position,
        # so this is the one place where the entries can be put in the order of its labels.
        caller = _caller()
        left = caller.f_locals.get("self") if caller.f_code.co_name == "dot" else None
        if is_pandas(left, "Series") or is_pandas(left, "DataFrame"):
            places = self._order_among(list(left.axes[-1]), strict=True)  # type: ignore[union-attr]
            return np.array(self.flat(), dtype)[np.argsort(places) if places else slice(None)]
        return super().__array__(dtype, copy)

    def __iter__(self) -> Iterator[Any]:
        yield from self.flat()

    def dot(self, other: Any, *_args: Any, **_options: Any) -> Any:
        """The inner product with a vector, sequence, array or Series."""
        pairs = zip(self.flat(), self.aligned(other, broadcast=False), strict=True)
        # Rows are often sparse, and sympy is slow to multiply by zero.
        return sp.Add(*(own * given for own, given in pairs if given is not sp.S.Zero))

    def sum(self, **_options: Any) -> Any:
        """The sum of the entries. Python's `sum` gives the same, in quadratic time."""
        return sp.Add(*self.flat())

    def aligned(self, other: Any, broadcast: bool = True) -> list[Any]:
        """What each entry is paired with: by label where both sides have labels."""
        keys: list[Hashable] | None = None
        if isinstance(other, Mapping) or is_pandas(other, "Series"):
            keys, entries = list(other.keys()), [value for _, value in other.items()]
        elif isinstance(other, sp.MatrixBase):
            entries = other.flat()
            # Two arrangements of one vector's entries pair by position, or the order would be lost.
            is_labelled = isinstance(other, Vector) and not self.free_symbols & other.free_symbols
            keys = list(other.labels or ()) if is_labelled else None
        elif (
            isinstance(other, Iterable)
            and not isinstance(other, str)
            and getattr(other, "ndim", 1) > 0
        ):
            entries = list(np.ravel(np.array(list(other), dtype=object)))
        else:
            entries = [other] * (len(self) if broadcast else 1)
        if keys and (order := self._order_among(keys, strict=not isinstance(other, Vector))):
            entries = [entries[place] for place in order]
        is_table = sum(extent > 1 for extent in getattr(other, "shape", ())) > 1
        if len(entries) != len(self) or (is_table and min(self.shape) <= 1):
            raise ModelError(
                f"a vector of size {len(self)} is combined with {len(entries)} entries.",
                where=self.flat(),
                remedy="give both the same size",
            )
        return [scalar(entry, "an entry") for entry in entries]

    def _order_among(self, keys: list[Hashable], strict: bool) -> list[int] | None:
        """Where each label is among `keys`, or None to pair by position."""
        labels = self.labels or ()
        places = {key: place for place, key in enumerate(keys)}
        missing = [label for label in labels if label not in places]
        if labels and not missing and len(places) == len(keys):
            return [places[label] for label in labels]
        if strict and len(missing) < len(labels):
            raise DataError(
                "the labels of a vector and of its data match only in part.",
                where=f"no entry for {missing}" if missing else "a label is repeated",
                remedy="correct the labels, or pass a plain array to pair by position",
            )
        return None

    def _entrywise(self, other: Any, combine: Callable[[Any, Any], Any]) -> Vector:
        return Vector(self.rows, self.cols, list(map(combine, self.flat(), self.aligned(other))))

    def _compare(self, other: Any, relation: Any) -> Any:
        pairs = zip(self.flat(), self.aligned(other), strict=True)
        return AllOf(*(relation(left, right, evaluate=False) for left, right in pairs))

    def __add__(self, other: Any) -> Any:
        return self._entrywise(other, operator.add)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self._entrywise(other, operator.sub)

    def __rsub__(self, other: Any) -> Any:
        return self._entrywise(other, lambda own, given: given - own)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, sp.MatrixBase) and not self.cols == other.cols == 1 < other.rows:
            return self.multiply(other)
        return self._entrywise(other, operator.mul)

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, sp.MatrixBase):
            return self.rmultiply(other)
        return self._entrywise(other, operator.mul)

    def __truediv__(self, other: Any) -> Any:
        return self._entrywise(other, operator.truediv)

    def __rtruediv__(self, other: Any) -> Any:
        return self._entrywise(other, lambda own, given: given / own)

    def __pow__(self, other: Any) -> Any:
        return self._entrywise(other, operator.pow) if self.cols == 1 else self.pow(other)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, sp.MatrixBase):
            return self.dot(other) if self.cols == other.cols == 1 else self.multiply(other)
        if np.ndim(other) == 1:
            return self.dot(other)
        product = self.__rmatmul__(other.T if hasattr(other, "T") else np.transpose(other))
        return product if self.cols == 1 else product.T

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, sp.MatrixBase):
            return self.rmultiply(other)
        if np.ndim(other) == 1:
            return self.dot(other)
        if is_pandas(other, "DataFrame"):
            return Vector([self.dot(row) for _, row in other.iterrows()])
        rows = other.toarray() if hasattr(other, "toarray") else other
        return Vector([self.dot(row) for row in rows])

    def __le__(self, other: Any) -> Any:
        return self._compare(other, sp.Le)

    def __lt__(self, other: Any) -> Any:
        return self._compare(other, sp.Lt)

    def __ge__(self, other: Any) -> Any:
        return self._compare(other, sp.Ge)

    def __gt__(self, other: Any) -> Any:
        return self._compare(other, sp.Gt)

    __hash__ = sp.ImmutableDenseMatrix.__hash__


def vector(name: str, size_or_labels: int | Iterable[Hashable], **assumptions: bool) -> Vector:
    """A column of real symbols, one per position or label.

    It is a sympy matrix that can be a dictionary key. Comparing it with a number or an array gives
    a relation per entry, and `@` multiplies it with arrays. A Series pairs with it by label.

    >>> import numpy as np, wdro_compile as wd
    >>> x = wd.vector("x", ["coal", "gas"], nonnegative=True)
    >>> np.array([2, 3]) @ x
    2*x[coal] + 3*x[gas]
    >>> list(x <= [4, 5])
    [x[coal] <= 4, x[gas] <= 5]
    """
    if not isinstance(name, str) or not name:
        raise ModelError(
            "a vector needs a name.", where=repr(name), remedy='write wd.vector("x", 3)'
        )
    labels: list[Hashable | None] = []
    if isinstance(size_or_labels, int | np.integer | sp.Integer):
        labels = [None] * int(size_or_labels)
    elif isinstance(size_or_labels, Iterable) and not isinstance(size_or_labels, str | set):
        labels = [_plain(label) for label in size_or_labels]
        if len({str(label) for label in labels}) < len(labels) or any(v is None for v in labels):
            raise ModelError(
                f"the labels of the vector {name} are not distinct.",
                where=labels,
                remedy="give each entry a label of its own",
            )
    if not labels:
        raise ModelError(
            f"the vector {name} needs a positive size or a sequence of labels.",
            where=repr(size_or_labels),
            remedy='write wd.vector("x", 3) or wd.vector("x", ["a", "b"])',
        )
    assumptions = {"real": True, **assumptions}
    return Vector([Entry(name, at, label, **assumptions) for at, label in enumerate(labels)])


def _is_key(key: Any, mapping: Mapping[Hashable, Any]) -> bool:
    try:
        return key in mapping
    except TypeError:  # a slice or a list
        return False


def _caller() -> FrameType:
    """The frame that called the function which calls this."""
    return sys._getframe(2)


def _plain(label: Hashable) -> Hashable:
    return label.item() if isinstance(label, np.number | np.str_) else label


def _undecided(_left: Vector, _right: sp.Expr) -> None:
    """Keep `sp.Eq(vector, 0)` as written. Sympy would call a matrix and a number unequal."""


# Sympy looks this name up. The narrow signatures come first, or it reports an ambiguity.
_undecided.__name__ = "_eval_is_eq"
for _other in (sp.ImmutableDenseMatrix, sp.MatrixExpr, sp.Expr):
    dispatch(Vector, _other)(_undecided)
