"""Numpy's broadcasting, products and indexing, on arrays whose axes may have labels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from wdro_compile.data.samples import is_table
from wdro_compile.errors import ModelError
from wdro_compile.language.expressions import is_array, is_vector, scalar, sum_of, times
from wdro_compile.language.labels import Axis, Source, axis_of_symbols, pairing

Axes = tuple[Axis | None, ...]


@dataclass(frozen=True, eq=False)
class Operand:
    """Numbers or expressions in the shape that numpy would give them, and the labels per axis."""

    entries: NDArray[Any]
    axes: Axes

    @classmethod
    def plain(cls, entries: NDArray[Any]) -> Operand:
        return cls(entries, (None,) * entries.ndim)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.entries.shape

    @property
    def is_line(self) -> bool:
        """Whether it is flat, one row or one column."""
        return sum(extent > 1 for extent in self.shape) <= 1

    def transposed(self) -> Operand:
        return Operand(self.entries.T, self.axes[::-1])

    def reshaped(self, shape: Sequence[int]) -> Operand:
        """Labels survive on an axis that holds all the entries, before and after."""
        entries, size = self.entries.reshape(shape), self.entries.size
        kept = next(
            (a for a, n in zip(self.axes, self.shape, strict=True) if a and n == size), None
        )
        place = entries.shape.index(size) if size in entries.shape else None
        return Operand(entries, tuple(kept if at == place else None for at in range(entries.ndim)))

    def taken(self, places: Sequence[int], at: int, axis: Axis | None) -> Operand:
        axes = list(self.axes)
        axes[at] = axis
        return Operand(self.entries.take(np.array(places, int), axis=at), tuple(axes))

    def __getitem__(self, key: Any) -> Operand:
        entries = np.asarray(self.entries[key], dtype=object)
        parts = list(key) if isinstance(key, tuple) else [key]
        lists = [np.ndim(part) for part in parts if np.ndim(part)]
        if lists not in ([], [1]) or any(part is Ellipsis for part in parts):
            return Operand.plain(entries)
        axes: list[Axis | None] = []
        remaining = iter(self.axes)
        for part in parts:
            axis = None if part is None else next(remaining)
            if part is None or isinstance(part, slice) or np.ndim(part):
                axes.append(axis and axis.at(np.arange(len(axis.labels))[part].tolist()))
        return Operand(entries, (*axes, *remaining))


def operand(value: Any) -> Operand:
    """Read a vector, a dense or sparse array, a pandas object, a dictionary or nested lists."""
    if isinstance(value, Operand):
        return value
    if is_array(value):
        labels = tuple(Axis(own, Source.VECTOR) if own else None for own in value.axes.labels)
        return Operand(objects(value.entries()).reshape(value.shape), labels)
    if isinstance(value, sp.MatrixBase):
        return value._operand if is_vector(value) else of_matrix(value)
    if is_table(value):
        axes = tuple(Axis(tuple(index), Source.DATA) for index in value.axes)
        return Operand(value.to_numpy(), axes)
    if isinstance(value, Mapping):
        keys = range(len(value)) if value.keys() == set(range(len(value))) else tuple(value)
        return Operand(objects([value[key] for key in keys]), (Axis(tuple(keys), Source.DATA),))
    if isinstance(value, set | frozenset):
        raise ModelError("a set has no order.", where=value, remedy="pass a list or a dictionary")
    if hasattr(value, "toarray"):
        return Operand.plain(value.toarray())
    if isinstance(value, np.ndarray) and not np.ma.is_masked(value):
        return Operand.plain(np.asarray(value))
    is_single = isinstance(value, str) or getattr(value, "ndim", None) == 0
    if isinstance(value, Iterable) and not is_single:
        rows = [_row(item) for item in value]
        if len({row.shape for row in rows}) > 1:
            raise ModelError(
                "the rows of a table differ in length.",
                where=repr(value),
                remedy="give every row one entry per column",
            )
        return Operand.plain(np.array(rows, dtype=object))
    return Operand.plain(objects([value]).reshape(()))


def of_matrix(matrix: Any) -> Operand:
    """A sympy matrix with one column or one row stands for a flat array."""
    return Operand.plain(objects(matrix.flat()).reshape(-1 if 1 in matrix.shape else matrix.shape))


def objects(items: Sequence[Any]) -> NDArray[Any]:
    """A flat array, without numpy looking into the items."""
    return np.fromiter(items, dtype=object, count=len(items))


def _row(item: Any) -> NDArray[Any]:
    entries = operand(item).entries
    is_single = isinstance(item, sp.MatrixBase) and entries.size == 1
    return entries.reshape(()) if is_single else entries


def expression(entry: Any) -> sp.Expr:
    """An entry as a sympy expression. Those of a mask count as 0 and 1."""
    return scalar(int(entry) if isinstance(entry, bool | np.bool_) else entry, "an entry")


def entrywise(function: Callable[..., Any], operands: Sequence[Operand]) -> Operand:
    """Apply a function to entries that are paired by label, and then broadcast."""
    _refuse_labels_of_rows(operands)
    operands, axes = list(operands), []
    for at in range(-max(len(given.axes) for given in operands), 0):
        holders = [n for n, given in enumerate(operands) if len(given.axes) >= -at]
        paired, axis = _paired([(operands[n], at) for n in holders])
        for n, given in zip(holders, paired, strict=True):
            operands[n] = given
        axes.append(axis)
    shape = common_shape(operands)
    if shape is None:
        raise mismatch(operands)
    for given in operands:  # a dictionary with one key says nothing about the other entries
        for axis, extent in zip(given.axes[::-1], shape[::-1], strict=False):
            if axis and axis.source == Source.DATA and len(axis.labels) != extent:
                raise mismatch(operands)
    columns = [np.broadcast_to(expressions(given.entries), shape).flat for given in operands]
    entries = objects([function(*row) for row in zip(*columns, strict=True)]).reshape(shape)
    fitting = (a if a and len(a.labels) == n else None for a, n in zip(axes, shape, strict=True))
    return Operand(entries, tuple(fitting))


def _refuse_labels_of_rows(operands: Sequence[Operand]) -> None:
    """A flat operand runs along a table's columns, also where its labels are those of the rows."""
    flat = [
        set(given.axes[0].labels) for given in operands if len(given.axes) == 1 and given.axes[0]
    ]
    for rows, columns in (given.axes for given in operands if len(given.axes) == 2):
        labels = set(rows.labels if rows and not _is_default(rows) else ())
        if columns and labels and labels in flat and labels.isdisjoint(columns.labels):
            raise ModelError(
                "a vector is paired with a table's columns, but has the labels of its rows.",
                where=sorted(labels, key=str),
                remedy="write table.T in place of the table, or x[:, None] for the vector x",
            )


