"""The square of an affine function of ξ, or of its positive part, in a ball of order 2."""

from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.polynomial import FIXED, Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import maximum
from wdro_compile.atoms.quadratic_over_linear import QuadraticOverLinear
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.template import Site
from wdro_compile.language.norms import Norm
from wdro_compile.pieces.piece import Context, Description, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample_graph import Definition
from wdro_compile.pieces.unconfined import UnconfinedPiece
from wdro_compile.transport.cost import bound_dual_norm

_NUDGE = 1e-4  # of a slope, by which a solver's decisions may miss a tie
_SAME_WAY = 1e-2


@dataclass(frozen=True, eq=False)
class SquarePiece(UnconfinedPiece):
    """root² + rest, with the rest free of ξ. Below, the root is r and its slope is a.

    Attributes:
        is_one_sided: Only the positive part of the root counts.
    """

    root: Polynomial
    rest: Polynomial
    is_one_sided: bool = False

    @property
    def _base(self) -> Polynomial:
        return maximum([Polynomial({}), self.root]) if self.is_one_sided else self.root

    def supremum(self, site: Site, context: Context) -> Supremum:
        """It is r² / (1 − μ) for any μ ≥ ‖a‖∗² / λ."""
        space, at_sample, decisions = context.space, context.at_sample, context.at_sample.decisions
        once = site.once().about(self.loss)
        slope = {j: decisions.form(entry) for j, entry in space.slope(self.root).items()}
        steepness, mu = once.variable("steepness", ()), once.variable("share", ())
        bound_dual_norm(once, space.norm, slope, steepness)
        once.cone(ROTATED, [mu, context.price, steepness])
        square = site.variable("square", ())
        arguments = 1.0 - mu, at_sample.form(self._base)
        site.about(once.source).cone(ROTATED, [square, *arguments])
        at_sample.definitions.append(Definition(square.column, QuadraticOverLinear(), arguments))
        return Supremum(square + decisions.form(self.rest))

    def closed_form(self, placement: Placement) -> tuple[Floats, list[Floats]]:
        norm, (slope, lengths) = placement.space.norm, self._slope_and_lengths(placement)
        rate, direction = float(norm.dual(slope[None])[0]), norm.steepest(slope)
        escapes = placement.meets_price(rate**2) and not lengths.any()
        ways = [direction] if self.is_one_sided else [direction, -direction]
        return np.outer(lengths, direction), ways * escapes

    def worst_steps(self, placement: Placement) -> tuple[Floats, Floats]:
        norm, (slope, lengths) = placement.space.norm, self._slope_and_lengths(placement)
        steps = np.outer(lengths, norm.steepest(slope))
        has_data = any(a.roles & FIXED for a in placement.space.slope(self.root).values())
        if has_data or placement.meets_price(float(norm.dual(slope[None])[0]) ** 2):
            return 0 * steps, np.full(len(steps), np.inf)
        return (steps, 0 * lengths) if _has_one_steepest(slope, norm) else (0 * steps, abs(lengths))

    def _slope_and_lengths(self, placement: Placement) -> tuple[Floats, Floats]:
        """A step has the length r·μ / (1 − μ) / ‖a‖∗, with μ = ‖a‖∗² / λ."""
        entries, zero = placement.space.slope(self.root), Polynomial({})
        slope = np.array([placement.number(entries.get(j, zero)) for j in placement.coordinates])
        rate = float(placement.space.norm.dual(slope[None])[0])
        gap = max(placement.price - rate**2, 1e-12 * placement.price)
        return slope, placement.points(placement.starts).value(self._base) * rate / gap

    def description(self) -> Description:
        kind = "square of a positive part" if self.is_one_sided else "square"
        return Description(
            f"a {kind}",
            rf"For the {kind} of an affine function with slope $#$, the supremum is the square "
            r"at the sample divided by $1 - #$, where $# = \|#\|_*^2 / #$ is at most 1.",
            ("z", "mu", "mu", "z", "lambda"),
            "(#)^2 + (#)" if self.rest else "",
            (self._base, self.rest),
        )


def _has_one_steepest(slope: Floats, norm: Norm) -> bool:
    axes = np.eye(len(slope))
    nudges = axes * (_NUDGE * norm.dual(slope[None]) / norm.dual(axes))
    ways = np.array([norm.steepest(near) for near in [*(slope + nudges), *(slope - nudges)]])
    return bool(slope.any() and norm(ways - norm.steepest(slope)).max() < _SAME_WAY)
