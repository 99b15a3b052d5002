"""Where the parts of a model are in its template, recorded as they are written.

The solver reads a program's structure from here, and never from the names or the order of rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from wdro_compile.algebra.polynomial import Variable
from wdro_compile.analysis.arrays.forms import Family, Form
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Integers
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Template
from wdro_compile.language.array.blocks import Block
from wdro_compile.language.terms import Term
from wdro_compile.pieces.piece import Supremum
from wdro_compile.pieces.sample_graph import Definition


@dataclass(frozen=True)
class PieceParts:
    """Where a piece is.

    Attributes:
        epigraph: The constraint  s ≥ its supremum.
        columns: Those that it adds for each sample.
        constraints: Likewise, without the epigraph.
        shared_columns: Those that it adds once.
    """

    supremum: Supremum
    epigraph: int
    columns: tuple[int, ...]
    constraints: tuple[int, ...]
    shared_columns: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class SummandParts:
    """Where a summand is.

    Attributes:
        coordinates: The coordinates of ξ that it may move.
        price: The column of its term's transport price, if there is one.
        sample_loss: The column s.
        definitions: From the inside out.
        requires_per_sample: Whether each sample also restrains the decisions by rows of its own.
    """

    term: Term
    scope: int
    coordinates: tuple[int, ...]
    price: int | None
    sample_loss: int
    pieces: tuple[PieceParts, ...]
    definitions: tuple[Definition, ...]
    requires_per_sample: bool

    @property
    def has_formula(self) -> bool:
        """Whether the loss of a sample follows from the shared columns, with nothing to solve."""
        defined = {definition.column for definition in self.definitions}
        solved = (p for p in self.pieces if p.columns and defined.isdisjoint(p.columns))
        is_constrained = any(piece.supremum.is_constrained for piece in self.pieces)
        return not (self.requires_per_sample or is_constrained or any(solved))


@dataclass(frozen=True)
class TermParts:
    """Where a term is. `value` bounds it on the side that is safe.

    Attributes:
        scope: That of its entries, if it stands for several.
    """

    value: Linear
    price: int | None
    summands: tuple[SummandParts, ...]
    scope: int | None = None


class BlockParts(NamedTuple):
    """The column of an array of decisions, and the positions that its copies stand for."""

    column: int
    positions: Integers


@dataclass(frozen=True, eq=False)
class Formulation:
    """A model's template.

    Its data per sample are products of factors in ξ alone, or big-M values. Its parameters are the
    terms, each standing for its transport budget.

    Attributes:
        columns: The column of each decision and threshold.
        constraints: The positions of the linear rows of each of the model's constraints.
        term_constraints: The positions of those that each term adds.
        owners: For each scope, its term, the position of its chance constraint, or its entries.
        blocks: Where the entries of each array are, but for those that are decisions of their own.
        forms: What each virtual column stands for.
    """

    model: Model
    template: Template
    columns: Mapping[Variable, int]
    constraints: tuple[range, ...]
    terms: Mapping[Term, TermParts]
    term_constraints: Mapping[Term, range]
    owners: tuple[Term | int | Family, ...]
    blocks: Mapping[Block, BlockParts]
    forms: Mapping[int, Form]

    @property
    def summands(self) -> list[SummandParts]:
        return [summand for term in self.terms.values() for summand in term.summands]

    @property
    def single_summands(self) -> list[SummandParts]:
        """Those of the terms that stand for one entry each."""
        return [s for term in self.terms.values() if term.scope is None for s in term.summands]

    def copies(self, scope: int) -> int:
        """About how many there are of each row and column in a scope."""
        owner = self.owners[scope]
        if isinstance(owner, Family):
            return owner.size
        parent = None if isinstance(owner, int) else self.terms[owner].scope
        return len(self.owner(scope).samples) * (1 if parent is None else self.copies(parent))

    def owner(self, scope: int) -> Reduction | Chance:
        """What a scope ranges over the samples of."""
        owner, model = self.owners[scope], self.model
        assert not isinstance(owner, Family)
        return model.chances[owner] if isinstance(owner, int) else model.reductions[owner]
