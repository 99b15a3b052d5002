"""Measure each sample's loss from one of its pieces, as the CVaR of Rockafellar and Uryasev does.

That piece's rows become bounds of zero, which cost the simplex method nothing.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.program import Label, Span
from wdro_compile.conic.tile import Tiling
from wdro_compile.reformulate.structure import Formulation, PieceParts, SummandParts

_FAR = 1e4
_SHORT = 2  # columns, that a piece may add to the rows of the others


class Excesses:
    """
    Attributes:
        program: In the new columns, and without the rows that have become bounds.
        kept: The rows of the tiling that it has.
    """

    def __init__(self, formulation: Formulation, tiling: Tiling) -> None:
        self._whole = self.program = whole = tiling.program
        self.kept, columns = (np.arange(size) for size in whole.matrix.shape)
        pairs = [
            (self.kept[tiling.rows(piece.epigraph)], columns[tiling.columns(summand.sample_loss)])
            for summand, piece in baselines(formulation)
        ]
        pairs = [pair for pair in pairs if not _is_far(whole.constant[pair[0]])]
        if not pairs:
            return
        rows, losses = map(np.concatenate, zip(*pairs, strict=True))
        self._rows, self._columns = rows, losses
        # The row  s − piece ≥ 0  is the new column, so  s = excess + piece.
        is_loss = np.bincount(losses, minlength=len(columns))
        minus_rows = -np.ones(len(rows)), rows[np.argsort(losses)], np.append(0, is_loss.cumsum())
        scatter = sparse.csr_array(minus_rows, whole.matrix.shape[::-1])
        diagonal = sparse.csr_array((1.0 + is_loss, columns, np.arange(len(columns) + 1)))
        self._change = diagonal + scatter @ whole.matrix
        self._shift, self.kept = scatter @ whole.constant, np.delete(self.kept, rows)
        others, lower = whole.matrix[self.kept], whole.lower.copy()
        lower[losses] = 0.0
        self.program = replace(
            whole,
            cost=whole.cost @ self._change,
            offset=whole.offset + float(whole.cost @ self._shift),
            lower=lower,
            matrix=others @ self._change,
            constant=whole.constant[self.kept] + others @ self._shift,
            equality=whole.equality[self.kept],
            rows=(Span(Label("row"), range(len(self.kept))),),
        )

    def restored(self, solution: Solution) -> Solution:
        """The solution of the tiling's own program."""
        if self.program is self._whole or solution.values is None:
            return solution
        whole, duals = self._whole, None
        if solution.duals is not None:
            duals = np.bincount(self.kept, solution.duals, len(whole.constant)).astype(float)
            reduced = whole.sense * whole.cost - duals @ whole.matrix
            duals[self._rows] = np.maximum(reduced[self._columns], 0.0)
        return replace(solution, values=self._change @ solution.values + self._shift, duals=duals)


def _is_far(constants: Floats) -> bool:
    """Whether their mean, which joins the objective, would round their differences away."""
    return bool(0 < _FAR * np.ptp(constants) < np.abs(constants).max())


def baselines(formulation: Formulation) -> list[tuple[SummandParts, PieceParts]]:
    """The pieces to measure from. Only the simplex method gains by it."""
    template = formulation.template
    is_linear = all(constraint.cone.is_linear for constraint in template.constraints)
    if not is_linear or any(column.integer for column in template.columns):
        return []
    found = ((summand, _baseline(formulation, summand)) for summand in formulation.summands)
    return [(summand, piece) for summand, piece in found if piece]


def _baseline(formulation: Formulation, summand: SummandParts) -> PieceParts | None:
    """The shortest piece, unless it would fill the rows of the others."""
    if len(summand.pieces) < 2:
        return None
    rows = (formulation.template.constraints[piece.epigraph].rows[0] for piece in summand.pieces)
    held = [{column for column, _ in row.terms} for row in rows]
    least = min(range(len(held)), key=lambda at: len(held[at]))
    is_sparse = all(len(held[least] - own) <= _SHORT for own in held)
    return summand.pieces[least] if is_sparse else None
