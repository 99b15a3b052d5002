"""The space in which mass moves."""

from dataclasses import dataclass
from functools import cached_property

from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.language.norms import Norm
from wdro_compile.transport.cost import Cost, transport_cost
from wdro_compile.transport.support import Support


@dataclass(frozen=True, eq=False)
class Space:
    """The support and the transport cost of a ball, and what is known about the decisions."""

    support: Support
    norm: Norm
    order: float
    decisions: Region

    @cached_property
    def cost(self) -> Cost:
        return transport_cost(self.norm, self.order)

    @cached_property
    def region(self) -> Region:
        return self.support.region.joined(self.decisions)

    def slope(self, polynomial: Polynomial) -> dict[int, Polynomial]:
        """What multiplies each coordinate, in the part of the polynomial that is affine in ξ."""
        return {
            self.support.coordinates[active[0]]: scale
            for active, scale in polynomial.grouped(UNCERTAIN).items()
            if len(active) == 1 and isinstance(active[0], Variable)
        }
