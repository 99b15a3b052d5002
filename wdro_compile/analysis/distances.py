"""A sample's distance to a part of an event, which enters the program as a number."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial, number
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats
from wdro_compile.data.chunks import Chunk
from wdro_compile.errors import ModelError
from wdro_compile.transport.space import Space


class Distance(ValueOnly):
    """The cost of the cheapest move to where all `conditions` hold."""

    space: Space

    name = "distance"

    @property
    @abstractmethod
    def conditions(self) -> tuple[Condition, ...]: ...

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
        power = 1 if self.space.order == math.inf else self.space.order
        return self.space.norm(self.steps(np.transpose(arguments))) ** power

    def no_conic_form(self) -> ModelError:
        return ModelError(
            "a distance to an event has no conic form.", where=self.conditions[0].source
        )

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        order = self.space.order
        return sp.Function("distance")(*arguments) ** (1 if order == math.inf else number(order))
