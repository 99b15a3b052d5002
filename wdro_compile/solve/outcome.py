"""What solving a model gives, whichever method did it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from wdro_compile.algebra.polynomial import Variable
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Status


@dataclass(frozen=True, eq=False)
class Outcome:
    """The answer for a compiled model.

    Attributes:
        objective: The objective at `decisions`, where feasible ones were found.
        bound: A proved bound on the optimum from the other side, where there is one.
        multipliers: For each of the model's constraints, by how much the objective improves per
            unit of slack that is added to it. NaN for a chance constraint.
        method: The one that gave this answer.
    """

    status: Status
    solver: str
    objective: float | None = None
    bound: float | None = None
    decisions: Mapping[Variable, float] = field(default_factory=dict)
    multipliers: Floats | None = None
    method: str = "direct"
