"""What solving a model gives, whichever method did it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from wdro_compile.algebra.polynomial import Variable
from wdro_compile.backends.solution import Status


@dataclass(frozen=True, eq=False)
class Outcome:
    """The answer for a compiled model.

    Attributes:
        objective: The objective at `decisions`, where feasible ones were found.
        bound: A proved bound on the optimum from the other side, where there is one.
    """

    status: Status
    solver: str
    objective: float | None = None
    bound: float | None = None
    decisions: Mapping[Variable, float] = field(default_factory=dict)
