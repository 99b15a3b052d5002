"""What it costs to stop mass from moving up a slope: the conjugate of the transport cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from wdro_compile.atoms.norm import bound_norm
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.language.norms import Norm, dual_exponent
from wdro_compile.reformulate.structure import SlopeRow


@dataclass(frozen=True)
class Transport:
    """The transport cost of one term.

    Attributes:
        price: λ, the multiplier of the budget radius^order. Order ∞ has none.
        budget: The datum that holds that budget, or for order ∞ the radius.
    """

    norm: Norm
    order: float
    price: Linear
    budget: int

    def gain(self, site: Site, slope: Mapping[int, Linear]) -> tuple[Linear, list[SlopeRow]]:
        """The supremum over moves δ of  slope·δ − λ·‖δ‖^order,  and the slope's rows."""
        if self.order == 1 or not slope:
            return Linear({}), bound_dual_norm(site, self.norm, slope, self.price)
        steepness = site.variable("steepness", ())
        slope_rows = bound_dual_norm(site, self.norm, slope, steepness)
        if self.order == math.inf:
            return steepness.times(self.budget), slope_rows
        # With 1/p + 1/q = 1, the supremum is (p − 1)·λ·(steepness / (p·λ))^q.
        gain = site.variable("gain", ())
        rows = [gain, self.price, steepness * (1 / self.order)]
        site.about(f"order={self.order:g}").cone(power_cone(1 / dual_exponent(self.order)), rows)
        return (self.order - 1) * gain, slope_rows


def bound_dual_norm(
    site: Site, norm: Norm, slope: Mapping[int, Linear], bound: Linear
) -> list[SlopeRow]:
    """Require ‖slope‖∗ ≤ bound."""
    rows: list[SlopeRow] = []
    for q, entries in norm.dual_blocks(slope, Linear.sum):
        if q == math.inf or len(entries) == 1:
            for coordinate, entry in entries.items():
                rows += _bound_absolute(site, coordinate, entry, bound)
        elif q == 1:
            sizes = {j: site.variable("slope_size", (j,)) for j in entries}
            for coordinate, entry in entries.items():
                rows += _bound_absolute(site, coordinate, entry, sizes[coordinate])
            site.nonnegative(bound - Linear.sum(sizes.values()), "dual_norm_total")
        else:
            here = site.about(f"the transport cost's {dual_exponent(q):g}-norm")
            places = bound_norm(here, q, bound, [*entries.values()])
            rows += (SlopeRow(*place, j, 1.0) for place, j in zip(places, entries, strict=True))
    return rows


def _bound_absolute(site: Site, coordinate: int, entry: Linear, bound: Linear) -> list[SlopeRow]:
    up = site.nonnegative(bound - entry, "dual_norm", (coordinate, "up"))
    down = site.nonnegative(bound + entry, "dual_norm", (coordinate, "down"))
    return [SlopeRow(up, 0, coordinate, -1.0), SlopeRow(down, 0, coordinate, 1.0)]
