"""The balls of a model, and the names that all parts of its derivation share."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.analysis.arrays.coordinates import Ball as BallCoordinates
from wdro_compile.analysis.arrays.forms import Family, is_decision, symbol_of
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.half_spaces import HalfSpace
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Integers
from wdro_compile.atoms.second_stage import CostRecourse, RightHandRecourse
from wdro_compile.explain.abridge import listed
from wdro_compile.explain.legend import Legend
from wdro_compile.explain.markup import Math, formula, numeral
from wdro_compile.explain.matrix_notation import MatrixNotation
from wdro_compile.explain.notation import Notation, subscripted
from wdro_compile.language.array.blocks import ArrayEntry, Symbols
from wdro_compile.language.terms import Ambiguity, Term


@dataclass(frozen=True)
class Ball:
    """A ball as the model holds it.

    Attributes:
        part: One of the terms or chance constraints over it.
        index: What tells its letters from those of the other balls.
        count: The number of samples that have weight.
    """

    part: Reduction | Chance
    index: tuple[int, ...]
    count: int
    is_uniform: bool


class Setting:
    def __init__(self, model: Model) -> None:
        by_ball = {part.term.ambiguity: part for part in model.parts}
        self.balls: dict[Ambiguity, Ball] = {}
        for at, (ambiguity, part) in enumerate(by_ball.items(), 1):
            weights = part.samples.weights
            count = int(np.count_nonzero(weights))
            is_uniform = math.isclose(count * float(weights.max()), 1, rel_tol=1e-12)
            self.balls[ambiguity] = Ball(part, _index(at, len(by_ball)), count, is_uniform)
        self.notation = Notation(_symbols(model, by_ball))
        self.legend, indexing = Legend(self.notation), model.indexing
        self.tiled = indexing.terms if indexing else {}
        stated = [model.declaration.objective, *model.declaration.constraints]
        self.matrices = (
            MatrixNotation(indexing, stated, self.notation, self.legend) if indexing else None
        )
        # The letter k counts pieces, unless it counts the entries of arrays.
        self.piece_index = "j" if indexing and any(f.size > 1 for f in indexing.families) else "k"
        self.piece = formula(rf"\ell_{self.piece_index}")
        self._coordinates = cache(BallCoordinates)
        self.terms = {}
        for at, term in enumerate(terms := model.terms, 1):
            entry = [self.notation.letter("k")] * (term in self.tiled)
            self.terms[term] = self.notation.letter("J", *entry, *_index(at, len(terms)))
            self.notation.name(term, self.terms[term])
        halves = [half for chance in model.chances.values() for half in chance.half_spaces]
        self._halves = {half: _index(at, len(halves)) for at, half in enumerate(halves, 1)}

    def letter(self, name: str, term: Term) -> Math:
        """A letter that each ball has its own of."""
        return self.notation.letter(name, *self.balls[term.ambiguity].index)

    def mean(self, term: Term) -> Math:
        """The operator that averages over the samples."""
        ball = self.balls[term.ambiguity]
        if ball.is_uniform:
            count = self.letter("N", term)
            return Math(f"(1/{count.text}) Σ_i", rf"\frac{{1}}{{{count.latex}}} \sum_i")
        return formula(r"\sum_i #", self.notation.letter("omega", "i", *ball.index))

    def budget(self, term: Term) -> Math:
        radius, order = self.letter("epsilon", term), self.balls[term.ambiguity].part.space.order
        return radius if order in (1, math.inf) else formula("{#}^{#}", radius, numeral(order))

    def for_all(self, line: Math, family: Family) -> Math:
        if family.size == 1:
            return line
        return formula(r"# \quad \forall #", line, self.legend.range(family))

    def entry_of(self, term: Term) -> AbstractContextManager[None]:
        """While it lasts, the first entry's coordinates are printed as those of entry k."""
        found = self.tiled[term].coordinates.items() if term in self.tiled else ()
        symbols = term.ambiguity.symbols
        return self.notation.generic({symbols[j]: self._coordinate(term, own) for j, own in found})

    def _coordinate(self, term: Term, own: Integers) -> tuple[str, Math]:
        family, symbols = self.tiled[term].family, term.ambiguity.symbols
        k = self.notation.letter("k")
        first = symbols[own[0]]
        if isinstance(first, ArrayEntry) and first.block.size == family.axes.size:
            places = self._coordinates(term.ambiguity).coordinates[first.block]
            if np.array_equal(places[family.positions], own):
                return first.family, k
        members = partial(listed, own.tolist(), lambda j: self.notation.symbol(symbols[j]))
        line = r"\text{: in turn the places in }\xi\text{ of }#"
        key = term.ambiguity, own.tobytes()
        name = self.legend.name("n", key, lambda: formula(line, members()))
        return "ξ", subscripted(name, k)

    def big_m(self, half: HalfSpace) -> Math:
        return self.notation.letter("M", "i", *self._halves[half])


def _index(position: int, count: int) -> tuple[int, ...]:
    return (position,) if count > 1 else ()


def _symbols(model: Model, balls: dict[Ambiguity, Reduction | Chance]) -> Iterator[object]:
    yield from (decision.symbol for decision in model.decisions)
    for block in model.indexing.quantities.starts if model.indexing else ():
        if isinstance(block, Symbols) or is_decision(block):
            yield symbol_of(block, 0)
    yield from (symbol for ball in balls for symbol in ball.symbols)
    for factor in (f for r in model.reductions.values() for f in r.loss.descendants()):
        atom = factor.atom if isinstance(factor, Application) else None
        if isinstance(atom, CostRecourse | RightHandRecourse):
            yield from atom.stage.symbols