def expressions(entries: NDArray[Any]) -> NDArray[Any]:
    return objects([expression(entry) for entry in entries.flat]).reshape(entries.shape)


def common_shape(operands: Sequence[Operand]) -> tuple[int, ...] | None:
    try:
        return np.broadcast_shapes(*(given.shape for given in operands))
    except ValueError:
        return None


def product(left: Operand, right: Operand) -> Operand:
    """`left @ right`, with the inner axes paired by label."""
    if not {len(left.shape), len(right.shape)} <= {1, 2}:
        raise mismatch([left, right], "use * for a single number, and np.einsum for more axes")
    (left, right), _ = _paired([(left, -1), (right, 0)])
    if left.shape[-1] != right.shape[0]:
        raise mismatch([left, right], "give the inner axes the same size; .T transposes a table")
    rows, columns = (_unboxed(np.atleast_2d(side)) for side in (left.entries, right.entries.T))
    if _are_floats(rows):
        sums = list(_weighted_sums(rows, columns).T.flat)
    elif _are_floats(columns):
        sums = list(_weighted_sums(columns, rows).flat)
    else:
        sums = list(
            itertools.starmap(_inner, itertools.product(_nonzeros(rows), _nonzeros(columns)))
        )
    axes = tuple(map(_as_declared, left.axes[:-1] + right.axes[1:]))
    axes = (axis_of_symbols(sums),) if axes == (None,) else axes
    return Operand(objects(sums).reshape(left.shape[:-1] + right.shape[1:]), axes)


def _unboxed(entries: NDArray[Any]) -> NDArray[Any]:
    """A list of floats arrives as objects, each in an array of its own."""
    items = (e.item() if isinstance(e, np.ndarray) else e for e in entries.flat)
    is_boxed = entries.dtype == object and all(isinstance(item, float) for item in items)
    return entries.astype(float) if is_boxed else entries


def _are_floats(entries: NDArray[Any]) -> bool:
    return entries.dtype.kind == "f" and bool(np.isfinite(entries).all())


