"""Sums, products, functions and reductions of arrays, each as a few operations on coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import sparse

from wdro_compile.errors import ModelError
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Function, Parameter, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.pairing import broadcast, mismatch, paired, stacked, with_axis
from wdro_compile.language.array.reading import checked_numbers, read
from wdro_compile.language.array.shaped import Numbers, Shaped, transposed
from wdro_compile.language.array.substitution import substituted


def add(left: Any, right: Any) -> Shaped:
    one, other = broadcast([read(left), read(right)])
    return Shaped(one.coefficients + other.coefficients, one.axes)


def subtract(left: Any, right: Any) -> Shaped:
    one, other = broadcast([read(left), read(right)])
    return Shaped(one.coefficients - other.coefficients, one.axes)


def multiply(left: Any, right: Any) -> Shaped:
    one, other = broadcast([read(left), read(right)])
    for factor, rest in ((other, one), (one, other)):
        if factor.numbers is not None:
            return Shaped(rest.coefficients.scaled(_finite(factor.numbers)), one.axes)
    if _are_equal(one.coefficients, other.coefficients):
        return power(one, 2)  # multiplied out, its convexity would have to be found again
    if _multiplies_symbols(one.coefficients) and _multiplies_symbols(other.coefficients):
        return entrywise(sp.Mul, one, other)  # likewise, as for e @ W @ e with e = y - B @ x
    return Shaped(one.coefficients * other.coefficients, one.axes)


def divide(left: Any, right: Any) -> Shaped:
    return multiply(left, power(right, -1))


def power(base: Any, exponent: Any) -> Shaped:
    base, exponent = read(base), read(exponent)
    if not exponent.ndim and exponent.numbers is not None and exponent.numbers[0] in (0, 1):
        return base if exponent.numbers[0] else Numbers(np.ones(base.shape), base.axes.labels)
    if isinstance(base, Numbers) and isinstance(exponent, Numbers) and not exponent.ndim:
        with np.errstate(all="ignore"):
            values = _defined(base.numbers**exponent.numbers)
        return Numbers(values.reshape(base.shape), base.axes.labels)
    return entrywise(sp.Pow, base, exponent)


def entrywise(head: Callable[..., Any], *values: Any) -> Shaped:
    """A sympy function with one argument from each of the values."""
    operands = broadcast([read(value) for value in values])
    if len(operands) == 1:
        return Shaped(_applied(head, operands[0].coefficients, 1), operands[0].axes)
    arguments = stacked([given.along(Axes.plain((given.size,))) for given in operands], 1)
    return Shaped(_applied(head, arguments.coefficients, len(operands)), operands[0].axes)


def matmul(left: Any, right: Any) -> Shaped:
    one, other = _factor(left), _factor(right)
    given = [one.axes, other.axes]
    if not one.ndim or not other.ndim:
        raise mismatch(given, "@ needs an axis on each side", "use * for a single number")
    inner = max(other.ndim - 2, 0)
    if one.shape[-1] != other.shape[inner]:
        raise mismatch(given, "the inner axes of @ differ in size", "transpose one with .T")
    (one, other), _ = paired([one, other], [-1, inner])
    if max(one.ndim, other.ndim) > 2 or not (_is_data(one) or _is_data(other)):
        return _sum_of_products(one, other)
    axes = Axes(one.shape[:-1] + other.shape[1:], one.axes.labels[:-1] + other.axes.labels[1:])
    rows, columns, extent = math.prod(one.shape[:-1]), math.prod(other.shape[1:]), other.shape[0]
    if _is_data(one):
        weights, rest = _matrix(one, (rows, extent)), other
        if columns != 1:
            weights = sparse.kron(weights, sparse.eye_array(columns), format="csr")
    else:
        weights, rest = _matrix(other, (extent, columns)).T, one
        if rows != 1:
            weights = sparse.kron(sparse.eye_array(rows), weights, format="csr")
    return Shaped(rest.coefficients.mapped(weights), axes)


def total(value: Any, axis: Any = None, *, keepdims: bool = False) -> Shaped:
    runs, width, axes = _runs(read(value), axis, keepdims)
    arrays = np.ones(runs.size), np.arange(runs.size), width * np.arange(axes.size + 1)
    return Shaped(runs.mapped(sparse.csr_array(arrays, (axes.size, runs.size))), axes)


def mean(value: Any, axis: Any = None, *, keepdims: bool = False) -> Shaped:
    given = read(value)
    sums = total(given, axis, keepdims=keepdims)
    return divide(sums, given.size / sums.size) if sums.size else sums


def extremum(head: Any, value: Any, axis: Any = None, *, keepdims: bool = False) -> Shaped:
    runs, width, axes = _runs(read(value), axis, keepdims)
    if not width:
        raise ModelError("there is no largest or least of no entries.", remedy="select some")
    return Shaped(runs if width == 1 else _applied(head, runs, width), axes)


def cumsum(value: Any, axis: int | None = None) -> Shaped:
    given = read(value)
    if axis is None and given.ndim != 1:
        given = given.along(Axes.plain((given.size,)))
    (axis,) = checked_axes(given, axis or 0)
    positions = np.moveaxis(given.positions, axis, -1)
    later, earlier = np.tril_indices(given.shape[axis])
    rows, columns = positions[..., later].ravel(), positions[..., earlier].ravel()
    weights = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (given.size,) * 2)
    return Shaped(given.coefficients.mapped(weights), given.axes)


def checked_axes(given: Shaped, axis: Any) -> tuple[int, ...]:
    try:
        return normalize_axis_tuple(range(given.ndim) if axis is None else axis, given.ndim)
    except (TypeError, ValueError):
        raise ModelError(
            f"an array with the axes {given.axes} has no axis {axis!r}.",
            remedy="number the axes from 0, and name each at most once",
        ) from None


def _runs(given: Shaped, axis: Any, keepdims: bool) -> tuple[Coefficients, int, Axes]:
    """The entries in runs that each give one entry of a reduction, their width, and its axes."""
    gone = sorted(checked_axes(given, axis))
    kept = [at for at in range(given.ndim) if at not in gone]
    shown = range(given.ndim) if keepdims else kept
    axes = Axes(
        tuple(1 if at in gone else given.shape[at] for at in shown),
        tuple(None if at in gone else given.axes.labels[at] for at in shown),
    )
    width = math.prod(given.shape[at] for at in gone)
    return transposed(given, kept + gone).coefficients, width, axes


def _applied(head: Callable[..., Any], argument: Coefficients, width: int) -> Coefficients:
    entries = Coefficients.of(Function(head, argument, width))
    if argument.numbers is None:
        return entries
    known = substituted(entries, lambda block: block)
    _defined(known.matrix.data)
    return known


def _defined(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise ModelError(
            "an entry has no finite value.",
            because="it divides by zero, or takes a root or logarithm outside its domain",
            remedy="correct the data, or select the entries where it is defined",
        )
    return values


def _finite(factors: Any) -> Any:
    if not np.isfinite(factors).all():
        raise ModelError(
            "an array is multiplied by infinity.",
            remedy="use a finite coefficient; only a bound may be infinite",
        )
    return factors


def _multiplies_symbols(given: Coefficients) -> bool:
    """Whether some term holds two symbols that are not parameters."""
    kinds = [isinstance(b, Symbols) and not isinstance(b, Parameter) for b in given.blocks]
    is_symbol = np.array([*kinds, False])[given.owners(given.monomials)]
    return bool((is_symbol.sum(axis=1) > 1)[given.matrix.indices].any())


def _are_equal(one: Coefficients, other: Coefficients) -> bool:
    if one is other:
        return True
    is_alike = one.matrix.nnz == other.matrix.nnz and set(one.blocks) == set(other.blocks)
    return is_alike and not (one - other).matrix.count_nonzero()


class _SparseMatrix(Shaped):
    """A factor of @ that may be far too large to write out."""

    matrix: sparse.csr_array

    def __init__(self, matrix: Any) -> None:
        vars(self).update(
            matrix=sparse.csr_array(matrix, dtype=float), axes=Axes.plain(matrix.shape)
        )
        checked_numbers(self.matrix.data)


def _factor(value: Any) -> Shaped:
    return _SparseMatrix(value) if sparse.issparse(value) and value.ndim == 2 else read(value)


def _is_data(given: Shaped) -> bool:
    return isinstance(given, _SparseMatrix) or given.numbers is not None


def _matrix(data: Any, shape: tuple[int, int]) -> sparse.csr_array:
    is_sparse = isinstance(data, _SparseMatrix)
    matrix = data.matrix if is_sparse else sparse.csr_array(data.numbers.reshape(shape))
    _finite(matrix.data)
    return matrix


def _sum_of_products(one: Shaped, other: Shaped) -> Shaped:
    """`one @ other` for any number of axes. The inner ones are already paired."""
    one, other = (read(f.matrix) if isinstance(f, _SparseMatrix) else f for f in (one, other))
    one = one.along(Axes(one.shape, (*one.axes.labels[:-1], None)))
    labels = list(other.axes.labels)
    labels[max(other.ndim - 2, 0)] = None
    other = other.along(Axes(other.shape, tuple(labels)))
    if other.ndim == 1:
        return total(multiply(one, other), -1)
    if one.ndim > 1:
        other = with_axis(other, other.ndim - 2)
    return total(multiply(with_axis(one, one.ndim), other), -2)
