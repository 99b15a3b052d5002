"""Find the columns that a program can do without, as others can undo whatever they change.

Adding one vector to the coefficients of every class changes no multinomial loss, and a full set of
indicators repeats an intercept. On exponential cones, Clarabel loses feasibility along such a line.
"""

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers

_DENSE = 50  # entries of a column that many samples share
_MOST_DENSE = 1500
_MOST_WORK = 5e7  # entries of the dense table that eliminates the other columns
_RIDGE = 1e-14
_SUSPECT = 1e-10  # of a unit column's square, that the others leave unexplained
_ROUNDING = 1e-10  # of the terms of a row


def dependent_columns(matrix: sparse.sparray, cost: Floats) -> Integers:
    """Shared columns that can all be zero at an optimum. `matrix` holds the bounds too."""
    from scipy.sparse.linalg import norm, splu

    whole = sparse.vstack([matrix, sparse.csr_array(cost[None])], format="csc")
    counts = np.diff(whole.indptr)
    dense, others = (
        np.flatnonzero(counts > _DENSE),
        np.flatnonzero((counts > 0) & (counts <= _DENSE)),
    )
    if not (1 < len(dense) <= _MOST_DENSE and 0 < len(dense) * len(others) <= _MOST_WORK):
        return dense[:0]
    # The cost would tie all samples together, so it only checks what the rows suggest.
    rows = whole[:-1]
    units = sparse.diags_array(1 / np.maximum(norm(rows, axis=0), np.finfo(float).tiny))
    rows, whole = sparse.csc_array(rows @ units), sparse.csc_array(whole @ units)
    shared, own = rows[:, dense], rows[:, others]
    if (np.bincount(own.indices) ** 2).sum() > _MOST_WORK / 10:
        return dense[:0]
    coupling = (own.T @ shared).toarray()
    offsets = splu(sparse.csc_array(own.T @ own + _RIDGE * sparse.eye_array(len(others)))).solve(
        coupling
    )
    values, vectors = np.linalg.eigh((shared.T @ shared).toarray() - coupling.T @ offsets)
    lines = vectors[:, values < _SUSPECT]
    if not lines.size:
        return dense[:0]
    moves = np.zeros((whole.shape[1], lines.shape[1]))
    moves[dense], moves[others] = lines, -offsets @ lines
    changes, sizes = np.abs(whole @ moves), abs(whole) @ np.abs(moves)
    is_idle = changes[:-1].max(axis=0) <= _ROUNDING * sizes[:-1].max(axis=0)
    is_idle &= changes[-1] <= _ROUNDING * np.maximum(sizes[-1], abs(whole[[-1]]).max())
    if not is_idle.all():
        return dense[:0]
    from scipy import linalg

    return np.asarray(dense[linalg.qr(lines.T, mode="r", pivoting=True)[1][: lines.shape[1]]])
