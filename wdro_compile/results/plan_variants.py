"""Find the worst case again after a change to the pieces of its term."""

from collections.abc import Callable
from dataclasses import replace

from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import with_summands
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.results.extraction import optimal_plan
from wdro_compile.results.plan import Plan
from wdro_compile.results.rays import with_far_atoms_as_rays

Place = tuple[int, int]  # of a piece: its summand, and its position there


def replanned(model: Model, change: Callable[[Place, Piece], Piece]) -> Plan | None:
    """The plan with each piece changed, or None if the supremum is then −∞."""

    def changed(_reduction: object, number: int, summand: Summand) -> Summand:
        pieces = (change((number, at), piece) for at, piece in enumerate(summand.pieces))
        return replace(summand, pieces=tuple(pieces))

    plan = optimal_plan(with_summands(model, changed))
    return plan and with_far_atoms_as_rays(plan)
