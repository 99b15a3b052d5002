"""Choose the axes on which the rule of each second-stage decision depends."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wdro_compile.arrays import Flags, Floats
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits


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
    distances = csgraph.shortest_path(graph.tocsr(), unweighted=True, indices=np.arange(count))
    distances = distances[:, -width:].T
    ranks = (distances - distances.min(axis=1, keepdims=True)).astype(np.int64)
    totals = np.bincount(ranks.ravel(), np.repeat(sizes, count)).cumsum()
    return np.asarray(ranks < max(1, np.count_nonzero(totals <= limits.rule_size)))


def responses(atom: RightHandRecourse, shifts: Floats) -> Flags:
    """For each row of `shifts`, the decisions that follow it most cheaply without end."""
    values, moves = atom.stage.family.solve(np.array([atom.costs]), shifts)
    return np.asarray((moves != 0) & np.isfinite(values)[:, None])
