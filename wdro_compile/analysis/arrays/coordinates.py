"""The uncertain symbols of a generic entry, where each entry has coordinates of its own."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy as sp

from wdro_compile.analysis.support_reading import support_of
from wdro_compile.arrays import Integers
from wdro_compile.language.array.blocks import Block, place_of
from wdro_compile.language.terms import Ambiguity


class Differ(Exception):
    """The entries of a family need more than one generic entry: one for each of these classes."""

    def __init__(self, classes: Integers) -> None:
        self.classes = classes


def require_alike(table: np.ndarray) -> None:
    """All entries, a row each, must be the same."""
    if (table != table[:1]).any():
        raise Differ(np.unique(table, axis=0, return_inverse=True)[1].ravel())


class Ball:
    """Which quantities of which blocks are the coordinates of a ball."""

    def __init__(self, ambiguity: Ambiguity) -> None:
        self.ambiguity = ambiguity
        self.coordinates: dict[Block, Integers] = {}
        for j, symbol in enumerate(ambiguity.symbols):
            block, position = place_of(symbol)
            if block not in self.coordinates:
                self.coordinates[block] = np.full(block.size, -1)
            self.coordinates[block][position] = j

    @cached_property
    def classes(self) -> Integers:
        """Coordinates of one class can take each other's place in a program."""
        support, norm = support_of(self.ambiguity), self.ambiguity.norm
        each = np.arange(len(support.variables))
        if support.links or not norm.is_absolute:
            return each
        places = (norm.block_of[j] for j in each.tolist())
        blocks = np.array([-1 if len(norm.blocks[at].coordinates) == 1 else at for at in places])
        table = np.column_stack([support.lower, support.upper, norm.scale, blocks])
        return np.asarray(np.unique(table, axis=0, return_inverse=True)[1].ravel())


class Coordinates:
    """The first entry's coordinates stand for those of all entries of a term.

    Args:
        may_vary: Whether the entries may differ in them. Only the first entry's samples are checked
            against the domain of the loss, so it must have none.

    Attributes:
        by_first: For each coordinate of the first entry, the one that each entry has in its place.
    """

    def __init__(self, ball: Ball, may_vary: bool) -> None:
        self.ball, self._may_vary = ball, may_vary
        self.by_first: dict[int, Integers] = {}

    def symbol(self, coordinates: Integers) -> sp.Symbol:
        first = int(coordinates[0])
        if len(coordinates) > 1:
            if (coordinates != first).any():
                require_alike(self.ball.classes[coordinates] if self._may_vary else coordinates)
            require_alike(coordinates == self.by_first.setdefault(first, coordinates))
        return self.ball.ambiguity.symbols[first]

    def varying(self) -> dict[int, Integers]:
        """`by_first`, once all are known, without those that are the same in every entry."""
        found = {first: own for first, own in self.by_first.items() if (own != first).any()}
        if found:
            table = np.sort(np.column_stack([*self.by_first.values()]), axis=1)
            # An entry that has one coordinate in two places is not like the first.
            require_alike((np.diff(table, axis=1) == 0).any(axis=1))
        return found
