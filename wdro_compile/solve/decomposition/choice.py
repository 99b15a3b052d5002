"""Whether decomposing is faster than solving the whole program.

The numbers are where the two methods took equally long in `tests/benchmarks/scale.py`.
"""

from collections.abc import Sequence

from wdro_compile.conic.cones import EXPONENTIAL
from wdro_compile.reformulate.formulation import Formulation
from wdro_compile.solve.decomposition.affine import AffineStage
from wdro_compile.solve.decomposition.curved.formulas import Formula
from wdro_compile.solve.decomposition.curved.tangents import CutStage
from wdro_compile.solve.decomposition.start import Groups

_ROWS = 1000  # epigraph rows of a continuous program, or the like of them
_SAMPLES_PER_DATUM = 12
_INTEGER_EFFORT = 4.0
_SUPPORT_EFFORT = 5.0  # of a piece with multipliers of its own for the support
_SLOW_GAIN = 0.15  # where the cells of samples that move must become single
_MOST_KEPT_WHOLE = 0.1  # of the rows, as they are solved again in every round
_CURVED_SAMPLES = 10_000
_SAMPLES_PER_PAIR = 20  # of shared columns
_EXPONENTIAL_EFFORT = 3.0


def pays(formulation: Formulation, groups: Groups) -> bool:
    model = formulation.model
    merged = sum(len(samples) * len(stage.own) for samples, stages in groups for stage in stages)
    pieces = (len(r.samples) * len(s.pieces) for r in model.reductions.values() for s in r.stages)
    # A sample of a chance constraint costs a binary.
    whole = sum(pieces) - merged + sum(10 * len(c.samples) for c in model.chances.values())
    saved = sum(
        len(samples) * len(stage.own) * _gain(stage)
        for samples, stages in groups
        for stage in stages
        if len(samples) >= _SAMPLES_PER_DATUM * stage.width
        or (stage.unshared and stage.is_straight)
    )
    has_integers = any(column.integer for column in formulation.template.columns)
    effort = _INTEGER_EFFORT if has_integers else 1.0
    return effort * saved >= _ROWS and whole <= _MOST_KEPT_WHOLE * saved


def cuts_pay(formulation: Formulation, stages: Sequence[CutStage]) -> bool:
    """Only for closed forms: a pass that calls a solver takes as long as the whole program."""
    if formulation.model.chances or any(column.integer for column in formulation.template.columns):
        return False
    if not all(isinstance(stage.loss, Formula) and stage.loss.is_closed_form for stage in stages):
        return False
    columns = len({column for stage in stages for column in stage.loss.columns})
    needed = max(_CURVED_SAMPLES, _SAMPLES_PER_PAIR * columns**2)
    cones = {part.cone for part in formulation.template.constraints if part.scope is not None}
    effort = _EXPONENTIAL_EFFORT if EXPONENTIAL in cones else 1.0
    return effort * max(len(stage.samples) for stage in stages) >= needed


def _gain(stage: AffineStage) -> float:
    """What merging saves on each piece of a sample, in plain rows."""
    if all(stage.own[piece].is_event for piece in stage.unshared):
        return 1.0
    return _SUPPORT_EFFORT if stage.is_straight else _SLOW_GAIN
