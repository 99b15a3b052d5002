"""A sample's distance to a part of an event, which enters the program as a number."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial, number
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats
from wdro_compile.data.chunks import Chunk
from wdro_compile.transport.space import Space


@dataclass(frozen=True, eq=False)
class Distance(ValueOnly):
    """The cost of the cheapest move to where all `conditions` hold."""

    conditions: tuple[Condition, ...]
    space: Space

    name = "distance"
    is_to_convex_set = False

    @abstractmethod
    def steps(self, samples: Floats) -> Floats:
        """The shortest move for each row."""

    def is_blocked(self, chunk: Chunk) -> bool:
        """Whether the support stands in the way of some sample's shortest move."""
        return False

    @property
    def cost(self) -> Polynomial:
        return self.of([Polynomial.of(variable) for variable in self.space.support.variables])

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return np.asarray(self.space.cost.of(self.space.norm(self.steps(np.transpose(arguments)))))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return sp.Function("distance")(*arguments) ** number(self.space.cost.power)
