"""The square of an affine function of ξ, in a ball of order 2."""

from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.atoms.quadratic_over_linear import QuadraticOverLinear
from wdro_compile.conic.cones import ROTATED
from wdro_compile.conic.template import Site
from wdro_compile.pieces.piece import Context, Description, Piece, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample_graph import Definition
from wdro_compile.transport.cost import bound_dual_norm


@dataclass(frozen=True, eq=False)
class SquarePiece(Piece):
    """root² + rest, with the rest free of ξ. Below, the root is r and its slope is a."""

    root: Polynomial
    rest: Polynomial

    def supremum(self, site: Site, context: Context) -> Supremum:
        """It is r² / (1 − μ) for any μ ≥ ‖a‖∗² / λ."""
        space, at_sample, decisions = context.space, context.at_sample, context.at_sample.decisions
        once = site.once().about(self.loss)
        slope = {j: decisions.form(entry) for j, entry in space.slope(self.root).items()}
        steepness, mu = once.variable("steepness", ()), once.variable("share", ())
        bound_dual_norm(once, space.norm, slope, steepness)
        once.cone(ROTATED, [mu, context.price, steepness])
        square = site.variable("square", ())
        arguments = 1.0 - mu, at_sample.form(self.root)
        site.about(once.source).cone(ROTATED, [square, *arguments])
        at_sample.definitions.append(Definition(square.column, QuadraticOverLinear(), arguments))
        return Supremum(square + decisions.form(self.rest))

    def closed_form(self, placement: Placement) -> tuple[Floats, list[Floats]]:
        """The step has the length r·μ / (1 − μ) / ‖a‖∗, with μ = ‖a‖∗² / λ."""
        norm, entries = placement.space.norm, placement.space.slope(self.root)
        slope = np.array(
            [entries[j].constant if j in entries else 0.0 for j in placement.coordinates]
        )
        rate, direction = float(norm.dual(slope[None])[0]), norm.steepest(slope)
        mu = min(rate**2 / placement.price, 1 - 1e-12)
        roots = placement.points(placement.starts).value(self.root)
        escapes = placement.meets_price(rate**2) and not roots.any()
        return np.outer(roots * mu / (1 - mu) / rate, direction), [direction, -direction] * escapes

    def description(self) -> Description:
        return Description(
            "a square",
            r"For the square of an affine function with slope $#$, the supremum is the square "
            r"at the sample divided by $1 - #$, where $# = \|#\|_*^2 / #$ is at most 1.",
            ("z", "mu", "mu", "z", "lambda"),
            "(#)^2 + (#)" if self.rest else "",
            (self.root, self.rest),
        )
