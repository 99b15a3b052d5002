"""What solving a model gives, whichever method did it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wdro_compile.algebra.polynomial import Variable
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Status
from wdro_compile.language.array.blocks import Block


@dataclass(frozen=True, eq=False)
class Outcome:
    """The answer for a compiled model.

    Attributes:
        objective: The objective at `decisions`, where feasible ones were found.
        bound: A proved bound on the optimum from the other side, where there is one.
        decisions: The symbol of a form has the value of its first entry.
        multipliers: For each entry of each of the model's constraints, by how much the objective
            improves per unit of slack that is added to it. None where the solver gave none.
        method: The one that gave this answer.
        arrays: The values of the arrays of decisions that the model's forms hold.
        integers: Those of the program's integer columns, in their order.
        relaxed: Where the model only bounds the problem, a bound on that from the other side.
        caveat: Why the method has left a gap that no limit explains, if it has.
        is_tight: The solution shows that the model's caveats cost nothing.
    """

    status: Status
    solver: str
    objective: float | None = None
    bound: float | None = None
    decisions: Mapping[Variable, float] = field(default_factory=dict)
    multipliers: Sequence[Floats] | None = None
    method: str = "direct"
    arrays: Mapping[Block, Floats] = field(default_factory=dict)
    integers: Floats | None = None
    relaxed: float | None = None
    caveat: str | None = None
    is_tight: bool = False
