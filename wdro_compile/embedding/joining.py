"""Restate a worst-case block in symbols of its own, so that it can join a host and other blocks.

Two blocks may bind one symbol to different things, or give one ball different radii.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

import sympy as sp

from wdro_compile.embedding import trees
from wdro_compile.embedding.block import WorstCaseBlockData
from wdro_compile.embedding.compilation import Recipe
from wdro_compile.embedding.host_bounds import conditions_of
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, Scalar, Symbols, TermHead, place_of
from wdro_compile.language.array.declaration import parameter
from wdro_compile.language.array.substitution import substituted
from wdro_compile.language.recourse import Recourse
from wdro_compile.language.terms import Ambiguity, BallReference, Term


class Value(NamedTuple):
    """A Pyomo variable that bounds a quantity: from above if the side is 1, and else from below.

    Attributes:
        limit: In a relation, what bounds the variable in its turn.
    """

    variable: Any
    quantity: Any
    side: int
    limit: Any = None

    def constraints(self, symbol: sp.Symbol) -> Iterator[Any]:
        """Those on a symbol that stands for the variable."""
        kind = sp.Le if self.side > 0 else sp.Ge
        yield (kind if self.quantity.has(Term) else sp.Eq)(self.quantity, symbol, evaluate=False)
        if self.limit is not None:
            yield kind(symbol, self.limit, evaluate=False)


@dataclass(eq=False)
class Joined:
    """What the blocks add to a host.

    Attributes:
        links: Decisions, each with the Pyomo expression that it equals and the block that says so.
        entries: The blocks and their entries that were joined.
    """

    constraints: list[Any] = field(default_factory=list)
    links: list[tuple[sp.Symbol, Any, Any]] = field(default_factory=list)
    values: list[Value] = field(default_factory=list)
    entries: list[tuple[WorstCaseBlockData, int]] = field(default_factory=list)
    _serials: Iterator[int] = field(default_factory=count)
    _names: dict[str, sp.Symbol | None] = field(default_factory=dict)
    _stand_ins: dict[sp.Symbol, sp.Symbol] = field(default_factory=dict)
    _balls: dict[tuple[Ambiguity, float], Ambiguity] = field(default_factory=dict)

    @staticmethod
    def of(groups: Sequence[tuple[WorstCaseBlockData, Sequence[Any]]]) -> Joined:
        """From blocks, each with the members of its `program` that are to be joined."""
        joined = Joined()
        # Uncertain symbols have the first claim on a name.
        inner = [joined._inner(block) for block, _ in groups]
        for (block, programs), renamed in zip(groups, inner, strict=True):
            chosen, whole = {*map(id, programs)}, block._recipes[0]
            entries = [
                at for at in range(len(block._compilations)) if id(block._program(at)) in chosen
            ]
            joined.entries += ((block, at) for at in entries)
            if not (whole.analysis.relations and joined._add_arrays(block, whole, renamed)):
                for at in entries:
                    joined._add_entry(block, at, renamed)
        return joined

    def _inner(self, block: WorstCaseBlockData) -> dict[Any, Any]:
        """Replacements for what lives inside terms: balls, their symbols and second stages'."""
        written = sp.Tuple(*(entry.folded for entry in block._statements.entries))
        balls, stages = written.atoms(BallReference), written.atoms(Recourse)
        inner = [
            *(s for b in balls for s in b.ambiguity.symbols),
            *(s for r in stages for s in r.over),
        ]
        renamed = dict(self._namesakes(inner))
        for reference in balls:
            ball = reference.ambiguity
            key = ball, float(block._by_ball()[ball].value)
            if key not in self._balls:
                self._balls[key] = replace(
                    ball,
                    symbols=tuple(renamed.get(symbol, symbol) for symbol in ball.symbols),
                    support=tuple(trees.replaced(part, renamed) for part in ball.support),
                    radius=key[1],
                    identity=f"{ball.identity} {key[1]!r}",
                )
            renamed[reference] = BallReference(self._balls[key], reference.serial)
        return renamed

    def _namesakes(self, symbols: Iterable[sp.Symbol]) -> Iterator[tuple[sp.Symbol, sp.Symbol]]:
        for symbol in symbols:
            if self._names.setdefault(symbol.name, symbol) != symbol:
                self._stand_ins.setdefault(symbol, self._twin(symbol))
                yield symbol, self._stand_ins[symbol]

    def _add_entry(self, block: WorstCaseBlockData, at: int, renamed: dict[Any, Any]) -> None:
        statement, compilation = block._statements.entries[at], block._compilations[at]
        for symbol, number in statement.fixed.items():
            if symbol not in renamed:  # the analysis reads a parameter as it does a fixed symbol
                renamed[symbol] = parameter(self._fresh(symbol.name), number).entries()[0]
        for symbol, name in statement.names.items():
            if symbol not in renamed:
                renamed[symbol] = self._twin(symbol)
                self.links.append((renamed[symbol], block.bound[name].expr, block))
        conditions = [*conditions_of(statement, compilation.premises), *statement.signs]
        folded = trees.replaced(statement.folded, renamed)
        self.constraints += (trees.replaced(condition, renamed) for condition in conditions)
        variable = block._variable(at)
        if variable is None:
            self.constraints += [folded] if statement.is_relation else []
        elif statement.is_relation:
            quantity, limit = folded.args if folded.lhs.has(Term) else folded.args[::-1]
            self.values.append(Value(variable, quantity, compilation.side, limit))
        else:
            self.values.append(Value(variable, folded, compilation.side))

    def _add_arrays(self, block: WorstCaseBlockData, recipe: Recipe, inner: dict[Any, Any]) -> bool:
        """Keep an array whole. False where that would rename only some entries of an array."""
        analysis, renamed = recipe.analysis, dict(inner)
        owners = dict.fromkeys(place_of(symbol)[0] for symbol in analysis.symbols)
        uncertain = {place_of(symbol)[0] for ball in analysis.balls for symbol in ball.symbols}
        if any(key.is_Symbol for key in inner) or not uncertain.isdisjoint(owners):
            return False
        twins: dict[Block, Symbols] = {
            b: Symbols(f"{b.name} ({next(self._serials)})", b.axes, b.assumptions)
            for b in owners
            if isinstance(b, Symbols)
        }
        for symbol, (_, target) in zip(analysis.symbols, recipe.targets, strict=True):
            owner, position = place_of(symbol)
            renamed[symbol] = twins[owner].entry(position) if owner in twins else self._twin(symbol)
            self.links.append((renamed[symbol], target, block))

        def image(part: Block) -> Block:
            if isinstance(part, Scalar):
                return Scalar(trees.replaced(part.expression, renamed))
            if isinstance(part, Function) and isinstance(head := part.head, TermHead):
                return replace(part, head=replace(head, reference=renamed[head.reference]))
            return twins.get(part, part)

        for slack in (relation.slack for relation in analysis.relations):
            own = Array(substituted(slack.coefficients, image), slack.axes)
            self.constraints.append(Relation(own))
        return True

    def _twin(self, symbol: sp.Symbol) -> sp.Symbol:
        """Another symbol with the same domain. Only an entry can be declared binary."""
        if symbol.assumptions0.get("binary"):
            return Symbols(self._fresh(symbol.name), Axes(), (*symbol.assumptions0.items(),)).entry(
                0
            )
        return sp.Symbol(self._fresh(symbol.name), **symbol.assumptions0)

    def _fresh(self, name: str) -> str:
        """The name itself while it is free, since messages quote it."""
        if name in self._names:
            return f"{name} ({next(self._serials)})"
        self._names[name] = None
        return name
