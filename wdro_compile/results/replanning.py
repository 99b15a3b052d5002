"""Find the worst case again after a change to the pieces of its term."""

from collections.abc import Callable
from dataclasses import replace

from wdro_compile.analysis.model import Model
from wdro_compile.analysis.pieces import (
    Piece,
    Stage,
)
from wdro_compile.analysis.restaging import with_stages
from wdro_compile.results.extraction import optimal_plan
from wdro_compile.results.plan import Plan
from wdro_compile.results.rays import with_far_atoms_as_rays

Place = tuple[int, int]  # of a piece: its stage, and its position there


def replanned(model: Model, change: Callable[[Place, Piece], Piece]) -> Plan | None:
    """The plan with each piece changed, or None if the supremum is then −∞."""

    def changed(_reduction: object, number: int, stage: Stage) -> Stage:
        pieces = (change((number, at), piece) for at, piece in enumerate(stage.pieces))
        return replace(stage, pieces=tuple(pieces))

    plan = optimal_plan(with_stages(model, changed))
    return plan and with_far_atoms_as_rays(plan)
