"""Spellings that mean one thing for a sympy matrix and another for a numpy array.

A vector is both. Where only one reading exists, it holds. Where both do, sympy's holds and a
warning says how to write each.
"""

import contextlib
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.errors import ModelError, caution
from wdro_compile.language import numpy_functions
from wdro_compile.language.expressions import is_vector, scalar
from wdro_compile.language.operand import Operand, common_shape, operand, product


def are_numpy_only(values: Sequence[Any]) -> bool:
    """Whether one of them is a table that no operation of sympy's could have given."""
    return any(is_vector(value) and value._is_numpy_only for value in values)


def as_matrix(value: Any) -> Operand:
    """A sympy matrix in its own shape, which has two axes."""
    given = operand(value)
    is_other = isinstance(value, sp.MatrixBase) and value.shape != given.shape
    return given.reshaped(value.shape) if is_other else given


def fitted(values: Sequence[Any]) -> list[Operand]:
    """As many entries as a vector has pair with it one to one, whatever their shape."""
    # A lone bool is refused, as it is probably what `==` made of two expressions.
    operands = [operand(scalar(v, "an operand") if isinstance(v, bool) else v) for v in values]
    own = operand(next(filter(is_vector, values)))
    for at, given in enumerate(() if are_numpy_only(values) else operands):
        shape = common_shape([own, given])
        is_alike = given.is_line if own.is_line else len(given.shape) == 1
        grows = shape is None or math.prod(shape) > own.entries.size
        if grows and is_alike and given.entries.size == own.entries.size:
            caution(
                f"the shapes {own.shape} and {given.shape} are paired entry by entry, not "
                "broadcast; give both one shape, or write x[None, :] or x[:, None] to broadcast"
            )
            operands[at] = given.reshaped(own.shape)
    return operands


def refuse_array_times_vector(values: Sequence[Any]) -> None:
    """Sympy and MATLAB read `A * x` as a product, and numpy scales the columns."""
    is_flat = any(is_vector(v) and operand(v).shape == (v.size,) != (1,) for v in values)
    if is_flat and any(isinstance(v, np.ndarray) and not operand(v).is_line for v in values):
        raise ModelError(
            "* between an array with two axes and a vector has two readings.",
            remedy="write A @ x for the matrix product, or A * x[None, :] to scale the columns",
        )


def star_is_product(left: Any, right: Any) -> bool:
    """`*` is the matrix product for sympy's matrices, `np.matrix` and scipy's sparse matrices."""
    if _conform(left, right):
        are_vectors = is_vector(left) and is_vector(right)
        if are_vectors and left.cols > 1 and common_shape([operand(left), operand(right)]):
            caution("this * is sympy's matrix product; write m @ n for that, or np.multiply(m, n)")
        return True
    sparse = sys.modules.get("scipy.sparse")
    kinds = (np.matrix, sparse.spmatrix) if sparse else np.matrix
    if isinstance(left, kinds):
        return bool(left.shape[1] == right.rows)
    return isinstance(right, kinds) and not operand(right).is_line


def matrix_product(left: Any, right: Any) -> tuple[Operand, tuple[int, ...] | None]:
    """`left @ right`, and its shape as a sympy matrix where sympy's reading gives it one."""
    values, operands = [left, right], [operand(left), operand(right)]
    are_flat = [len(given.shape) < 2 for given in operands]
    if _conform(left, right):
        result = product(as_matrix(left), as_matrix(right))
        if all(are_flat) and not result.is_line:
            caution("a column times a row is a matrix; write np.outer(x, y), or x @ y for a sum")
        return result.reshaped([-1]) if result.is_line and any(are_flat) else result, result.shape
    for at, value in enumerate(() if are_numpy_only(values) else values):
        # A matrix that does not fit as it is stands for all its entries.
        inner = {*operands[0].shape[-1:], *operands[1].shape[:1]}
        is_matrix = isinstance(value, sp.MatrixBase) and not are_flat[at]
        if is_matrix and len(inner) > 1 and operands[at].entries.size in inner:
            if not operands[at].is_line:
                caution("a matrix is multiplied as the vector of its entries; write m.ravel()")
            operands[at] = operands[at].reshaped([-1])
    result = product(*operands)
    is_row = len(result.shape) == 1 and is_vector(left) and left.rows == 1 < left.cols
    return result, (1, result.entries.size) if is_row else None


def is_inner_product(left: Any, right: Any) -> bool:
    """Whether `left.dot(right)` sums the products of all entries, and is not `left @ right`."""
    own, given = operand(left), operand(right)
    if are_numpy_only([left]):
        return False
    if not own.is_line and own.entries.size == given.entries.size:
        caution("m.dot(n) sums the products of the entries; write m @ n, or np.vdot(m, n)")
        return True
    return own.is_line and given.is_line


def applied(function: Any, arguments: Any, options: Any) -> Any:
    """Apply a numpy function. Some can also join vectors as columns."""
    parts = arguments[0] if arguments and isinstance(arguments[0], list | tuple) else ()
    is_joined = function in (np.hstack, np.vstack, np.concatenate)
    if is_joined and any(is_vector(p) and p.shape != operand(p).shape for p in parts):
        axis = next(iter(arguments[1:]), options.get("axis", 0))
        are_flat = all(len(operand(part).shape) == 1 for part in parts)
        if not (function is np.concatenate and are_flat and axis in (0, -1, None)):
            with contextlib.suppress(ModelError):
                columns = [as_matrix(part) for part in parts]
                joined = numpy_functions.applied(function, [columns, *arguments[1:]], options)
                caution(
                    f"np.{function.__name__} joins vectors as columns, to the shape {joined.shape};"
                    " write np.concatenate([x, y]), np.stack([x, y]) or np.column_stack([x, y])"
                )
                return joined.reshaped([-1]) if joined.is_line else joined
    return numpy_functions.applied(function, arguments, options)


def _conform(left: Any, right: Any) -> bool:
    """Whether the two multiply as sympy's matrices. Two vectors do not."""
    if not isinstance(left, sp.MatrixBase) or not isinstance(right, sp.MatrixBase):
        return False
    are_columns = is_vector(left) and left.cols == right.cols == 1
    return left.cols == right.rows and not are_columns and not are_numpy_only([left, right])
