"""The space in which mass moves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.language.norms import Norm
from wdro_compile.transport.cost import Cost, Detour, transport_cost
from wdro_compile.transport.discrete import Discrete, MixedNorm
from wdro_compile.transport.support import Support


@dataclass(frozen=True, eq=False)
class Space:
    """The support and the transport cost of a ball, and what is known about the decisions."""

    support: Support
    norm: Norm
    order: float
    decisions: Region
    discrete: Discrete = field(default_factory=Discrete)
    detour: Detour | None = None

    @cached_property
    def cost(self) -> Cost:
        return transport_cost(self.norm, self.order, self.detour)

    @cached_property
    def metric(self) -> Norm:
        """The length of a whole move. `norm` measures its continuous part."""
        if not (costs := self.discrete.costs):
            return self.norm
        each = np.array([costs.get(j, 0.0) for j in range(len(self.support.variables))])
        return MixedNorm(self.norm.blocks, self.norm.scale, each)

    @cached_property
    def region(self) -> Region:
        return self.support.region.joined(self.decisions)

    def slope(self, polynomial: Polynomial) -> dict[int, Polynomial]:
        """What multiplies each continuous coordinate, in the part that is affine in ξ."""
        return {
            self.support.coordinates[active[0]]: scale
            for active, scale in polynomial.grouped(UNCERTAIN).items()
            if len(active) == 1 and isinstance(active[0], Variable)
            if self.support.coordinates[active[0]] not in self.discrete.coordinates
        }
