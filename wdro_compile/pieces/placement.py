"""Where a worst case puts the samples' mass, as arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.arrays import Floats, Integers
from wdro_compile.data.samples import Samples
from wdro_compile.tolerances import SAME_NUMBER
from wdro_compile.transport.space import Space

_TIGHT = 1 - 1e-6  # of the price, which a solver finds far less accurately than the value


@dataclass(frozen=True, eq=False)
class Moves:
    """The atoms of one summand: each one's sample, piece, mass, and step from the sample."""

    origins: Integers
    pieces: Integers
    masses: Floats
    steps: Floats

    @cached_property
    def moving(self) -> Integers:
        """The atoms that take a step, which are often few."""
        return np.flatnonzero(np.einsum("ij->i", self.steps != 0))

    def with_split(self, atom: int, mass: float, step: Floats) -> Moves:
        """The same, with some of one atom's mass given another step."""
        masses = np.r_[self.masses, mass]
        masses[atom] -= mass
        origins = np.r_[self.origins, self.origins[atom]]
        pieces = np.r_[self.pieces, self.pieces[atom]]
        return Moves(origins, pieces, masses, np.vstack([self.steps, step]))


@dataclass(frozen=True, eq=False)
class Placement:
    """The atoms `rows` of a summand, such as those on one piece. Tables are in its `coordinates`.

    Attributes:
        points: Makes a table ready for evaluating the summand's pieces.
    """

    space: Space
    samples: Samples
    coordinates: list[int]
    price: float
    points: Callable[[Floats], Points]
    moves: Moves
    rows: Integers

    @cached_property
    def starts(self) -> Floats:
        return self.samples.values[self.moves.origins[self.rows, None], self.coordinates]

    @property
    def steps(self) -> Floats:
        return self.moves.steps[self.rows]

    def number(self, polynomial: Polynomial) -> float:
        """The value of what is free of ξ."""
        if polynomial.is_constant:
            return polynomial.constant
        return float(self.points(np.zeros((1, len(self.coordinates)))).value(polynomial)[0])

    def meets_price(self, rate: float) -> bool:
        return rate >= _TIGHT * self.price > 0


def rounded_back(starts: Floats, steps: Floats) -> Floats:
    """Steps that get no longer when they are added to starts far from the origin."""
    ends = starts + steps
    is_long = np.abs(ends - starts) > (1 + SAME_NUMBER) * np.abs(steps)
    return np.where(is_long, np.nextafter(ends, starts) - starts, steps)
