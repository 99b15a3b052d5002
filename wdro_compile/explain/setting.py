"""The balls of a model, and the names that all parts of its derivation share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.half_spaces import HalfSpace
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.atoms.second_stage import CostRecourse, RightHandRecourse
from wdro_compile.explain.markup import Math, formula, numeral
from wdro_compile.explain.notation import Notation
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
        self.terms = {}
        for at, term in enumerate(terms := model.terms, 1):
            self.terms[term] = self.notation.letter("J", *_index(at, len(terms)))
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

    def big_m(self, half: HalfSpace) -> Math:
        return self.notation.letter("M", "i", *self._halves[half])


def _index(position: int, count: int) -> tuple[int, ...]:
    return (position,) if count > 1 else ()


def _symbols(model: Model, balls: dict[Ambiguity, Reduction | Chance]) -> Iterator[object]:
    yield from (decision.symbol for decision in model.decisions)
    yield from (symbol for ball in balls for symbol in ball.symbols)
    for factor in (f for r in model.reductions.values() for f in r.loss.descendants()):
        atom = factor.atom if isinstance(factor, Application) else None
        if isinstance(atom, CostRecourse | RightHandRecourse):
            yield from atom.stage.symbols
