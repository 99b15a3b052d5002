"""Check decisions against their chance constraints directly, without binaries or big-M values."""

from collections.abc import Mapping

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable
from wdro_compile.analysis.big_m import typical_safety
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.half_spaces import HalfSpace
from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats
from wdro_compile.errors import SolveError
from wdro_compile.solve.outcome import Outcome
from wdro_compile.tolerances import tolerance

_VANISHED = 1e-9  # of a relation's typical size
_TOLERANCE = 1e-6  # of a relation's terms, and of the probability


def check_chances(model: Model, outcome: Outcome) -> None:
    for chance in model.chances.values():
        if not outcome.decisions or not chance.half_spaces:
            continue
        samples = chance.samples
        points = Points.rows(chance.space.support.variables, samples.values[samples.weighted_rows])
        found = [_distances(half, chance, points, outcome.decisions) for half in chance.half_spaces]
        risk = _worst_probability(np.min(found, axis=0), samples.positive_weights, chance.radius)
        if risk > chance.alpha + _TOLERANCE:
            raise SolveError(
                f"the solver's decisions are unsafe with a probability of {risk:.6g}.",
                where=chance.term,
                because="the big-M values of the constraint are too large beside its other numbers",
                remedy="tighten the decisions' bounds, or clip samples that lie very far out",
            )


def _distances(
    half: HalfSpace, chance: Chance, points: Points, decisions: Mapping[Variable, float]
) -> Floats:
    """From each sample to the half-space, with the solver's tolerance in the sample's favour."""
    held = half.safety.variables(DECISION)
    safety = half.safety.substituted({v: Polynomial.of(decisions[v]) for v in held})
    slope = np.zeros((1, len(chance.space.support.variables)))
    for coordinate, entry in chance.space.slope(safety).items():
        slope[0, coordinate] = entry.constant
    typical = typical_safety(half.safety, points, chance.space.decisions)
    levels, steepness = points.value(safety), float(chance.space.norm.dual(slope)[0])
    is_zero = np.abs(levels).max() + chance.radius * steepness <= _VANISHED * typical
    if is_zero and half.is_closed and chance.radius and half.at_quantile is None:
        # Such a point is at best a limit of safe ones, and a closed program cannot leave it out.
        raise SolveError(
            "the best decisions make a chance constraint's relation vanish, so that it always "
            "counts as unsafe.",
            where=chance.term,
            because="both of its sides are zero there, whatever the outcome",
            remedy="let equality count as safe, or keep those decisions away from zero",
        )
    size = (steepness and np.median(points.size(safety))) or typical
    levels += tolerance(_TOLERANCE, size, np.ptp(levels))
    return levels / steepness if steepness else np.where(levels >= 0, np.inf, 0.0)


def _worst_probability(distances: Floats, weights: Floats, radius: float) -> float:
    """Move the nearest samples first, until the budget is spent."""
    order = np.argsort(distances)
    distances, weights = np.maximum(distances[order], 0.0), weights[order]
    reachable = np.isfinite(distances)
    costs, masses = np.cumsum((distances * weights)[reachable]), np.cumsum(weights[reachable])
    return float(np.interp(radius, np.r_[0.0, costs], np.r_[0.0, masses]))
