"""What every kind of piece provides: its rows, its worst-case points and its description."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.transport.cost import SlopeRow
from wdro_compile.transport.space import Space


@dataclass(frozen=True)
class Options:
    """How pieces are written.

    Attributes:
        compact: Share multipliers among samples where that is exact, and leave out the parts of
            the support that cannot matter.
        support: False frees the affine pieces from it, which can only raise their suprema.
        idle_bounds: Keep the bounds of the support that a slope's sign keeps from binding.
    """

    compact: bool = True
    support: bool = True
    idle_bounds: bool = True


@dataclass(frozen=True)
class Context:
    """What the pieces of one summand are written with. `budget` is the datum that holds it."""

    space: Space
    coordinates: tuple[int, ...]
    price: Linear
    budget: int
    at_sample: SampleGraph
    options: Options


@dataclass(frozen=True)
class Supremum:
    """A piece's inner supremum, as a form that the variables added for it can push down to it.

    Attributes:
        is_shared: All samples use the same multipliers.
        is_affine: The piece is affine in ξ where it is finite, so its slope in `form` is its own.
        is_level: It has no slope, as for an event.
        support: The conditions of the support that have multipliers.
        domain: Likewise those outside which the piece is −∞.
        skips_coordinates: Some of the summand's cannot matter, so their support is left out.
        is_constrained: Its columns, or the decisions, must satisfy rows of each sample's own.
    """

    form: Linear
    is_shared: bool = False
    slope_rows: tuple[SlopeRow, ...] = ()
    is_affine: bool = False
    is_level: bool = False
    support: tuple[Condition, ...] = ()
    domain: tuple[Condition, ...] = ()
    skips_coordinates: bool = False
    is_constrained: bool = False


class Description(NamedTuple):
    """A piece as `explain()` tells it.

    Attributes:
        rule: How its supremum is found: prose with LaTeX, and a # for each of `letters`.
        formula: Another spelling of it, in LaTeX with a # for each of `parts`.
        modulus: Its Lipschitz modulus is the largest of these.
    """

    kind: str
    rule: str = ""
    letters: tuple[str, ...] = ()
    formula: str = ""
    parts: tuple[Polynomial, ...] = ()
    modulus: tuple[Polynomial, ...] = ()


@dataclass(frozen=True, eq=False)
class Piece(ABC):
    """A function that is convex in the decisions."""

    loss: Polynomial

    has_conjugate = False  # its rows are those of Theorem 4.2, whose multipliers give its steps
    is_steepest_far_out = False  # so an atom on it may gain less than the price along its rays
    overestimates = False  # its `loss` lies above the declared one

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The piece is −∞ where one of these fails."""
        return ()

    @property
    def is_affine(self) -> bool:
        """Whether mass may move on it, and it is affine in ξ everywhere."""
        return False

    @abstractmethod
    def supremum(self, site: Site, context: Context) -> Supremum:
        """Add the rows for the supremum over ξ of  piece(ξ) − λ·cost(ξ − ξ̂)  at a sample ξ̂."""

    @abstractmethod
    def description(self) -> Description: ...

    def final_steps(self, placement: Placement) -> Floats | None:
        """The steps of its atoms, made to end where it is finite. None leaves them as they are."""
        return None

    def closed_form(self, placement: Placement) -> tuple[Floats | None, list[Floats]]:
        """The steps, and the directions of escape, that the multipliers do not give."""
        return None, []

    def steepest_directions(self, placement: Placement, radius: float) -> list[Floats]:
        """Further directions of escape to try from these atoms."""
        return []

    def narrowed(self, narrow: Callable[[Condition], Condition]) -> Piece:
        """The piece with each of its conditions replaced."""
        assert not self.conditions
        return self

    def caveats(self, samples: Samples) -> list[str]:
        """Why its rows only bound its supremum."""
        return []


@dataclass(frozen=True, eq=False)
class Summand:
    """A part of the loss that is a maximum of pieces in some coordinates (Theorem 6.1).

    Attributes:
        requirements: Affine in ξ. The loss is infinite unless none is positive where mass can go.
    """

    coordinates: tuple[int, ...]
    pieces: tuple[Piece, ...]
    requirements: tuple[Polynomial, ...] = ()

    def replacing(self, changes: Mapping[Piece, Iterable[Piece]]) -> Summand:
        return replace(self, pieces=tuple(new for p in self.pieces for new in changes.get(p, [p])))
