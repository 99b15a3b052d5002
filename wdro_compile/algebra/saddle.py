"""Functions that are concave in some arguments and convex in the others."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from wdro_compile.algebra.atom import CONCAVE, CONVEX, Atom
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial
from wdro_compile.conic.linear import CONSTANT, Linear
from wdro_compile.conic.template import Site

Argument = TypeVar("Argument")


class Tangent(NamedTuple):
    """An affine function of the uncertain arguments. Each slope is a column of its own."""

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
    def tangent(self, site: Site, decided: Sequence[Linear]) -> Tangent:
        """Add the tangents: those above f if w is uncertain, and those below it if z is."""

    def at_sample(self, arguments: Sequence[Polynomial]) -> Polynomial | None:
        """A spelling with fewer cones, for where the uncertain arguments are data."""
        return None

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        """The graph in the decided arguments, where the others are data."""
        data, decided = self.by_role(arguments)
        assert all(column == CONSTANT for form in data for column, _ in form.terms)
        intercept, slopes = self.tangent(site, decided)
        pairs = zip(data, slopes, strict=True)
        terms = {(y.column, datum): c for form, y in pairs for (_, datum), c in form.terms.items()}
        site.nonnegative(self.curvature_in(DECISION) * (result - intercept - Linear(terms)))
