"""Join the semidefinite cones  [[H, vᵢ], [vᵢᵀ, sᵢ]]  that share their H into one.

The vᵢ are affine in a sample, so they are combinations W·cᵢ of a few vectors. The cones then hold
exactly if some Z has  [[H, W], [Wᵀ, Z]] ⪰ 0  and  sᵢ ≥ cᵢ·Z·cᵢ.  Apart, they can be a hundred times
as slow: the solver's ordering eliminates H's columns first, and that fills its whole matrix.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.auxiliary import without_rows
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import Cone, Kind
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.program import ConeRows, Program
from wdro_compile.tolerances import CANCELLATION

_MOST_NUMBERS = 2e7  # in the dense table of all vᵢ
_SHARING = 7  # how much longer a cone takes to factorise where its columns are shared


@dataclass(frozen=True, eq=False)
class _Run:
    """Cones with one H, as a matrix of rows each, and that of the cone that replaces them."""

    rows: Integers
    joined: Integers
    mixes: Floats

    def share_out(self, duals: Floats) -> None:
        """Give each cone the multiplier σᵢ·(T·cᵢ, 1)·(T·cᵢ, 1)ᵀ, and the first what is left."""
        size, masses = self.rows.shape[1] - 1, duals[self.rows[:, -1, -1]]
        whole = duals[self.joined] / (2 - np.eye(len(self.joined)))
        turn = whole[:size, size:] @ np.linalg.pinv(whole[size:, size:], hermitian=True)
        ways = np.column_stack([self.mixes @ turn.T, np.ones(len(masses))])
        parts = masses[:, None, None] * ways[:, :, None] * ways[:, None]
        parts[0, :size, :size] += whole[:size, :size] - parts[:, :size, :size].sum(axis=0)
        duals[self.rows] = parts * (2 - np.eye(size + 1))


class JoinedFractions:
    """
    Attributes:
        program: The whole one itself, where joining does not pay.
    """

    def __init__(self, whole: Program) -> None:
        self._whole = self.program = whole
        self._runs: list[_Run] = []
        blocks = [b for b in whole.cones if b.cone.kind is Kind.SEMIDEFINITE and len(b.rows) > 1]
        if not blocks:
            return
        self._table = sparse.hstack([whole.matrix, whole.constant[:, None]], format="csr")
        self._grown, cones = GrowingProgram(whole), [b for b in whole.cones if b not in blocks]
        marks = self._table @ np.sqrt(np.arange(self._table.shape[1]) + np.pi)
        for block in blocks:
            matrices = block.cone.matrices(block.rows.astype(float)).astype(np.int64)
            shared = marks[matrices[:, :-1, :-1]].reshape(len(matrices), -1)
            kinds = np.unique(shared, axis=0, return_inverse=True)[1].ravel()
            for members in (kinds == kind for kind in range(kinds.max() + 1)):
                cones.append(
                    self._join(matrices[members], block) or replace(block, rows=block.rows[members])
                )
        if self._runs:
            is_dropped = np.zeros(self._grown.height, bool)
            for run in self._runs:
                is_dropped[run.rows] = True
                is_dropped[run.rows[:, -1, -1]] = is_dropped[run.joined] = False
            self.program = without_rows(replace(self._grown.program, cones=(*cones,)), is_dropped)

    def restored(self, found: Solution) -> Solution:
        height, width = self._whole.matrix.shape

        def multipliers(duals: Floats) -> Floats:
            duals = duals.copy()
            for run in self._runs:
                run.share_out(duals)
            return duals[:height]

        proof = found.certificate
        if proof is not None:
            proof = proof[:width] if found.status == "unbounded" else multipliers(proof)
        return replace(
            found,
            values=None if found.values is None else found.values[:width],
            duals=None if found.duals is None else multipliers(found.duals),
            certificate=proof,
        )

    def _join(self, rows: Integers, block: ConeRows) -> ConeRows | None:
        count, size, width = len(rows), block.cone.order - 1, self._table.shape[1]
        shared = rows[:, :-1, :-1].reshape(count, -1)
        vectors = self._table[rows[:, :-1, -1].ravel()].reshape((count, size * width)).tocsc()
        used = np.flatnonzero(np.diff(vectors.indptr))
        if not 0 < count * len(used) <= _MOST_NUMBERS:
            return None
        mixes, basis = _factors(vectors[:, used].toarray())
        rank = len(basis)
        if (
            not _pays(count, size, rank)
            or (self._table[shared[1:].ravel()] != self._table[shared[:-1].ravel()]).nnz
        ):
            return None
        grown, cone = self._grown, Cone(Kind.SEMIDEFINITE, order=size + rank)
        joined, (above, right) = np.zeros((cone.order,) * 2, np.int64), np.triu_indices(rank)
        joined[:size, :size] = rows[0, :-1, :-1]
        places = (
            (np.arange(rank)[:, None] * size + used // width).ravel(),
            np.tile(used % width, rank),
        )
        forms = sparse.csr_array((basis.ravel(), places), (rank * size, width))
        added = grown.add_rows(forms[:, :-1], forms[:, [-1]].toarray()[:, 0], like=0)
        joined[:size, size:] = added.reshape(rank, size).T
        free = np.full(len(above), np.inf)
        columns = grown.add_columns(-free, free, like=0)
        own = grown.add_rows(sparse.coo_array((1, 1)), np.zeros(len(above)), like=0)
        grown.add_entries(own, columns, 1.0)
        products = mixes[:, above] * mixes[:, right] * np.where(above == right, 1, 2)
        grown.add_entries(rows[:, -1, -1:], columns, -products)
        joined[size + above, size + right] = own
        self._runs.append(_Run(rows, np.triu(joined) + np.triu(joined, 1).T, mixes))
        return ConeRows(cone, joined[cone.places][None], block.label)


def _factors(table: Floats) -> tuple[Floats, Floats]:
    """Few columns and as many rows whose product is the table, up to the rounding of its entries.

    The mean is a row of its own, so that an offset hides no variation.
    """
    sizes, mean = np.abs(table).max(axis=0), table.mean(axis=0)
    centred = (table - mean) / sizes
    left, spreads, _ = np.linalg.svd(centred, full_matrices=False)
    mixes = left[:, spreads > CANCELLATION * np.sqrt(table.size)] * np.sqrt(len(table))
    if mixes.shape[1] + 1 >= len(table):
        return np.eye(len(table)), table
    basis = np.vstack([mixes.T @ centred * sizes / len(table), mean])
    basis[np.abs(basis) < CANCELLATION * sizes] = 0.0
    return np.column_stack([mixes, np.ones(len(table))]), basis


def _pays(count: int, size: int, rank: int) -> bool:
    """By the work of factorising dense blocks with a row for each entry of a cone."""
    entries, joined = (size + 1) * (size + 2) / 2, (size + rank) * (size + rank + 1) / 2
    apart = entries**3 * (count**3 if count < entries else _SHARING * count)
    return joined**3 + count * rank**4 < apart
