"""The pieces that a convex one becomes, where it is known which outcomes can be the worst."""

from dataclasses import dataclass, replace

from wdro_compile.algebra.coefficient import split
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import Monomial, Polynomial, Variable, product
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.pieces.concave import ConcavePiece, require
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Context, Description, Piece, Summand, Supremum


@dataclass(frozen=True, eq=False)
class CornerPiece(LipschitzPiece):
    """The loss at one corner around the sample, as a function of the sample.

    Attributes:
        distance: What the way there takes from the budget.
    """

    distance: Polynomial = Polynomial({})  # noqa: RUF009

    def supremum(self, site: Site, context: Context) -> Supremum:
        value, at_sample = super().supremum(site, context).form, context.at_sample
        costs = (
            context.price.times(site.builder.datum(at_sample.site.scope, m)) * c
            for m, c in self.distance.varying.terms.items()
        )
        return Supremum(value - Linear.sum(costs) - context.price * self.distance.constant)

    def description(self) -> Description:
        return Description(
            "the loss at a corner",
            "A convex function is largest at a corner: each coordinate stays at the sample, or "
            "goes as far as it can to a side on which the loss may rise. So $#$ is at least the "
            "loss at each such corner, less the price of the way there.",
            ("s_i",),
        )


@dataclass(frozen=True, eq=False)
class EndPiece(Piece):
    """At order ∞, a convex function of one linear form, at one end of that form's range.

    Each end may be overstepped. That never lowers the larger of the two values.

    Attributes:
        function: The loss with the symbol `level` in the place of `form`.
        sign: 1 for the upper end, and −1 for the lower one.
    """

    function: Polynomial
    level: Variable
    form: Polynomial
    sign: int

    def supremum(self, site: Site, context: Context) -> Supremum:
        exact = replace(context, options=replace(context.options, support=True))
        reach = ConcavePiece(self.sign * self.form).supremum(site, exact).form
        end = site.variable("form_end", ())
        site.nonnegative(self.sign * end - reach, "form_range", ())

        def leaf(monomial: Monomial) -> Linear:
            if self.level not in monomial:
                return context.at_sample.decisions.monomial(monomial)
            return context.at_sample.times(end, product(split(monomial)[0]))

        return Supremum(Graph(site, leaf).form(self.function))

    def description(self) -> Description:
        return Description(
            f"at the {'upper' if self.sign > 0 else 'lower'} end of its linear form",
            "A convex function of one linear form is largest at an end of the range that the form "
            "has within the radius of the sample. Each end is the supremum of an affine piece.",
        )


@dataclass(frozen=True, eq=False)
class SumPiece(Piece):
    """A sum of maxima that no coordinate, cost or condition ties together."""

    addends: tuple[Summand, ...]

    def supremum(self, site: Site, context: Context) -> Supremum:
        losses, options = [], replace(context.options, support=True)
        for number, addend in enumerate(self.addends):
            here = site.at(number)
            own = replace(context, coordinates=addend.coordinates, options=options)
            losses.append(here.variable("addend_loss", ()))
            for position, piece in enumerate(addend.pieces):
                form = piece.supremum(here.at(position), own).form
                here.nonnegative(losses[-1] - form, "addend_epigraph", (position,))
            for position, excess in enumerate(addend.requirements, len(addend.pieces)):
                require(here.at(position), own, excess)
        return Supremum(Linear.sum(losses))

    def description(self) -> Description:
        return Description(
            f"a sum of {len(self.addends):,} independent parts",
            "The parts of such a sum never move the same coordinate, and their transport costs "
            "add. So its supremum is the sum of theirs, each with a variable per sample.",
        )
