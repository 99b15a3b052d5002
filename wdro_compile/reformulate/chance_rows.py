"""A chance constraint as mixed-integer rows (Chen, Kuhn and Wiesemann).

With dᵢ the distance from sample i to the unsafe set, the constraint holds exactly when some t and
r ≥ 0 satisfy  α·t ≥ radius + Σ wᵢ·rᵢ  and  dᵢ ≥ t − rᵢ.  The distance is the positive part of the
least safety, and a binary per sample marks those that are given up. Where the slopes depend on
decisions, all of this is multiplied by the dual norm that they share (Xie).

With fixed slopes no bound on a decision is needed. If every dᵢ is at least radius / α, that is a
feasible t. Otherwise the α-quantile of the distances is one, and it exceeds the least of them by no
more than the largest deficit. With equal weights, α·t − Σ wᵢ·rᵢ rises at a known rate up to that
quantile, which gives a second bound.
"""

from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import UNCERTAIN
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.half_spaces import HalfSpace
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.transport.cost import bound_dual_norm


@dataclass(frozen=True)
class Deficit:
    """The source of a datum: each sample's big-M, or with `is_void` +∞ where it needs no row."""

    half_space: HalfSpace
    is_void: bool = False

    def values(self) -> Floats:
        deficits = self.half_space.deficits
        return np.where(deficits > 0, 0.0, np.inf) if self.is_void else deficits


def add_chance(site: Site, scope: int, chance: Chance, decisions: Graph) -> range:
    """Add the constraint, and return the positions of its linear rows."""
    builder, each = site.builder, site.within(scope)
    radius, steepness = builder.datum(None, chance.term), Linear.of(1.0)
    if chance.radius and not chance.has_fixed_slopes:
        steepness = site.variable("steepness", ())
        slope = chance.space.slope(chance.half_spaces[0].safety)
        forms = {j: decisions.form(entry) for j, entry in slope.items()}
        bound_dual_norm(site, chance.space.norm, forms, steepness)
    at_sample = SampleGraph(each, decisions)
    safeties = [at_sample.form(half.safety) for half in chance.half_spaces]

    first = len(builder.constraints)
    if not chance.half_spaces:
        site.nonnegative(Linear.of(chance.alpha), "sample_quota", ())
        return range(first, first + 1)
    given_up = each.variable("given_up", (), lower=0.0, upper=1.0, integer=True)
    site.nonnegative(chance.spare - given_up.mean(), "sample_quota", ())
    level = counted = Linear({})
    if chance.radius:
        level = site.variable("distance_level", (), lower=0.0)
        shortfall = each.variable("shortfall", (), lower=0.0)
        counted, kept = level - shortfall, 1.0 - given_up
        needed = shortfall.mean() + steepness.times(radius)
        site.nonnegative(chance.alpha * level - needed, "budget", ())
        most = chance.reach * kept + chance.reach_per_radius * kept.times(radius)
        each.nonnegative(most - counted, "no_distance", ())
    for number, (half, safety) in enumerate(zip(chance.half_spaces, safeties, strict=True)):
        row = safety + given_up.times(builder.datum(scope, Deficit(half))) - counted
        if half.at_quantile is not None:
            moves = half.safety.roles & UNCERTAIN
            clearance = decisions.form(half.at_quantile) - (level if moves else 0.0)
            site.nonnegative(clearance, "quantile", (number,))
            row += Linear.of(1.0).times(builder.datum(scope, Deficit(half, is_void=True)))
        each.nonnegative(row, "distance", (number,))
    return range(first, len(builder.constraints))
