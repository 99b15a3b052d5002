"""The shortest way out of a curved convex set, which its least probability depends on.

That is no convex problem, but in two cases few directions can be the best. A polyhedral ball lies
in a convex set when its vertices do. And for an ellipsoid under the 2-norm, the direction solves
a secular equation, as in trust-region methods.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from wdro_compile.algebra.atom import applied
from wdro_compile.algebra.centre import Centre
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Polynomial, Variable
from wdro_compile.analysis.lipschitz import unit_vertices
from wdro_compile.arrays import Flags, Floats
from wdro_compile.atoms.norm import PNorm
from wdro_compile.atoms.quadratic import SumOfSquares, about_centre
from wdro_compile.data.chunks import Chunk
from wdro_compile.tolerances import ROUNDING
from wdro_compile.transport.distance import Distance

_FARTHEST_BITS = 200  # lengths are sought between 2 to the minus this and 2 to this
_HALVINGS = 62
_CLEAR = 2 * ROUNDING  # of the condition's terms, so that an exit is outside however it is rounded


class Exit(Distance):
    """The cost of the cheapest move to where `condition` holds. Its slack is convex.

    The support is not taken into account. `is_blocked` tells whether that matters.
    """

    @property
    def condition(self) -> Condition:
        return self.conditions[0]

    @property
    def is_known(self) -> bool:
        """Whether this is one of the cases that can be solved."""
        vertices = unit_vertices(self.condition.slack, self.space)
        return vertices is not None or self._ellipsoid() is not None

    def steps(self, samples: Floats) -> Floats:
        best, shortest = np.zeros(samples.shape), np.where(self._holds(samples), 0.0, np.inf)
        for directions in self._directions(samples):
            lengths = self._lengths(samples, directions)
            is_shorter = lengths < shortest
            best[is_shorter] = (lengths[:, None] * directions)[is_shorter]
            shortest = np.minimum(shortest, lengths)
        return best

    def is_blocked(self, chunk: Chunk) -> bool:
        support, samples = self.space.support, chunk.weighted().values
        if support.is_whole_space:
            return False
        ends = samples + self.steps(samples)
        points = Points.rows(support.variables, ends)
        is_within = all(condition.holds(points).all() for condition in support.region.conditions)
        return not (is_within and (ends >= support.lower).all() and (ends <= support.upper).all())

    def _holds(self, table: Floats) -> Flags:
        return self.condition.holds(Points.rows(self.space.support.variables, table))

    def _lengths(self, samples: Floats, directions: Floats) -> Floats:
        """How far each ray goes before the condition holds. A ray leaves a convex set only once."""
        clear = Condition(self.condition.slack, is_strict=True)
        low, high = np.full((2, len(samples)), [[-_FARTHEST_BITS], [_FARTHEST_BITS]], float)
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                ends = samples + np.exp2(middle)[:, None] * directions
                is_out = clear.holds(Points.rows(self.space.support.variables, ends), _CLEAR)
                low, high = np.where(is_out, low, middle), np.where(is_out, middle, high)
        return np.asarray(np.exp2(high))

    def _directions(self, samples: Floats) -> Iterator[Floats]:
        """Moves of norm 1, one per sample, among which is the direction of each shortest way."""
        found = self._ellipsoid()
        if found is None:
            for vertex in unit_vertices(self.condition.slack, self.space) or ():
                yield np.broadcast_to(vertex, samples.shape)
            return
        # In the norm's own coordinates, on the axes, the slack is Σ bend·δ² + 2·slope·δ − depth.
        variables, norm = self.space.support.variables, self.space.norm
        ellipsoid, centre = found
        samples = samples - np.array([centre.point.get(variable, 0.0) for variable in variables])
        curvature, linear = _coefficients(ellipsoid, variables)
        basis = norm.unscaled(np.eye(len(variables)))
        bends, axes = np.linalg.eigh(basis @ curvature @ basis.T)
        slopes = (samples @ curvature + linear / 2) @ basis.T @ axes
        depth = np.maximum(-Points.rows(variables, samples).value(ellipsoid), 0.0)
        # A sample on the steepest axis's plane of symmetry must be moved to one side.
        least = 1e-9 * np.sqrt(depth * bends[-1]) + np.finfo(float).tiny
        slopes[:, -1] = np.where(np.abs(slopes[:, -1]) < least, least, slopes[:, -1])
        low, high = np.full((2, len(samples)), [[-60], [60]], float)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            steps = slopes / (bends[-1] - bends + bends[-1] * np.exp2(middle)[:, None])
            is_out = (bends * steps**2 + 2 * slopes * steps).sum(axis=1) > depth
            low, high = np.where(is_out, middle, low), np.where(is_out, high, middle)
        moves = steps / np.abs(steps).max(axis=1, keepdims=True) @ axes.T @ basis
        yield moves / norm(moves)[:, None]

    def _ellipsoid(self) -> tuple[Polynomial, Centre] | None:
        """The slack as a quadratic about its centre, if it can be one and the cost is a 2-norm."""
        slack, blocks = self.condition.slack, self.space.norm.blocks
        if len(blocks) > 1 or blocks[0].p != 2:
            return None
        scale, factor = slack.varying.single() or (0.0, None)
        if factor and (found := applied(factor, PNorm)) and found[0].p == 2:
            slack = SumOfSquares().of(found[1]) - min(slack.constant / scale, 0.0) ** 2
        quadratic, centre = about_centre(slack)
        is_quadratic = all(
            len(m) <= 2 and all(isinstance(f, Variable) for f in m) for m in quadratic.terms
        )
        return (quadratic, centre) if is_quadratic else None


def _coefficients(quadratic: Polynomial, variables: Sequence[Variable]) -> tuple[Floats, Floats]:
    """The symmetric Q and the c of  ξᵀ·Q·ξ + c·ξ + constant."""
    places: dict[object, int] = {variable: place for place, variable in enumerate(variables)}
    matrix, linear = np.zeros((len(variables),) * 2), np.zeros(len(variables))
    for monomial, coefficient in quadratic.varying.terms.items():
        target = matrix if len(monomial) == 2 else linear
        target[tuple(places[factor] for factor in monomial)] += coefficient
    return (matrix + matrix.T) / 2, linear
