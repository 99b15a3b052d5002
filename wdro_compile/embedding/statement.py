"""What a block was asked to model, free of Pyomo objects and immutable."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from wdro_compile.analysis.model import Declaration
from wdro_compile.embedding import binding, trees
from wdro_compile.embedding.parameters import Folding
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.array.conversion import number, to_sympy
from wdro_compile.language.assignment import assignment
from wdro_compile.language.constraints import stated
from wdro_compile.language.expressions import scalar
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
        return _balls([self.written])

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


@dataclass(frozen=True, eq=False)
class Statements:
    """All that one block models: a statement, or one for each entry of an array.

    Attributes:
        stand_ins: A symbol for each bound entry of a `wd.parameter`, which would read as a number.
        arrays: The array, or the relations between arrays, that all entries come from, if any.
    """

    entries: tuple[Statement, ...]
    axes: Axes
    stand_ins: Mapping[sp.Symbol, sp.Symbol]
    arrays: tuple[Array | Relation, ...] = ()

    @cached_property
    def balls(self) -> tuple[Ambiguity, ...]:
        """In the order of their creation."""
        return _balls(entry.written for entry in self.entries)

    @cached_property
    def indices(self) -> list[Any]:
        """Pyomo's index of each entry, which is None where there are no axes."""
        indices = map(self.axes.index, range(self.axes.size))
        return [index[0] if len(index) == 1 else index or None for index in indices]

    def __deepcopy__(self, _memo: object) -> Statements:
        return self


def read(term: Any, bind: Any, block: Any) -> tuple[Statements, dict[str, Any]]:
    """The statements, and by name the Pyomo expression of each symbol that is not fixed."""
    (entries, axes, parts), given = _checked(term), binding.by_symbol(bind)
    stand_ins = {s: sp.Dummy(s.name, real=True) for s in given if is_parameter(s)}
    given = {stand_ins.get(symbol, symbol): target for symbol, target in given.items()}
    statements, known, expressions = [], dict[sp.Symbol, str](), dict[str, Any]()
    for entry in entries:
        written = trees.replaced(entry, stand_ins)
        folding = Folding(binding.targets(written, given, block))
        folded, numbers, names = folding.folded(written), {}, {}
        for symbol, target in folding.targets.items():
            if isinstance(target, float):
                numbers[symbol] = target
                continue
            if symbol not in known:
                name = symbol.name
                while name in expressions:
                    name += "'"
                known[symbol], expressions[name] = name, target
            names[symbol] = known[symbol]
        statements.append(Statement(written, folded, (*folding.signs,), assignment(numbers), names))
    is_whole = axes.size > 1 and all(isinstance(part, Array | Relation) for part in parts)
    return Statements(tuple(statements), axes, stand_ins, (*parts,) * is_whole), expressions


def _checked(term: Any) -> tuple[list[Any], Axes, list[Any]]:
    """The expression or inequality of each entry, their axes, and what they come from. Several
    relations are numbered through."""
    parts = [term]
    if isinstance(term, bool | list | tuple | sp.Rel | sp.And | Relation):
        parts = list(stated(term, "the term"))
        entries = [entry for part in parts for entry in _inequalities(part)]
        if len(parts) == 1:
            axes = parts[0].slack.axes if isinstance(parts[0], Relation) else Axes()
        else:
            axes = Axes.plain((len(entries),))
    elif isinstance(term, Array):
        entries, axes = term.entries(), term.axes
    else:
        entries, axes = [scalar(term, "the term")], Axes()
    if not any(entry.has(Term) for entry in entries):
        raise ModelError(
            "a block needs a worst-case term.",
            where=term,
            remedy="pass what ball.max_expectation(...) or another method of the ball returned",
        )
    return entries, axes, parts


def _inequalities(relation: Any) -> Iterator[Any]:
    """An array's relation has forgotten its sides, so each entry gets its terms on the left."""
    if isinstance(relation, sp.Le | sp.Ge):
        yield relation
        return
    if not isinstance(relation, Relation) or relation.is_equality or relation.is_strict:
        raise ModelError(
            "a block enforces relations that are written with <= or >=.",
            where=relation,
            remedy="bound a term from its safe side",
        )
    own = relation.slack.coefficients  # in sympy, an infinite limit would absorb the terms
    for slack, limit in zip(to_sympy(own.without_infinities()), own.infinities, strict=True):
        parts = sp.Add.make_args(slack)
        terms = [part for part in parts if part.has(Term)]
        sign = 1 if all(term.as_coeff_Mul()[0] > 0 for term in terms) else -1
        left = sp.Add(*(sign * term for term in terms))
        right = sp.Add(*(-sign * part for part in parts if not part.has(Term)))
        right = number(-sign * float(limit)) if limit else right
        yield (sp.Ge if sign > 0 else sp.Le)(left, right, evaluate=False)


def _balls(expressions: Iterable[Any]) -> tuple[Ambiguity, ...]:
    references = {ball for expression in expressions for ball in expression.atoms(BallReference)}
    return tuple(ball.ambiguity for ball in sorted(references, key=lambda ball: ball.serial))


def _sides(relation: Any) -> tuple[Any, Any]:
    left, right = relation.args
    return (left, right) if left.has(Term) else (right, left)


def _unpickled(steps: Sequence[trees.Step], *rest: Any) -> Statement:
    written, folded = trees.restored(steps)
    return Statement(written, folded, *rest)
