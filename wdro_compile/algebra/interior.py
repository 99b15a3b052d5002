"""Whether conditions, some of them strict, can hold in a region."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import DECISION, Monomial, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.tolerances import CANCELLATION

_DEPTH = Variable(sp.Dummy("depth"), DECISION)


def inner_point(region: Region, conditions: Sequence[Condition]) -> Mapping[Monomial, float] | None:
    """A point of the region where all conditions hold, the strict ones strictly, if any."""
    strict = [condition for condition in conditions if condition.is_strict]
    closed = region.restricted(condition for condition in conditions if not condition.is_strict)
    if not strict:
        found = closed.least(Polynomial({}))
        return None if found.value == math.inf else found.point

    # Depth is a distance, capped at the size of the numbers around so that it has their units.
    depth = Polynomial.of(_DEPTH)
    slacks = [c.slack * (1 / _steepness(c.slack)) for c in strict]
    edges = [abs(slack.constant) for slack in slacks]
    if not any(edges):
        ranges = (closed.range(Polynomial.of(v)) for slack in slacks for v in slack.variables())
        edges = [abs(end) for ends in ranges for end in ends]
    cap = max((edge for edge in edges if edge < math.inf), default=0.0) or 1.0
    deep = [replace(c, slack=slack - depth) for c, slack in zip(strict, slacks, strict=True)]
    found = closed.restricted([*deep, Condition(cap - depth)]).least(depth * (-1 / cap))
    if not -found.value * cap > CANCELLATION * min(_size(slack, found.point) for slack in slacks):
        return None
    return found.point


def _steepness(slack: Polynomial) -> float:
    return max(map(abs, slack.varying.terms.values()), default=1.0)


def _size(slack: Polynomial, point: Mapping[Monomial, float]) -> float:
    return abs(slack.constant) + sum(abs(c * point.get(m, 0.0)) for m, c in slack.terms.items())