def _weighted_sums(weights: NDArray[Any], lines: NDArray[Any]) -> NDArray[Any]:
    """Each line times each row of weights. Numpy collects the like terms, far faster than sympy."""
    sums = np.empty((len(lines), len(weights)), object)
    for n, line in enumerate(lines):
        places: dict[sp.Expr, int] = {}
        rows, columns, numbers = [], [], []
        for at, entry in enumerate(line):
            for term in sp.Add.make_args(expression(entry)):
                number, rest = term.as_coeff_Mul()
                number, rest = (number, rest) if abs(float(number)) < math.inf else (1, term)
                rows.append(at)
                columns.append(places.setdefault(rest, len(places)))
                numbers.append(float(number))
        table = weights @ sparse.csr_array((numbers, (rows, columns)), (len(line), len(places)))
        terms = list(places)
        for m, row in enumerate(table):
            used = np.flatnonzero(row).tolist()
            sums[n, m] = sum_of([times(sp.Float(float(row[at])), terms[at]) for at in used])
    return sums


def _nonzeros(entries: NDArray[Any]) -> list[dict[int, sp.Expr]]:
    """Rows are often sparse, and sympy is slow to multiply by zero."""
    return [
        {
            at: expression(row[at])
            for at in (
                np.flatnonzero(row).tolist() if row.dtype.kind in "biuf" else range(len(row))
            )
        }
        for row in entries
    ]


def _inner(row: Mapping[int, sp.Expr], column: Mapping[int, sp.Expr]) -> sp.Expr:
    shared = (at for at in min(row, column, key=len) if at in row and at in column)
    pairs = ((row[at], column[at]) for at in shared)
    return sp.Add(*(a * b for a, b in pairs if a is not sp.S.Zero and b is not sp.S.Zero))


def reduced(
    combine: Callable[[list[Any]], Any], given: Operand, axis: Any = None, keepdims: bool = False
) -> Operand:
    """Combine the entries along some axes, or along all."""
    every = range(len(given.shape))
    try:
        gone = np.lib.array_utils.normalize_axis_tuple(every if axis is None else axis, len(every))
    except (TypeError, ValueError):
        raise ModelError(
            f"there is no axis {axis!r} in the shape {given.shape}.",
            remedy="a vector has the axis 0 only; x.reshape(rows, columns) has 0 and 1",
        ) from None
    kept = [at for at in every if at not in gone]
    extents = [math.prod(given.shape[at] for at in part) for part in (kept, gone)]
    rows = expressions(given.entries).transpose(*kept, *gone).reshape(extents)
    shown = every if keepdims else kept
    shape = [given.shape[at] if at in kept else 1 for at in shown]
    axes = tuple(given.axes[at] if at in kept else None for at in shown)
    return Operand(objects([combine(list(row)) for row in rows]).reshape(shape), axes)


def mismatch(operands: Sequence[Operand], remedy: str = "give both the same size") -> ModelError:
    shapes = " and ".join(str(given.shape) for given in operands)
    culprit = next((given for given in operands if _symbols(given)), operands[0])
    return ModelError(
        f"entries in the shapes {shapes} cannot be paired.",
        where=culprit.entries.tolist(),
        remedy=remedy,
    )


def _paired(members: Sequence[tuple[Operand, int]]) -> tuple[list[Operand], Axis | None]:
    """Put one axis of each operand in the order of the leading one, and give their labels."""
    operands = [given for given, _ in members]
    labelled = [(n, axis) for n, (given, at) in enumerate(members) if (axis := given.axes[at])]
    if not labelled:
        return operands, None
    first, lead = min(labelled, key=lambda member: max(member[1].source, Source.REORDERED))
    is_agreed = True
    for n, axis in labelled:
        if axis.labels != lead.labels:
            share_symbols = bool(_symbols(operands[first]) & _symbols(operands[n]))
            places = pairing(lead, axis, share_symbols and axis.source != Source.DATA)
            if places is not None:
                operands[n] = operands[n].taken(places, members[n][1], lead)
            # Data that paired by position do not cast doubt on a vector's own labels.
            is_agreed &= places is not None or axis.source > Source.REORDERED
    if lead.source == Source.DATA:
        is_spread = any(given.shape[at] == 1 for given, at in members)
        has_vector = any(not given.axes[at] for given, at in members) and not is_spread
        borrowed = None if _is_default(lead) else replace(lead, source=Source.BORROWED)
        return operands, borrowed if has_vector else _as_declared(lead)
    return operands, lead if is_agreed else None


def _as_declared(axis: Axis | None) -> Axis | None:
    """The labels that a result takes from an axis of a table, which no vector runs along."""
    if axis is None or axis.source != Source.DATA:
        return axis
    return replace(axis, source=Source.BORROWED if _is_default(axis) else Source.VECTOR)


def _is_default(axis: Axis) -> bool:
    return axis.labels == tuple(range(len(axis.labels)))


def _symbols(given: Operand) -> set[sp.Symbol]:
    return set().union(*(getattr(entry, "free_symbols", ()) for entry in given.entries.flat))
