"""Choose how much the rules of a piece may depend on, so that its program stays small."""

import math
from collections.abc import Collection

import numpy as np
from scipy import sparse

from wdro_compile.algebra.atom import Application, functions_of_xi
from wdro_compile.algebra.polynomial import DECISION, MIXED, UNCERTAIN, Polynomial, roles_of
from wdro_compile.arrays import Flags, Floats
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits
from wdro_compile.pieces.lifting import is_product
from wdro_compile.transport.space import Space

_SAMPLES = 25  # that may each have slopes of their own, in rules of the full size
_HARDER = 10  # a coefficient's weight with integers, with cones, or where decisions multiply ξ


def is_wide(loss: Polynomial, axes: Collection[int], space: Space) -> bool:
    """Whether each rule depends on every axis.

    On a product of ranges, it gains nothing from those that do not reach its constraints.
    """
    size = sum(map(_height, functions_of_xi(loss))) * len(axes)
    return size <= limits.rule_size and not is_product(space, axes)


def work(loss: Polynomial, axes: Collection[int], space: Space) -> float:
    """What one sample's own slopes cost a solver, as a share of what a term may have."""
    functions, has_all, size = functions_of_xi(loss), is_wide(loss, axes, space), 0
    for function in functions:
        width = len(axes if has_all else Polynomial.of(function).variables(UNCERTAIN))
        size += min((height := _height(function)) * width, max(height, limits.rule_size))
    products = (m for f in functions for a in f.arguments for m in a.terms if len(m) > 1)
    has_integers = any(v.symbol.is_integer for v in loss.variables(DECISION))
    if has_integers or 1 < space.order < math.inf or any(roles_of(m) == MIXED for m in products):
        size *= _HARDER
    return size / (_SAMPLES * limits.rule_size or 1)


def _height(function: Application) -> int:
    """The coefficients of its constraints."""
    if isinstance(function.atom, RightHandRecourse):
        matrix = function.atom.stage.family.matrix
        return int(np.count_nonzero(matrix)) + int(matrix.shape[1])
    return len(function.arguments)


def nearest_axes(matrix: Floats, holds: Flags) -> Flags:
    """By decision and axis: those nearest to it, and the next ones while the size allows.

    Distance is counted in the constraints that lead from the axis to the decision.

    Args:
        holds: By constraint and axis, whether the right-hand side depends on it.
    """
    width, count = matrix.shape[1], holds.shape[1]
    sizes = np.count_nonzero(matrix, axis=0) + 1
    if sizes.sum() * count <= limits.rule_size:
        return np.ones((width, count), bool)
    links, starts = sparse.csr_array(1.0 * (matrix != 0)), sparse.csr_array(1.0 * holds.T)
    graph = sparse.block_array(
        [
            [sparse.csr_array((count, count)), starts, None],
            [None, None, links],
            [None, links.T, None],
        ]
    )
    distances = sparse.csgraph.shortest_path(
        graph.tocsr(), unweighted=True, indices=np.arange(count)
    )
    distances = distances[:, -width:].T
    ranks = (distances - distances.min(axis=1, keepdims=True)).astype(np.int64)
    totals = np.bincount(ranks.ravel(), np.repeat(sizes, count)).cumsum()
    return np.asarray(ranks < max(1, np.count_nonzero(totals <= limits.rule_size)))


def responses(atom: RightHandRecourse, shifts: Floats) -> Flags:
    """For each row of `shifts`, the decisions that follow it most cheaply without end."""
    values, moves = atom.stage.family.solve(np.array([atom.costs]), shifts)
    return np.asarray((moves != 0) & np.isfinite(values)[:, None])
