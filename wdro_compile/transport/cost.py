"""The transport cost ‖step‖^order: its budget and its conjugate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.atoms.norm import bound_norm
from wdro_compile.conic.cones import power_cone
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.errors import ModelError
from wdro_compile.language.norms import Norm, dual_exponent

_MOST_DIGITS = 100

Detour = Callable[[Linear], Linear]


class SlopeRow(NamedTuple):
    """A row that holds `sign` times one entry of a slope, in the norm's own coordinates.

    Its multiplier is a displacement of mass in program (13).
    """

    constraint: int
    row: int
    coordinate: int
    sign: float


@dataclass(frozen=True)
class Cost(ABC):
    """What moving a unit of mass takes from the budget: the norm of its step, to some power.

    Attributes:
        detour: Multiplies a form by a distance that is added to each step of a sample. That lowers
            the conjugate by this distance times a bound on the slope's dual norm.
    """

    norm: Norm
    power: float = 1
    detour: Detour | None = None

    has_price = True  # all mass draws on one budget, whose multiplier is the price λ
    is_linear = False  # ever less mass can go ever farther up a slope, for the same gain

    def of(self, lengths: Any) -> Any:
        """The cost of steps of these lengths: numbers, arrays or Pyomo expressions."""
        return lengths if self.power == 1 else lengths**self.power

    def budget(self, radius: float) -> float:
        return float(self.of(radius))

    def reach(self, lengths: Floats, extra: Floats | float) -> Floats:
        """How much longer these steps can be for an extra cost."""
        return np.asarray(extra + 0 * lengths)

    def _saved(self, steepness: Linear) -> Linear:
        return self.detour(steepness) if self.detour else Linear({})

    @abstractmethod
    def conjugate(
        self, site: Site, slope: Mapping[int, Linear], price: Linear, budget: int
    ) -> tuple[Linear, list[SlopeRow]]:
        """The supremum over steps δ of  slope·δ − price·cost(δ),  and the slope's rows."""


class LinearCost(Cost):
    """Order 1."""

    is_linear = True

    def conjugate(
        self, site: Site, slope: Mapping[int, Linear], price: Linear, budget: int
    ) -> tuple[Linear, list[SlopeRow]]:
        return Linear({}), bound_dual_norm(site, self.norm, slope, price)


class PowerCost(Cost):
    """A finite order above 1."""

    def budget(self, radius: float) -> float:
        if radius and abs(self.power * math.log10(radius)) > _MOST_DIGITS:
            raise ModelError(
                f"the radius {radius:g} to the power {self.power:g} is too far from 1 to compute "
                "with.",
                remedy='use order="inf", or units in which the radius is near 1',
            )
        return super().budget(radius)

    def reach(self, lengths: Floats, extra: Floats | float) -> Floats:
        return np.asarray((extra + self.of(lengths)) ** (1 / self.power) - lengths)

    def conjugate(
        self, site: Site, slope: Mapping[int, Linear], price: Linear, budget: int
    ) -> tuple[Linear, list[SlopeRow]]:
        """With 1/p + 1/q = 1, it is (p − 1)·λ·(steepness / (p·λ))^q."""
        p, steepness = self.power, site.variable("steepness", ())
        slope_rows = bound_dual_norm(site, self.norm, slope, steepness)
        gain = site.variable("gain", ())
        rows = [gain, price, steepness * (1 / p)]
        site.about(f"order={p:g}").cone(power_cone(1 / dual_exponent(p)), rows)
        return (p - 1) * gain - self._saved(steepness), slope_rows


class UniformBound(Cost):
    """Order ∞. Each step is free up to the radius, which is its own budget."""

    has_price = False

    def conjugate(
        self, site: Site, slope: Mapping[int, Linear], price: Linear, budget: int
    ) -> tuple[Linear, list[SlopeRow]]:
        steepness = site.variable("steepness", ())
        gain = steepness.times(budget) - self._saved(steepness)
        return gain, bound_dual_norm(site, self.norm, slope, steepness)


def transport_cost(norm: Norm, order: float, detour: Detour | None = None) -> Cost:
    if order == math.inf:
        return UniformBound(norm, detour=detour)
    return LinearCost(norm) if order == 1 else PowerCost(norm, order, detour)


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
