"""Functions that are concave in some arguments and convex in the others."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from wdro_compile.algebra.atom import CONCAVE, CONVEX, Atom
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.conic.linear import CONSTANT, Linear
from wdro_compile.conic.template import Site

Argument = TypeVar("Argument")


class Tangent(NamedTuple):
    """An affine function of w or of z. Each slope is a column of its own."""

    intercept: Linear
    slopes: list[Linear]


@dataclass(frozen=True)
class Saddle(Atom):
    """f(w, z), concave in w and convex in z. One of the two is uncertain, and the other decided.

    Such a function is the best of its tangents in the uncertain arguments, and those form a convex
    set jointly with the decided ones. By the minimax theorem the tangent can be chosen before the
    worst outcome is, so it becomes a multiplier of each sample.

    Attributes:
        convex_role: What z depends on.
    """

    convex_role: int

    @property
    @abstractmethod
    def rule(self) -> str:
        """Its tangents, for `explain()`: a clause with LaTeX between dollar signs."""

    @property
    def curvature(self) -> int:
        return self.curvature_in(UNCERTAIN)

    def curvature_in(self, role: int) -> int:
        return CONVEX if role == self.convex_role else CONCAVE

    def sides(self, arguments: Sequence[Argument]) -> tuple[Sequence[Argument], Sequence[Argument]]:
        """w and z."""
        return arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]

    def by_role(
        self, arguments: Sequence[Argument]
    ) -> tuple[Sequence[Argument], Sequence[Argument]]:
        """The uncertain arguments and the decided ones."""
        w, z = self.sides(arguments)
        return (z, w) if self.convex_role == UNCERTAIN else (w, z)

    @abstractmethod
    def above(self, site: Site, z: Sequence[Linear]) -> Tangent:
        """Add the tangents in w, whose least is f."""

    @abstractmethod
    def below(self, site: Site, w: Sequence[Linear]) -> Tangent:
        """Add the tangents in z, whose largest is f."""

    def tangent(self, site: Site, decided: Sequence[Linear]) -> Tangent:
        """Add the tangents in the uncertain arguments."""
        return (self.below if self.convex_role == UNCERTAIN else self.above)(site, decided)

    def effective(self, arguments: Sequence[Polynomial], region: Region) -> Sequence[Polynomial]:
        """The arguments without those that cannot matter in the region."""
        return arguments

    def at_sample(self, arguments: Sequence[Polynomial]) -> Polynomial | None:
        """A spelling with fewer cones, for where the uncertain arguments are data."""
        return None

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        """The epigraph in z where w is data, and the hypograph in w where z is."""
        w, z = self.sides(arguments)
        is_convex = _is_data(w)
        assert is_convex or _is_data(z)
        intercept, slopes = self.above(site, z) if is_convex else self.below(site, w)
        pairs = zip(w if is_convex else z, slopes, strict=True)
        terms = {(y.column, datum): c for form, y in pairs for (_, datum), c in form.terms.items()}
        excess = result - intercept - Linear(terms)
        site.nonnegative(excess if is_convex else -excess)


def _is_data(forms: Sequence[Linear]) -> bool:
    return all(column == CONSTANT for form in forms for column, _ in form.terms)
