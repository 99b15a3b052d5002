"""A loss that is convex in ξ and kept whole: a sum of maxima, a second stage, a curved function."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from wdro_compile.algebra.polynomial import DECISION, Monomial, Polynomial
from wdro_compile.conic.template import Site
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Context, Description, Summand, Supremum


class Side(NamedTuple):
    """A way to move along an axis: up with the sign 1, and down with −1."""

    coordinate: int
    sign: int


@dataclass(frozen=True, eq=False)
class ConvexPiece(LipschitzPiece):
    """It is *open*: it has no rows until a route closes it, or `solve` generates them.

    Attributes:
        steepness: Rates that the price must reach, whatever else it needs.
        rates: Its rate of growth along each side on which it may rise. None where concave functions
            are added to it, so that only its affine bound and its points say anything.
    """

    rates: Mapping[Side, Polynomial] | None = None

    def supremum(self, site: Site, context: Context) -> NoReturn:
        raise TypeError("a convex piece must be closed, listed or relaxed before it is formulated")

    def description(self) -> Description:
        return Description("convex, and kept whole" if self.rates is not None else "kept whole")


@dataclass(frozen=True)
class RelaxedSupremum(Supremum):
    """`columns` has the column of each function of the decisions alone that the loss holds."""

    columns: Mapping[Monomial, int] = field(default_factory=dict)


class RelaxedPiece(LipschitzPiece):
    """What a convex piece is at least: its value at the sample."""

    def supremum(self, site: Site, context: Context) -> RelaxedSupremum:
        form, decisions = super().supremum(site, context).form, context.at_sample.decisions
        plain = (f for f in self.loss.descendants() if f.roles == DECISION)
        return RelaxedSupremum(form, columns={(f,): decisions.monomial((f,)).column for f in plain})


def open_pieces(summand: Summand) -> list[ConvexPiece]:
    return [piece for piece in summand.pieces if isinstance(piece, ConvexPiece)]
