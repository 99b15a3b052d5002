"""Tell where a ball is so large that its support, and not its samples, sets the worst case."""

from dataclasses import dataclass

import numpy as np

from wdro_compile.analysis.model import Model, with_ball
from wdro_compile.calibration.arguments import samples_of
from wdro_compile.calibration.scores import Scores
from wdro_compile.calibration.splits import Split
from wdro_compile.errors import WdroError
from wdro_compile.language.terms import Ambiguity
from wdro_compile.results.point import Point
from wdro_compile.results.validation import Validation

_FAR = 10.0  # times the largest candidate, which stands in for an infinite radius
_UNCHANGED = 1e-6  # of the range of a split's certificates


@dataclass(frozen=True, eq=False)
class Saturation:
    """Judges the solutions in `scores`, each at the price of one worst case at fixed decisions."""

    model: Model
    ball: Ambiguity
    splits: list[Split]
    scores: Scores

    def holds(self, split: int, place: int) -> bool:
        """Whether the certificate is nearer the decisions' worst outcome than their sample value.

        The decisions stay fixed. The optimal value also levels off where they retreat from risk,
        as into cash, and that is a choice which validation should be free to make.
        """
        outcome, certificates = self.scores.outcomes[split][place], self.scores.certificate[split]
        assert outcome is not None
        training, _ = self.splits[split].parts(samples_of(self.model, self.ball))
        try:
            wide = with_ball(self.model, self.ball, _FAR * self.scores.radii[-1], training)
            point = Point.of(wide, outcome)
            average = Validation(wide, {self.ball: training}).value(wide.objective, point)
            worst = Validation(wide, {}).value(wide.objective, point)
        except WdroError:
            return False  # no finite worst case is known, so nothing levels off
        premium = abs(certificates[place] - average)
        rounding = _UNCHANGED * (np.nanmax(certificates) - np.nanmin(certificates))
        return bool(premium > abs(worst - average) / 2 + rounding)
