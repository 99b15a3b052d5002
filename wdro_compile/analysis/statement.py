"""A problem as the user stated it, in arrays or in plain sympy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from wdro_compile.analysis.arrays.forms import Family
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.blocks import ArrayEntry, Block, Scalar, Symbols
from wdro_compile.language.array.substitution import descendants


class Place(NamedTuple):
    """Some entries of a stated constraint, and the constraint of the model that they became."""

    constraint: int
    family: Family


@dataclass(frozen=True, eq=False)
class Statement:
    objective: sp.Expr | Array
    maximize: bool
    constraints: Sequence[Any]

    @cached_property
    def arrays(self) -> list[Array]:
        slacks = (part.slack for part in self.constraints if isinstance(part, Relation))
        return [*slacks, *([self.objective] if isinstance(self.objective, Array) else [])]

    @cached_property
    def blocks(self) -> set[Block]:
        return {block for array in self.arrays for block in descendants(array.coefficients)}

    @cached_property
    def symbols(self) -> set[Block]:
        """Its arrays of symbols, those with entries inside sympy expressions included."""
        plain = [part for part in (self.objective, *self.constraints) if isinstance(part, sp.Basic)]
        plain += [block.expression for block in self.blocks if isinstance(block, Scalar)]
        entries = {entry.block for part in plain for entry in part.atoms(ArrayEntry)}
        return entries | {block for block in self.blocks if isinstance(block, Symbols)}

    @property
    def size(self) -> int:
        """The number of its constraints, entry by entry."""
        return sum(
            part.slack.size if isinstance(part, Relation) else 1 for part in self.constraints
        )
