"""A problem as the user stated it, in arrays or in plain sympy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.forms import Family
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import ArrayEntry, Block, Scalar, Symbols, is_parameter
from wdro_compile.language.array.substitution import descendants
from wdro_compile.language.terms import Probability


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
        entries = {entry.block for part in self._expressions for entry in part.atoms(ArrayEntry)}
        return entries | {block for block in self.blocks if isinstance(block, Symbols)}

    @property
    def has_chance(self) -> bool:
        """Whether some event depends on decisions."""
        events = (term for part in self._expressions for term in part.atoms(Probability))
        return any(not is_parameter(symbol) for term in events for symbol in term.free_symbols)

    @cached_property
    def _expressions(self) -> list[sp.Basic]:
        plain = [part for part in (self.objective, *self.constraints) if isinstance(part, sp.Basic)]
        return plain + [block.expression for block in self.blocks if isinstance(block, Scalar)]

    @property
    def size(self) -> int:
        """The number of its constraints, entry by entry."""
        return sum(
            part.slack.size if isinstance(part, Relation) else 1 for part in self.constraints
        )


def append_entries(stated: Any, constraints: list[Any]) -> list[Place]:
    """Append the sympy relation of each entry of a constraint, and say where they went."""
    axes, start = stated.slack.axes if isinstance(stated, Relation) else Axes(), len(constraints)
    if isinstance(stated, Relation):
        constraints += (written(stated, slack) for slack in stated.slack.entries())
    else:
        constraints.append(stated)
    return [Place(start + at, Family(axes, np.array([at]))) for at in range(axes.size)]


def written(like: Relation, slack: sp.Expr) -> Any:
    """The sympy relation of this kind with this slack."""
    kind = sp.Eq if like.is_equality else sp.Lt if like.is_strict else sp.Le
    return kind(sp.S.Zero, slack, evaluate=False)
