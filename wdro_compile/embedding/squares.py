"""Write a host's quadratic functions as sums of squares, or say that they are not convex."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wdro_compile.embedding.host import Affine, Function

_ROUNDING = 1e-12  # of an eigenvalue, beside the largest of a matrix with a unit diagonal


class Squares(NamedTuple):
    """The affine part plus the squares of the roots."""

    affine: Affine
    roots: list[Affine]


class Cone(NamedTuple):
    """The squares of the roots, less the product of two factors that are not negative."""

    roots: list[Affine]
    factors: tuple[Affine, Affine]


def as_squares(function: Function, sign: float) -> Squares | None:
    """The function times the sign. None unless that is convex."""
    affine, written = scaled(function.affine, sign), [(sign * w, r) for w, r in function.squares]
    products = [(sign * weight, i, j) for weight, i, j in function.products]
    if all(weight >= 0 for weight, _ in written) and (roots := _roots(products)) is not None:
        return Squares(affine, roots + [scaled(root, weight**0.5) for weight, root in written])
    if not written:
        return None
    return as_squares(_multiplied_out(function), sign)


def as_cone(function: Function, sign: float, lower: Sequence[float]) -> Cone | None:
    """The function times the sign, if it is Σx² − t² or Σx² − y·z with t, y and z at least zero.

    Args:
        lower: The lower bound of each column.
    """
    affine, squares, products = function
    if any(affine.coefficients) or sign * affine.constant < 0:
        return None
    found = [
        (root, root, weight, (function.squares[:at], function.squares[at + 1 :], products))
        for at, (weight, root) in enumerate(squares)
        if sign * weight < 0
    ][:1]
    for at, (weight, i, j) in enumerate(products if not found else ()):
        if sign * weight < 0:
            first, second = (Affine(0.0, [column], [1.0]) for column in (i, j))
            found = [(first, second, weight, (squares, (), [*products[:at], *products[at + 1 :]]))]
            break
    if not found:
        return None
    first, second, weight, (before, after, others) = found[0]
    rest = as_squares(Function(Affine(0.0, [], []), [*before, *after], others), sign)
    if rest is None or any(rest.affine.coefficients) or rest.affine.constant:
        return None
    if not (_is_nonnegative(first, lower) and _is_nonnegative(second, lower)):
        return None
    size, constant = abs(weight) ** 0.5, Affine((sign * affine.constant) ** 0.5, [], [])
    return Cone([*rest.roots, constant], (scaled(first, size), scaled(second, size)))


def scaled(affine: Affine, factor: float) -> Affine:
    coefficients = [factor * coefficient for coefficient in affine.coefficients]
    return Affine(factor * affine.constant, affine.columns, coefficients)


def _is_nonnegative(affine: Affine, lower: Sequence[float]) -> bool:
    pairs = [*zip(affine.coefficients, affine.columns, strict=True)]
    least = affine.constant + sum(c * lower[column] for c, column in pairs)
    return all(c > 0 for c, _ in pairs) and least >= 0


def _multiplied_out(function: Function) -> Function:
    constant, columns, coefficients = function.affine
    columns, coefficients, products = [*columns], [*coefficients], [*function.products]
    for weight, root in function.squares:
        pairs = [*zip(root.coefficients, root.columns, strict=True)]
        constant += weight * root.constant**2
        columns += root.columns
        coefficients += (2 * weight * root.constant * c for c in root.coefficients)
        products += ((weight * a * b, i, j) for a, i in pairs for b, j in pairs)
    return Function(Affine(constant, columns, coefficients), (), products)


def _roots(products: Sequence[tuple[float, int, int]]) -> list[Affine] | None:
    """By the eigenvalues of each group of linked variables. None if one is negative."""
    roots = []
    for columns, matrix in _groups(products):
        if not (matrix.diagonal() > 0).all():
            return None
        sizes = np.sqrt(matrix.diagonal())
        values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        if values[0] < -_ROUNDING * values[-1]:
            return None
        is_kept = values > _ROUNDING * values[-1] / 100
        rows = (vectors[:, is_kept] * np.sqrt(values[is_kept])).T * sizes
        roots += [Affine(0.0, columns, row) for row in rows.tolist()]
    return roots


def _groups(products: Sequence[tuple[float, int, int]]) -> Iterator[tuple[list[int], np.ndarray]]:
    if not products:
        return
    weights, *pairs = map(np.array, zip(*products, strict=True))
    columns, places = np.unique(pairs, return_inverse=True)
    half = sparse.csr_array((weights / 2, tuple(places.reshape(2, -1))), (len(columns),) * 2)
    matrix = sparse.csr_array(half + half.T)
    matrix.eliminate_zeros()
    labels, diagonal = connected_components(matrix, directed=False)[1], matrix.diagonal()
    order = np.argsort(labels, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(group) > 1:
            yield columns[group].tolist(), matrix[group][:, group].toarray()
        elif diagonal[group[0]]:
            yield columns[group].tolist(), diagonal[group, None]
