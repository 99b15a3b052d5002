"""For each kind of piece, the supremum over ξ of  piece(ξ) − λ·‖ξ − ξ̂‖^order  at a sample ξ̂."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from wdro_compile.algebra.atom import applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import (
    MIXED,
    UNCERTAIN,
    Monomial,
    Polynomial,
    roles_of,
)
from wdro_compile.analysis.pieces import (
    ConcavePiece,
    ConvexPiece,
    ExitPiece,
    Piece,
    RecoursePiece,
    SquarePiece,
    Summand,
)
from wdro_compile.atoms.quadratic_over_linear import QuadraticOverLinear
from wdro_compile.atoms.second_stage import CostRecourse
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.reformulate.conjugate import majorant
from wdro_compile.reformulate.sample_graph import SampleGraph
from wdro_compile.reformulate.structure import Definition, Supremum
from wdro_compile.reformulate.transport import Transport, bound_dual_norm
from wdro_compile.transport.space import Space

_OPEN_MARGIN = 1e-7  # of the radius


@dataclass(frozen=True)
class Options:
    """How pieces are written.

    Attributes:
        compact: Share multipliers among samples where that is exact, and leave out the parts of
            the support that cannot matter.
        support: False frees the affine pieces from it, which can only raise their suprema.
    """

    compact: bool = True
    support: bool = True


@dataclass(frozen=True)
class SummandWriter:
    """Writes the pieces of one summand."""

    summand: Summand
    space: Space
    transport: Transport
    at_sample: SampleGraph
    options: Options

    def supremum(self, site: Site, piece: Piece) -> Supremum:
        if isinstance(piece, ConcavePiece):
            return self._concave(site, piece)
        if isinstance(piece, SquarePiece):
            return self._square(site, piece)
        if isinstance(piece, ExitPiece):
            return self._exit(site, piece)
        if isinstance(piece, RecoursePiece):
            raise TypeError(
                "a second stage must be written out or generated before it is formulated"
            )
        if isinstance(piece, ConvexPiece):
            # The supremum is at the sample if the price is at least the modulus, and else infinite.
            for steepness in piece.steepness:
                rate = self.at_sample.decisions.form(steepness.rate)
                site.nonnegative(self.transport.price - rate, "lipschitz")
        return Supremum(self.at_sample.form(piece.loss))

    def require(self, site: Site, excess: Polynomial) -> None:
        """Keep an affine function from being positive anywhere that mass can go."""
        if self.space.order == math.inf:
            exact = replace(self, options=replace(self.options, support=True))
            site.nonnegative(-exact._concave(site, ConcavePiece(excess)).form, "requirement", ())
            return
        # Any point of the support can get a little mass, so this holds once and not per sample.
        site = site.within(None)
        bounds, conditions = self._support(self.space.support.coordinates_in(excess))
        above = majorant(site, self._weights(site, excess), (), [*bounds, *conditions])
        for slope in above.slope.values():
            site.zero(slope, "conjugate")
        site.nonnegative(-above.intercept, "requirement", ())

    def _weights(self, site: Site, loss: Polynomial) -> dict[Monomial, Linear]:
        """What multiplies each function of ξ.

        A second stage with uncertain costs is linear in ξ once its decisions are chosen, and they
        may be chosen before ξ is, by the minimax theorem. So they become multipliers.
        """
        form = self.at_sample.decisions.form
        parts: dict[Monomial, list[Linear]] = {}
        for active, scale in loss.grouped(UNCERTAIN).items():
            found = applied(active[0], CostRecourse) if roles_of(active) == MIXED else None
            if found is None:
                parts.setdefault(active, []).append(form(scale))
                continue
            stage, arguments = found[0].stage, found[1]
            rhs = [form(scale * side) for side in arguments[len(stage.symbols) :]]
            for cost, y in zip(arguments, stage.decisions(site, rhs), strict=False):
                for monomial, coefficient in cost.terms.items():
                    parts.setdefault(monomial, []).append(coefficient * y)
        return {monomial: Linear.sum(forms) for monomial, forms in parts.items()}

    def _support(self, coordinates: Iterable[int]) -> tuple[list[Condition], list[Condition]]:
        """The bounds and the other conditions that restrain these coordinates."""
        reached, conditions = self.space.support.around(coordinates)
        return [bound for j in reached for bound in self._bounds(j)], conditions

    def _concave(self, site: Site, piece: ConcavePiece) -> Supremum:
        support, is_affine = self.space.support, piece.loss.is_affine(UNCERTAIN)
        is_free = is_affine and not piece.domain and not self.options.support
        bounds, conditions = ([], []) if is_free else self._support(self._movable(piece))
        is_shared = self.options.compact and self._can_share(piece, bounds, conditions)
        site = site.within(None) if is_shared else site

        above = majorant(
            site, self._weights(site, piece.loss), piece.domain, [*bounds, *conditions]
        )
        datum, scope = site.builder.datum, self.at_sample.site.scope
        at_sample = Linear.sum(z.times(datum(scope, (v,))) for v, z in above.slope.items())
        slope = {support.coordinates[variable]: z for variable, z in above.slope.items()}

        gain, slope_rows = self.transport.gain(site, slope)
        form = Linear.sum([above.intercept, at_sample, gain])
        is_level, limits = not piece.loss.roles & UNCERTAIN, (*bounds, *conditions)
        return Supremum(form, is_shared, (*slope_rows,), is_affine, is_level, limits, piece.domain)

    def _movable(self, piece: ConcavePiece) -> tuple[int, ...]:
        """The coordinates that a worst case may want to move."""
        parts = [piece.loss, *(condition.slack for condition in piece.domain)]
        used = tuple(j for part in parts for j in self.space.support.coordinates_in(part))
        is_enough = self.options.compact and (self.space.norm.is_absolute or not used)
        return used if is_enough else self.summand.coordinates

    def _bounds(self, coordinate: int) -> list[Condition]:
        variable = self.space.support.variables[coordinate]
        low, high = self.space.support.region.limits(variable)
        sides = [(edge, sign) for edge, sign in ((low, 1.0), (high, -1.0)) if math.isfinite(edge)]
        slacks = (Polynomial({(variable,): sign}) - sign * edge for edge, sign in sides)
        return [Condition(slack, source=variable) for slack in slacks]

    def _can_share(
        self, piece: ConcavePiece, bounds: list[Condition], conditions: list[Condition]
    ) -> bool:
        """Whether the same multipliers are optimal for every sample.

        Without a support, an affine piece fixes the slope. On a box, under a weighted 1-norm and
        order 1, a bound's multiplier is the amount by which the slope exceeds the price.
        """
        if conditions or piece.domain or not piece.loss.is_affine(UNCERTAIN):
            return False
        norm = self.space.norm
        places = (self.space.support.coordinates[bound.source] for bound in bounds)
        blocks = (norm.blocks[norm.block_of[j]] for j in places)
        is_separable = norm.is_absolute and all(len(block.coordinates) == 1 for block in blocks)
        return not bounds or (self.space.order == 1 and is_separable)

    def _exit(self, site: Site, piece: ExitPiece) -> Supremum:
        """The piece's value, less the price of the shortest way to it."""
        ((monomial, _),) = piece.exit.cost.terms.items()
        cost = site.builder.datum(self.at_sample.site.scope, monomial)
        if self.space.order < math.inf:
            return Supremum(piece.loss.constant - self.transport.price.times(cost))
        price = site.variable("piece_multiplier", lower=0.0)
        reach = 1 - _OPEN_MARGIN if piece.exit.condition.is_strict else 1 + _OPEN_MARGIN
        allowance = reach * price.times(self.transport.budget)
        return Supremum(piece.loss.constant + allowance - price.times(cost))

    def _square(self, site: Site, piece: SquarePiece) -> Supremum:
        """With root r and slope a, the supremum is r² / (1 − μ) for any μ ≥ ‖a‖∗² / λ."""
        once = site.within(None).about(piece.root.to_sympy() ** 2)
        decisions = self.at_sample.decisions
        slope = {j: decisions.form(entry) for j, entry in self.space.slope(piece.root).items()}
        steepness, share = once.variable("steepness", ()), once.variable("share", ())
        bound_dual_norm(once, self.space.norm, slope, steepness)
        once.cone(ROTATED, [share, self.transport.price, steepness])
        square = site.variable("square", ())
        root = self.at_sample.form(piece.root)
        site.about(once.source).cone(ROTATED, [square, 1.0 - share, root])
        definition = Definition(square.column, QuadraticOverLinear(), (1.0 - share, root))
        self.at_sample.definitions.append(definition)
        return Supremum(square + decisions.form(piece.rest))
