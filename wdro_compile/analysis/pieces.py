"""The kinds of piece that a loss is a maximum of, by how the inner supremum over ξ is found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Factor, Polynomial
from wdro_compile.arrays import Floats
from wdro_compile.atoms.second_stage import RightHandRecourse

if TYPE_CHECKING:
    from wdro_compile.analysis.exits import Exit
    from wdro_compile.analysis.projections import Projection


@dataclass(frozen=True, eq=False)
class Piece:
    """A function that is convex in the decisions."""

    loss: Polynomial

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The piece is −∞ where one of these fails."""
        return ()


@dataclass(frozen=True, eq=False)
class SamplePiece(Piece):
    """Taken at the sample itself, as at radius zero."""


@dataclass(frozen=True, eq=False)
class ConcavePiece(Piece):
    """Concave in ξ, and −∞ outside `domain` (Theorem 4.2)."""

    domain: tuple[Condition, ...] = ()

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.domain


@dataclass(frozen=True, eq=False)
class Steepness:
    """A rate of growth, as a convex function of the decisions.

    Attributes:
        ray: A move of norm 1 that grows at this rate, where the rate is a number.
    """

    rate: Polynomial
    ray: Floats | None = None


@dataclass(frozen=True, eq=False)
class ConvexPiece(Piece):
    """Convex in ξ, with the largest of `steepness` as its Lipschitz modulus (Theorem 6.3).

    Attributes:
        caveat: Why the result is only an upper bound, if it is.
    """

    steepness: tuple[Steepness, ...]
    caveat: str | None


@dataclass(frozen=True, eq=False)
class SquarePiece(Piece):
    """root² + rest, with the root affine and the rest free of ξ, in a ball of order 2."""

    root: Polynomial
    rest: Polynomial


@dataclass(frozen=True, eq=False)
class ExitPiece(Piece):
    """A constant on a set and −∞ elsewhere, which mass reaches by the shortest way.

    The set is the outside of a curved convex set, or at order ∞ a convex set.
    """

    exit: Exit | Projection

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.exit.conditions


@dataclass(frozen=True, eq=False)
class RecourseBlock:
    """A nonnegative `scale` times an independent second stage at the right-hand sides `rhs`."""

    scale: Polynomial
    atom: RightHandRecourse
    rhs: tuple[Polynomial, ...]
    application: Factor


@dataclass(frozen=True, eq=False)
class RecoursePiece(Piece):
    """A concave `rest` plus second stages. It stands for a concave piece per dual vertex."""

    rest: Polynomial
    blocks: tuple[RecourseBlock, ...]


@dataclass(frozen=True, eq=False)
class Summand:
    """A part of the loss that is a maximum of pieces in some coordinates (Theorem 6.1).

    Attributes:
        requirements: Affine in ξ. The loss is infinite unless none is positive where mass can go.
    """

    coordinates: tuple[int, ...]
    pieces: tuple[Piece, ...]
    requirements: tuple[Polynomial, ...] = ()
