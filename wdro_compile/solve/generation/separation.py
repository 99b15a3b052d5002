"""Find the outcomes at which a second stage exceeds what the master program allows for it.

At fixed decisions the piece is  f(ξ) = a·ξ + b + max {θ·(H·ξ + h) : θ dual feasible}.  It is
convex, so under a weighted 1-norm on a box,  f(ξ) − λ·‖ξ − ξ̂‖  is largest where each coordinate
stays at the sample or sits on a bound. Toward an infinite bound, only the slope matters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.atoms.second_stage import feasible_point
from wdro_compile.backends import certified
from wdro_compile.backends.parametric import LinearFamily
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile
from wdro_compile.errors import SolveError

_CLIMBS = 6
# These programs are tiny, and the climb has usually found their optimum already.
_MILP_OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True, eq=False)
class Separation:
    """One piece at fixed decisions and a fixed price.

    Attributes:
        technology: H, followed by h as a last column.
        affine: a, followed by b.
        prices: What a unit move costs in each coordinate.
    """

    family: LinearFamily
    costs: Floats
    technology: Floats
    affine: Floats
    lower: Floats
    upper: Floats
    prices: Floats

    def multipliers(self, points: Floats, is_direction: bool = False) -> tuple[Floats, Floats]:
        """f and the optimal θ at each point, or f's slope along each direction.

        Where the second stage is infeasible the value is +∞, and θ is a ray that proves it.
        """
        extended = np.column_stack([points, np.full(len(points), 0.0 if is_direction else 1.0)])
        rhs = extended @ self.technology.T
        values, multipliers = self.family.dual.solve(-rhs, -self.costs[None])
        infeasible = np.isinf(values)
        if infeasible.any():
            cone, sides = self._cone(0.0, 0.0)
            rays = cone.solve(np.pad(-rhs[infeasible], [(0, 0), (0, 1)]), sides[None])[1]
            multipliers[infeasible] = rays[:, :-1]
        return extended @ self.affine - values, multipliers

    def climb(self, samples: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """From each start, alternate between the best θ and the best corner for that θ.

        Returns the values of  f − transport  that were reached, and their θ.
        """
        points, values = starts.copy(), np.zeros(len(starts))
        multipliers = np.zeros((len(starts), len(self.technology)))
        moving = np.arange(len(starts))
        for _ in range(_CLIMBS):
            found, multipliers[moving] = self.multipliers(points[moving])
            values[moving] = found - np.abs(points[moving] - samples[moving]) @ self.prices
            corners = self.best_corners(samples[moving], multipliers[moving])
            is_better = np.isfinite(found) & (corners != points[moving]).any(axis=1)
            points[moving] = corners
            moving = moving[is_better]
            if not moving.size:
                break
        return values, multipliers

    def best_corners(self, samples: Floats, multipliers: Floats) -> Floats:
        slopes = multipliers @ self.technology[:, :-1] + self.affine[:-1]
        corners = np.where((slopes > self.prices) & np.isfinite(self.upper), self.upper, samples)
        return np.where((-slopes > self.prices) & np.isfinite(self.lower), self.lower, corners)

    def worst_corner(
        self, sample: Floats, allowed: float, settings: Settings
    ) -> tuple[float, Floats] | None:
        """A proved bound on how far  f − transport  exceeds `allowed`, and where it does.

        One MILP decides for each finite bound whether to move there. Returns None if time runs out.
        """
        site, search = Site(Builder()), self._search
        sides = [Linear.of(side) for side in search.sides]
        point = feasible_point(site, search.family, sides, "dual")

        def form(coefficients: Floats) -> Linear:
            used = np.flatnonzero(coefficients)
            return Linear.sum(float(coefficients[j]) * point[j] for j in used)

        extended, edges = np.r_[sample, 1.0], np.r_[self.upper, self.lower]
        excess = [form(np.r_[self.technology @ extended, self.affine @ extended - allowed])]
        rooms = np.abs(edges - np.r_[sample, sample])
        moves = np.flatnonzero(np.isfinite(rooms) & (rooms > 0) & (search.highs > 0))
        for move in moves:
            is_taken = site.variable(lower=0.0, upper=1.0, integer=True)
            gain = site.variable(lower=0.0)
            shortfall = max(-float(search.lows[move]), 0.0) * (1.0 - is_taken)
            site.nonnegative(float(search.highs[move]) * is_taken - gain)
            site.nonnegative(form(search.gains[move]) + shortfall - gain)
            excess.append(float(rooms[move]) * gain)
        program = tile(site.builder.finish(Linear.sum(excess), maximize=True)).program
        solution = certified.solve(program, replace(settings, solver=None, options=_MILP_OPTIONS))
        if solution.status == "limit":
            return None
        if solution.values is None or solution.objective is None:
            raise SolveError(
                f"the search for the second stage's worst outcome is {solution.status}."
            )
        taken = moves[search.gains[moves] @ solution.values[: len(point)] > 0]
        corner = sample.copy()
        corner[taken % len(sample)] = edges[taken]
        return max(solution.objective, solution.bound or 0.0, 0.0), corner

    @cached_property
    def _search(self) -> _DualSlice:
        slopes = np.column_stack([self.technology[:, :-1].T, self.affine[:-1]])
        gains = np.vstack([slopes, -slopes])
        gains[:, -1] -= np.r_[self.prices, self.prices]
        is_open = np.isinf(np.r_[self.upper, self.lower])
        # Where a gain has no bound, search a bounded slice of the cone of (t·θ, t). It holds every
        # vertex, scaled down, and every ray.
        for family, sides in (self._cone(1.0, 1.0, is_boxed=False), self._cone(0.0, 1.0)):
            ends = family.solve(np.vstack([gains, -gains]), sides[None])[0]
            lows, highs = ends[: len(gains)], -ends[len(gains) :]
            if np.isfinite(highs - lows)[~is_open & (highs > 0)].all():
                break
        return _DualSlice(family, sides, gains, lows, highs)

    def _cone(
        self, least: float, most: float, is_boxed: bool = True
    ) -> tuple[LinearFamily, Floats]:
        """The (θ, t) with θ feasible for the costs times t, and t between two numbers."""
        dual, size = self.family.dual, len(self.technology)
        limits = np.eye(size + 1)[slice(None) if is_boxed else slice(-1, None)]
        entries = np.abs(self.family.matrix)
        ratios = np.divide(np.abs(self.costs), entries, out=0 * entries, where=entries > 0)
        reach = ratios.max(axis=1, initial=0.0)
        reach = np.where(reach > 0, reach, reach.max() or 1.0)[: len(limits) - 1]
        family = LinearFamily(
            np.vstack([np.column_stack([dual.matrix, self.costs]), limits, -limits]),
            np.r_[dual.is_equality, np.zeros(2 * len(limits), bool)],
            np.r_[dual.is_nonnegative, True],
        )
        return family, np.r_[0 * self.costs, -reach, least, -reach, -most]


@dataclass(frozen=True, eq=False)
class _DualSlice:
    """Where (θ, t) ranges, and for each move up or down the gain per unit, with its range."""

    family: LinearFamily
    sides: Floats
    gains: Floats
    lows: Floats
    highs: Floats
