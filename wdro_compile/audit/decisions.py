"""The decisions of an answer, and how far a solver's tolerances may have moved them."""

import math
from functools import cached_property
from typing import Any

from wdro_compile.algebra.polynomial import terms_in
from wdro_compile.analysis.model import Model
from wdro_compile.audit.compiled import Compiled, largest_finite
from wdro_compile.audit.intervals import Enclosure
from wdro_compile.audit.mismatch import mismatch
from wdro_compile.solve.outcome import Outcome
from wdro_compile.tolerances import ACCEPTED_ERROR

PRECISION = 1e-11  # of each number: the compiler takes closer ones for the same
SOLVER_TOLERANCE = 10 * ACCEPTED_ERROR  # of a row's terms, so that no certified solution fails
LEAST_NOISE = 1e-6  # for what should be zero; it grows with the model's largest quantity above 1


class Decisions:
    """The values of an answer's decisions.

    Attributes:
        values: By symbol, with those that the declaration fixes.
        by_variable: The same for the compiled model, which has no fixed ones.
        precision: The relative error that compiling may leave in a number.
    """

    def __init__(self, model: Model, outcome: Outcome) -> None:
        self._model, self.by_variable = model, outcome.decisions
        self.values = {variable.symbol: value for variable, value in outcome.decisions.items()}
        self.values.update(model.declaration.fixed)
        self.precision = max(PRECISION, 10 * model.declaration.rounding)

    @cached_property
    def noise(self) -> float:
        """What a solver may return in place of zero. Its own units are not known here."""
        reaches = [
            largest_finite(part.term.ambiguity.samples.extent) + part.radius
            for part in self._model.parts
        ]
        return LEAST_NOISE * max([1.0, *reaches, *map(abs, self.values.values())])

    def as_solved(self) -> dict[Any, Enclosure]:
        """Intervals that hold the point which the solver's answer stands for."""
        return {symbol: self._loosely(symbol) for symbol in self.values}

    def as_given(self, precision: float) -> dict[Any, Enclosure]:
        """Intervals for comparing two forms of one function.

        The forms need only agree where the constraints hold. So a decision in one that is missed,
        however slightly, is known no better than the solver knows it.
        """
        return {
            symbol: self._loosely(symbol)
            if symbol in self._strayed
            else Enclosure.around(value, precision)
            for symbol, value in self.values.items()
        }

    def check_assumptions(self) -> None:
        for variable, value in self.by_variable.items():
            if not value:
                continue
            symbol = variable.symbol
            has_sign = (
                symbol.is_extended_nonnegative if value < 0 else symbol.is_extended_nonpositive
            )
            if has_sign and abs(value) > LEAST_NOISE and abs(value) > self.noise:
                broken = "nonnegative" if value < 0 else "nonpositive"
            elif symbol.is_integer and abs(math.remainder(value, 1)) > SOLVER_TOLERANCE:
                broken = "an integer"
            else:
                continue
            because = f"it is declared {broken}, and its value is {value:.9g}"
            raise mismatch("a decision breaks its assumptions", symbol, because)

    def _loosely(self, symbol: Any) -> Enclosure:
        return Enclosure.around(self.values[symbol], SOLVER_TOLERANCE, self.noise)

    @cached_property
    def _strayed(self) -> set[Any]:
        compiled, found = Compiled(self.by_variable), set[Any]()
        for constraint in self._model.constraints:
            if not terms_in(constraint.slack) and not compiled.holds([constraint]):
                found.update(variable.symbol for variable in constraint.slack.variables())
        return found
