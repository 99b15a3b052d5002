"""Read Σ wⱼ·gⱼ, whose weights w are decided and whose functions g are uncertain, or the reverse."""

from collections.abc import Callable
from typing import NamedTuple

from wdro_compile.algebra.polynomial import (
    DECISION,
    MIXED,
    UNCERTAIN,
    Monomial,
    Polynomial,
    roles_of,
)
from wdro_compile.algebra.region import Region


class WeightedSum(NamedTuple):
    """`arguments` holds the weights, and then what each function is of, which depends on `role`."""

    role: int
    arguments: list[Polynomial]


def weighted_sum(
    total: Polynomial, inner: Callable[[Monomial], Polynomial | None], region: Region
) -> WeightedSum | None:
    """None unless `inner` knows every function, and no weight can be negative."""
    for role in (DECISION, UNCERTAIN):
        groups = total.grouped(role)
        if not total.roles & role or any(roles_of(active) == MIXED for active in groups):
            continue
        parts = [z for active in groups if (z := inner(active)) is not None]
        if len(parts) < len(groups):
            continue
        # A weight that the constraints keep at zero would leave its cone without an interior.
        pairs = [(w, z) for w, z in zip(groups.values(), parts, strict=True) if _counts(w, region)]
        if pairs and all(region.sign(w) > 0 for w, _ in pairs):
            return WeightedSum(role, [*(w for w, _ in pairs), *(z for _, z in pairs)])
    return None


def _counts(weight: Polynomial, region: Region) -> bool:
    return region.range(weight, tight=len(weight.terms) > 1) != (0, 0)
