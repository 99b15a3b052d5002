"""What a block was asked to model, free of Pyomo objects and immutable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from wdro_compile.analysis.model import Declaration
from wdro_compile.embedding import binding, trees
from wdro_compile.embedding.parameters import Folding
from wdro_compile.errors import ModelError
from wdro_compile.language.assignment import assignment
from wdro_compile.language.expressions import relations, scalar
from wdro_compile.language.terms import Ambiguity, BallReference, Probability, Term


@dataclass(frozen=True, eq=False)
class Statement:
    """An expression or an inequality with worst-case terms. Clones of a block share it.

    Attributes:
        folded: `written`, with a symbol for each product that holds a parameter.
        signs: The signs of parameters under which the two are equal.
        fixed: The symbols that are bound to numbers.
        names: The others, each with its index among the block's bound expressions.
    """

    written: Any
    folded: Any
    signs: tuple[Any, ...]
    fixed: Mapping[sp.Symbol, float]
    names: Mapping[sp.Symbol, str]

    @property
    def is_relation(self) -> bool:
        return bool(self.written.is_Relational)

    @cached_property
    def balls(self) -> tuple[Ambiguity, ...]:
        """In the order of their creation."""
        references = sorted(self.written.atoms(BallReference), key=lambda ball: ball.serial)
        return tuple(reference.ambiguity for reference in references)

    @property
    def quantity(self) -> Any:
        """What the block's value stands for: of an inequality, the first side with a term."""
        return _sides(self.written)[0] if self.is_relation else self.written

    def declarations(self, radii: Sequence[float], conditions: Sequence[Any]) -> list[Declaration]:
        """The ways to read this as a problem whose objective is the value, the likeliest first."""
        if self.is_relation:
            objective, limit = _sides(self.folded)
            directions = [objective is self.folded.gts]
            if any(p.free_symbols - self.fixed.keys() for p in objective.atoms(Probability)):
                objective = limit  # the only bound on its probability that a chance constraint has
            conditions = [self.folded, *conditions]
        elif isinstance(objective := self.folded, Term):
            directions = [objective.sense < 0]
        else:
            is_profit = all(term.sense < 0 for term in objective.atoms(Term))
            directions = [is_profit, not is_profit]
        # A symbol that only products hold stays a decision, so that its assumptions are enforced.
        hidden = sorted(self.names.keys() - self.folded.free_symbols, key=self.names.__getitem__)
        zeros = [sp.Mul(0, symbol, evaluate=False) for symbol in hidden]
        objective = sp.Add(objective, *zeros, evaluate=False)
        by_ball = dict(zip(self.balls, radii, strict=True))
        return [
            Declaration(objective, maximize, [*conditions, *self.signs], self.fixed, radii=by_ball)
            for maximize in directions
        ]

    def with_numbers(self, values: Mapping[str, float]) -> Statement:
        """As written, with the symbols of these names bound to numbers."""
        own = {s: name for s, name in self.names.items() if s in self.written.free_symbols}
        fixed = {**self.fixed, **{s: values[name] for s, name in own.items() if name in values}}
        names = {s: name for s, name in own.items() if name not in values}
        return replace(self, folded=self.written, signs=(), fixed=fixed, names=names)

    def __deepcopy__(self, _memo: object) -> Statement:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        steps = trees.flattened(sp.Tuple(self.written, self.folded))
        return _unpickled, (steps, self.signs, self.fixed, self.names)


def read(term: Any, bind: Any, block: Any) -> tuple[Statement, dict[str, Any]]:
    """The statement, and by name the Pyomo expression of each symbol that is not fixed."""
    written = _checked(term)
    folding = Folding(binding.targets(written, bind, block))
    folded = folding.folded(written)
    numbers, names, expressions = {}, {}, {}
    for symbol, target in folding.targets.items():
        if isinstance(target, float):
            numbers[symbol] = target
            continue
        name = symbol.name
        while name in expressions:
            name += "'"
        names[symbol], expressions[name] = name, target
    return Statement(written, folded, tuple(folding.signs), assignment(numbers), names), expressions


def _checked(term: Any) -> Any:
    if isinstance(term, bool | list | tuple | sp.Rel | sp.And):
        found = relations(term, "the term")
        if len(found) != 1 or not isinstance(found[0], sp.Le | sp.Ge):
            raise ModelError(
                "a block enforces exactly one relation, written with <= or >=.",
                where=term,
                remedy="bound a term from its safe side, and use an indexed block for several",
            )
        written = found[0]
    else:
        written = scalar(term, "the term")
    if not written.has(Term):
        raise ModelError(
            "a block needs a worst-case term.",
            where=written,
            remedy="pass what ball.max_expectation(...) or another method of the ball returned",
        )
    return written


def _sides(relation: Any) -> tuple[Any, Any]:
    left, right = relation.args
    return (left, right) if left.has(Term) else (right, left)


def _unpickled(steps: Sequence[trees.Step], *rest: Any) -> Statement:
    written, folded = trees.restored(steps)
    return Statement(written, folded, *rest)
