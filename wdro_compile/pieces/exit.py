"""A constant on a part of an event, which mass reaches by the shortest way."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from wdro_compile.algebra.condition import Condition
from wdro_compile.arrays import Floats
from wdro_compile.conic.template import Site
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.concave import into_event
from wdro_compile.pieces.piece import Context, Description, Piece, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.tolerances import RADIUS_TIE
from wdro_compile.transport.distance import Distance


@dataclass(frozen=True, eq=False)
class ExitPiece(Piece):
    """The part is the outside of a curved convex set, or at order ∞ a convex set."""

    exit: Distance

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.exit.conditions

    def supremum(self, site: Site, context: Context) -> Supremum:
        """The piece's value, less the price of the shortest way to it."""
        ((monomial, _),) = self.exit.cost.terms.items()
        cost = site.builder.datum(context.at_sample.site.scope, monomial)
        if context.space.cost.has_price:
            return Supremum(self.loss.constant - context.price.times(cost))
        price = site.variable("piece_multiplier", lower=0.0)
        reach = 1 - RADIUS_TIE if any(c.is_strict for c in self.conditions) else 1 + RADIUS_TIE
        allowance = reach * price.times(context.budget)
        return Supremum(self.loss.constant + allowance - price.times(cost))

    def final_steps(self, placement: Placement) -> Floats:
        steps = self.exit.steps(placement.starts)
        return (
            into_event(placement, steps, self.conditions) if self.exit.is_to_convex_set else steps
        )

    def narrowed(self, narrow: Callable[[Condition], Condition]) -> Piece:
        conditions = tuple(map(narrow, self.conditions))
        return replace(self, exit=replace(self.exit, conditions=conditions))

    def caveats(self, samples: Samples) -> list[str]:
        if not any(samples.scan(self.exit.is_blocked)):
            return []
        return [f"the shortest way to `{self.conditions[0].source}` leaves the support"]

    def description(self) -> Description:
        return Description(
            f"constant {'on' if self.exit.is_to_convex_set else 'outside'} a convex set",
            "A piece that is constant on a part of the event is best reached by the shortest "
            "way there. The program holds its length at each sample as a number, the distance.",
        )
