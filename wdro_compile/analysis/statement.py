"""A problem as the user stated it, in arrays or in plain sympy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.forms import Family, ParameterValues
from wdro_compile.analysis.arrays.zero_factors import Pruner, scales_a_domain, vanishing
from wdro_compile.arrays import Integers
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import (
    ArrayEntry,
    Block,
    Function,
    Scalar,
    Symbols,
    TermHead,
    is_parameter,
)
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy
from wdro_compile.language.array.substitution import descendants, with_arguments
from wdro_compile.language.terms import Ambiguity, BallReference, Probability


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

    @cached_property
    def balls(self) -> set[Ambiguity]:
        heads = (block.head for block in self.blocks if isinstance(block, Function))
        references = [head.reference for head in heads if isinstance(head, TermHead)]
        references += (found for part in self._expressions for found in part.atoms(BallReference))
        return {reference.ambiguity for reference in references}

    @cached_property
    def chance_decisions(self) -> set[sp.Symbol]:
        """Those that events depend on."""
        events = (term for part in self._expressions for term in part.atoms(Probability))
        return {s for term in events for s in term.free_symbols if not is_parameter(s)}

    def pruned(self, parameters: ParameterValues) -> Statement:
        """Without the functions with a domain that parameters multiply by zero."""
        if not any(vanishing(part, parameters).any() for part in self._scaled_domains):
            return self
        prune = Pruner(parameters)

        def visit(part: Any) -> Any:
            if isinstance(part, Relation):
                return replace(part, slack=visit(part.slack))
            return Array(prune(part.coefficients), part.axes) if isinstance(part, Array) else part

        return Statement(visit(self.objective), self.maximize, [*map(visit, self.constraints)])

    def is_pruned_alike(self, old: ParameterValues, new: ParameterValues) -> bool:
        parts = self._scaled_domains
        return all(np.array_equal(vanishing(part, old), vanishing(part, new)) for part in parts)

    @cached_property
    def _scaled_domains(self) -> list[Coefficients]:
        parts = {part for array in self.arrays for part in with_arguments(array.coefficients)}
        return [*filter(scales_a_domain, parts)]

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


def append_entries(
    stated: Any, constraints: list[Any], positions: Integers | None = None
) -> list[Place]:
    """Append the sympy relation of each entry of a constraint, or of those at some positions, and
    say where they went."""
    axes, start = stated.slack.axes if isinstance(stated, Relation) else Axes(), len(constraints)
    positions = np.arange(axes.size) if positions is None else positions
    if isinstance(stated, Relation):
        slacks = to_sympy(stated.slack.coefficients.take(positions))
        constraints += (kind_of(stated)(sp.S.Zero, slack, evaluate=False) for slack in slacks)
    else:
        constraints.append(stated)
    return [Place(at, Family(axes, own)) for at, own in enumerate(positions[:, None], start)]


def kind_of(relation: Relation) -> Any:
    """The class of the sympy relation between zero and the slack."""
    return sp.Eq if relation.is_equality else sp.Lt if relation.is_strict else sp.Le
