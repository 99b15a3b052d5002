"""A convex piece in a ball of order 1, where the support does not bind (Theorem 6.3)."""

import math
from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.piece import Context, Description, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample import SamplePiece


@dataclass(frozen=True, eq=False)
class Steepness:
    """A rate of growth, as a convex function of the decisions.

    Attributes:
        ray: A move of norm 1 that grows at this rate, where the rate is a number.
        bound: One that needs no semidefinite cone, if the rate does.
    """

    rate: Polynomial
    ray: Floats | None = None
    bound: Polynomial | None = None


@dataclass(frozen=True, eq=False)
class LipschitzPiece(SamplePiece):
    """Its supremum is at the sample if the price is at least its modulus, and else infinite.

    Attributes:
        steepness: The largest of these is its Lipschitz modulus.
        caveat: Why the result is only an upper bound, if it is.
    """

    steepness: tuple[Steepness, ...] = ()
    caveat: str | None = None

    is_steepest_far_out = True

    def supremum(self, site: Site, context: Context) -> Supremum:
        for steepness in self.steepness:
            if steepness.rate.constant == math.inf:  # a second stage is infeasible far out
                site.nonnegative(Linear.of(-1.0), "lipschitz")
                continue
            rate = context.at_sample.decisions.form(steepness.rate)
            site.nonnegative(context.price - rate, "lipschitz")
        return super().supremum(site, context)

    def closed_form(self, placement: Placement) -> tuple[None, list[Floats]]:
        rays = (s.ray for s in self.steepness if placement.meets_price(s.rate.constant))
        return None, [ray[placement.coordinates] for ray in rays if ray is not None]

    def steepest_directions(self, placement: Placement, radius: float) -> list[Floats]:
        """A norm can be steepest in infinitely many directions, and straight along its gradient."""
        norm, points = placement.space.norm.on(tuple(placement.coordinates)), placement.points
        here = placement.starts + placement.steps
        widths = 1e-6 * (np.abs(here).mean(axis=0) + radius / norm(np.eye(here.shape[1])))
        rises = [
            points(here + shift).value(self.loss) - points(here - shift).value(self.loss)
            for shift in np.diag(widths)
        ]
        gradients = np.transpose(rises) / (2 * widths)
        return [norm.steepest(gradients[row]) for row in np.argsort(-norm.dual(gradients))[:3]]

    def caveats(self, samples: Samples) -> list[str]:
        return [self.caveat] if self.caveat else []

    def description(self) -> Description:
        return Description(
            "convex",
            r"For a convex piece with the Lipschitz modulus $#$, this follows from $# \le #$ "
            r"and $\ell_k(\hat\xi_i) \le #$ (Theorem 6.3). The converse holds where the "
            "loss rises only in directions that the support leaves open, and the modulus is the "
            "least one.",
            ("L_k", "L_k", "lambda", "s_i"),
            modulus=(*dict.fromkeys(s.rate for s in self.steepness if s.rate),)
            or (Polynomial({}),),
        )
