"""The one way to break a chance constraint that its program cannot see."""

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.analysis.big_m import typical_safety
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.model import Model
from wdro_compile.errors import SolveError
from wdro_compile.solve.outcome import Outcome

_VANISHED = 1e-9


def check_chances(model: Model, outcome: Outcome) -> None:
    """Refuse decisions at which a relation reads 0 ≥ 0 and so makes every outcome unsafe.

    Such a point is a limit of safe ones at best, and a closed program cannot leave it out.
    """
    for chance in model.chances.values():
        if outcome.decisions and _has_vanished(chance, outcome):
            raise SolveError(
                "the best decisions make a chance constraint's relation vanish, so that it always "
                "counts as unsafe.",
                where=chance.term,
                because="both of its sides are zero there, whatever the outcome",
                remedy="let equality count as safe, or keep those decisions away from zero",
            )


def _has_vanished(chance: Chance, outcome: Outcome) -> bool:
    if not chance.radius or chance.has_fixed_slopes or not chance.half_spaces[0].is_closed:
        return False
    (half,) = chance.half_spaces
    # The safety at the samples and one radius further in each coordinate.
    samples = chance.samples.values
    table = np.vstack(
        [samples, samples[0] + chance.space.norm.unscaled(chance.radius * np.eye(samples.shape[1]))]
    )
    columns = dict(zip(chance.space.support.variables, table.T, strict=True))
    columns |= {
        decision: np.full(len(table), value) for decision, value in outcome.decisions.items()
    }
    points = Points(columns, len(table))
    typical = typical_safety(half.safety, points, chance.space.decisions)
    return bool(np.abs(points.value(half.safety)).max() <= _VANISHED * typical)
