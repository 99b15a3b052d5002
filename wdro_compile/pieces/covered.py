"""Pieces that hold on a cell of the support: exactly, or as a proved bound (Corollary 4.3)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curve import Band, Curve, Defect
from wdro_compile.algebra.enclosure import Undefined
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import maximum
from wdro_compile.conic.linear import PLAIN, Linear
from wdro_compile.conic.template import Site
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.piece import Context, Description, Piece, Summand, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.tolerances import SOLVER_ACCURACY
from wdro_compile.transport.space import Space
from wdro_compile.transport.support import Support

_REMEDIES = {
    "undefined": "keep the support inside the function's domain",
    "unbounded": "keep the pole out of the support; where the function has a finite limit, as "
    "sin(z)/z does, write it near that point with sp.Piecewise and a series",
    "discontinuous": "join the two sides by a steep line; the mean of an uncertain event's "
    "indicator is ball.max_probability(event)",
}


@dataclass(frozen=True, eq=False)
class CellPiece(ConcavePiece):
    """A continuous loss on one of the cells that together cover the support."""

    def supremum(self, site: Site, context: Context) -> Supremum:
        """Under a 1-norm, a shortest way to any point of a box leads through the box's point that
        is nearest to the sample. From there on, all samples can share their multipliers."""
        box = self.box(context.space, context.coordinates)
        if box is None or not (self.domain and context.options.compact):
            return super().supremum(site, context)
        inside = replace(context, space=box, options=replace(context.options, support=True))
        found = ConcavePiece(self.loss).supremum(site, inside)
        parts, scope = [found.form], context.at_sample.site.scope
        for variable in dict.fromkeys(v for wall in self.domain for v in wall.slack.variables()):
            j, own = box.support.coordinates[variable], site.builder.datum(scope, (variable,))
            slope = Linear({(c, PLAIN): k for (c, d), k in found.form.terms.items() if d == own})
            edges = box.support.region.limits(variable), context.space.region.limits(variable)
            for side, edge, outer in zip((1.0, -1.0), *edges, strict=True):
                if edge != outer:
                    (way,) = maximum(
                        [side * (edge - Polynomial.of(variable)), Polynomial({})]
                    ).terms
                    gain = side * slope - float(box.norm.scale[j]) * context.price
                    parts.append(gain.times(site.builder.datum(scope, way)))
        return replace(found, form=Linear.sum(parts), domain=self.domain)

    def box(self, space: Space, coordinates: tuple[int, ...]) -> Space | None:
        """The space with the cell as its support, if that is a box under a 1-norm at order 1."""
        support = space.support
        is_plain = (
            space.cost.is_linear
            and space.norm.is_absolute
            and self.loss.is_affine(UNCERTAIN)
            and space.norm.on(coordinates).is_weighted_sum
            and not support.around(coordinates)[1]
        )
        cell = support.region.restricted(self.domain)
        if not is_plain or len(cell.conditions) > len(support.region.conditions):
            return None
        return replace(space, support=Support(support.variables, cell))

    def final_steps(self, placement: Placement) -> Floats | None:
        """An atom that rounding leaves in the next cell has the same loss there."""
        return ConcavePiece(self.loss).final_steps(placement)

    def description(self) -> Description:
        return Description("concave on a cell of the support")


def cell_count(summands: Iterable[Summand]) -> int:
    """A known sign may spare a model these pieces, and make it exact."""
    return sum(isinstance(piece, CellPiece) for summand in summands for piece in summand.pieces)


@dataclass(frozen=True, eq=False)
class Ridge:
    """weight · curve(form), for a weight in the decisions and a form that is linear in ξ.

    Attributes:
        size: The absolute value of the weight, which is convex.
        ceiling: `size` if the weight keeps one sign, or else its largest value if that is finite.
        source: The function as the user wrote it.
    """

    weight: Polynomial
    size: Polynomial
    ceiling: Polynomial | None
    curve: Curve
    form: Polynomial
    source: object

    @cached_property
    def caveat(self) -> str:
        return f"`{self.source}` is bounded by a line on each of some intervals (Corollary 4.3)"

    def band(self, part: Interval) -> Band:
        """A gap in the domain may show only now, as the search for defects stops at any bound."""
        try:
            return self.curve.band(part)
        except Undefined as error:
            raise refusal(Defect("undefined", *error.args), self.form, self.source) from None


def refusal(defect: Defect, form: Polynomial, source: object) -> ModelError:
    return ModelError(
        "a function that is not concave must be finite and continuous on the support.",
        where=source,
        because=f"it is {defect.kind} at {form} = {round(defect.place, 9) + 0.0:.6g}",
        remedy=_REMEDIES[defect.kind],
    )


@dataclass(frozen=True, eq=False)
class Cover:
    """A loss that is a concave `rest` plus ridge functions, where `domain` holds."""

    loss: Polynomial
    rest: Polynomial
    ridges: tuple[Ridge, ...]
    domain: tuple[Condition, ...]

    def piece(self, cell: dict[Polynomial, Interval] | None = None) -> CoveredPiece:
        """The bound from above on a cell, which is by default all of the support."""
        cell = cell or self.extents
        errors = (r.size * r.band(cell[r.form]).error for r in self.ridges)
        loss = Polynomial.sum([self.middle(cell), *errors], SOLVER_ACCURACY)  # of an error
        return CoveredPiece(loss, self.walls(cell), cover=self, cell=cell)

    @cached_property
    def extents(self) -> dict[Polynomial, Interval]:
        return {ridge.form: ridge.curve.extent for ridge in self.ridges}

    def middle(self, cell: dict[Polynomial, Interval]) -> Polynomial:
        bands = ((ridge, ridge.band(cell[ridge.form])) for ridge in self.ridges)
        lines = (r.weight * (band.slope * r.form + band.intercept) for r, band in bands)
        return Polynomial.sum([self.rest, *lines], rounding=0.0)

    def walls(self, cell: dict[Polynomial, Interval]) -> tuple[Condition, ...]:
        """The conditions of a cell, but for those that the support has already."""
        walls = list(self.domain)
        for form, whole in self.extents.items():
            low, high = cell[form]
            if low == high and whole.low < whole.high:
                walls.append(Condition(form - low, is_equality=True))
                continue
            walls += [Condition(form - low)] * (low > whole.low)
            walls += [Condition(high - form)] * (high < whole.high)
        return tuple(walls)


@dataclass(frozen=True, eq=False)
class CoveredPiece(CellPiece):
    """Above the loss of its `cover`, where each form lies in its interval of `cell`."""

    cover: Cover = field(kw_only=True)
    cell: dict[Polynomial, Interval] = field(kw_only=True)

    overestimates = True

    def errors(self) -> Iterator[tuple[Ridge, float]]:
        """By how much each curve may be overestimated."""
        return ((r, 2 * r.band(self.cell[r.form]).error) for r in self.cover.ridges)

    def halves(self, ridge: Ridge) -> list[CoveredPiece]:
        """Two closer pieces in its place, or itself where floats allow no narrower ones."""
        parts = ridge.curve.halves(self.cell[ridge.form])
        return [self.cover.piece(self.cell | {ridge.form: part}) for part in parts] or [self]

    def from_below(self) -> list[Piece]:
        """Pieces that are nowhere above the loss, and as close to it.

        Less the error, a weight of either sign is not convex. So its bounds stand in for it, and
        it is also taken on the cell's walls alone, where there is no error.
        """
        cover, cells = self.cover, [self.cell]
        for form in dict.fromkeys(r.form for r in cover.ridges if r.ceiling != r.size):
            low, high = self.cell[form]
            ends = [low, high][: 1 + (high == cover.extents[form].high)]
            cells += [cell | {form: Interval(end, end)} for cell in cells for end in ends]
        return [piece for cell in cells if (piece := self._below(cell))]

    def _below(self, cell: dict[Polynomial, Interval]) -> Piece | None:
        loss = self.cover.middle(cell)
        for ridge in self.cover.ridges:
            if (part := cell[ridge.form]).low < part.high:
                if ridge.ceiling is None:
                    return None
                loss -= ridge.ceiling * ridge.band(part).error
        return CellPiece(loss, self.cover.walls(cell))

    def caveats(self, samples: Samples) -> list[str]:
        return [ridge.caveat for ridge in self.cover.ridges]

    def description(self) -> Description:
        return Description("a proved bound on a cell of the support")
