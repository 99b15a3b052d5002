"""Read Σ wⱼ·gⱼ, whose weights w are decided and whose functions g are uncertain, or the reverse."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.polynomial import (
    DECISION,
    MIXED,
    UNCERTAIN,
    Factor,
    Monomial,
    Polynomial,
    roles_of,
)
from wdro_compile.algebra.region import Region
from wdro_compile.algebra.saddle import Saddle
from wdro_compile.atoms.rule import Reading


class WeightedSaddle(Saddle):
    """A function of such a sum."""

    def effective(self, arguments: Sequence[Polynomial], region: Region) -> Sequence[Polynomial]:
        """A weight that the constraints keep at zero would leave its cone without an interior."""
        pairs = zip(*self.sides(arguments), strict=True)
        kept = [(w, z) for w, z in pairs if region.range(w, tight=len(w.terms) > 1) != (0, 0)]
        return [*(w for w, _ in kept), *(z for _, z in kept)] or arguments


class WeightedSum(NamedTuple):
    """`arguments` holds the weights, and then what each function is of, which depends on `role`.

    Attributes:
        doubtful: A weight that may be negative.
    """

    role: int
    arguments: list[Polynomial]
    doubtful: Polynomial | None

    def refused(self, reader: Reading, node: Any) -> Polynomial | None:
        """The function as one without a curvature, unless some other reading may give it one."""
        sign, count = reader.region.sign, len(self.arguments) // 2
        pairs = zip(self.arguments[:count], self.arguments[count:], strict=True)
        is_concave = all(z.is_constant or sign(w) < 0 for w, z in pairs)
        if self.role != DECISION or is_concave or self.doubtful is None or sign(self.doubtful):
            return None
        return reader.unknown(
            node,
            partial("its weight `{}` may be negative".format, self.doubtful),
            "keep every weight nonnegative by the support",
        )


def weighted_sum(
    total: Polynomial, inner: Callable[[Monomial], Polynomial | None], region: Region
) -> WeightedSum | None:
    """None unless `inner` knows every function."""
    for role in (DECISION, UNCERTAIN):
        groups = total.grouped(role)
        if not total.roles & role or any(roles_of(active) & MIXED == MIXED for active in groups):
            continue
        parts = [z for active in groups if (z := inner(active)) is not None]
        if len(parts) == len(groups):
            doubtful = next((w for w in groups.values() if region.sign(w) <= 0), None)
            return WeightedSum(role, [*groups.values(), *parts], doubtful)
    return None


def regathered(
    image: Callable[[Application, Region], Polynomial | None],
    polynomial: Polynomial,
    region: Region,
) -> Polynomial:
    """The polynomial with each function of ξ replaced that has an image."""
    functions = (f for f in polynomial.factors() if isinstance(f, Application))
    images = {f: image(f, region) for f in dict.fromkeys(functions) if f.roles & UNCERTAIN}
    found: dict[Factor, Polynomial] = {f: new for f, new in images.items() if new is not None}
    return polynomial.replaced(lambda f: found.get(f, Polynomial.of(f))) if found else polynomial
