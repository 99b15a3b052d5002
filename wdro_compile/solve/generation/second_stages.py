"""Solve a model whose second stages have too many dual vertices, by generating those that matter.

The master holds each such piece at the samples, and the vertices and rays found so far, so its
optimum is a bound. A local search looks for more. When it finds none, a MILP per sample either
finds one or proves the gap closed.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import MIXED, Variable, WorstCase, roles_of
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import at_the_samples, with_summands
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings
from wdro_compile.language.terms import Term
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.piece import Summand
from wdro_compile.pieces.recourse import open_recourse
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import budget, tiled
from wdro_compile.solve.driver import Stall
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.vertex_search import Generated, Place, searches_at
from wdro_compile.solve.solved import Solved


class Generation:
    """A relaxation for the driver."""

    name = "column-and-constraint generation"

    def __init__(self, model: Model, remaining: Callable[[], Settings]) -> None:
        self._model, self._remaining = model, remaining
        self._found: dict[Place, Generated] = {}

    def master(self, settings: Settings) -> Solved:
        def extended(reduction: Reduction, number: int, summand: Summand) -> Summand:
            generated = self._found.get((reduction.term, number), Generated())
            pieces = (*summand.pieces, *map(ConcavePiece, generated.losses))
            return Summand(
                summand.coordinates, pieces, (*summand.requirements, *generated.requirements)
            )

        formulation = formulate(with_summands(at_the_samples(self._model), extended))
        tiling = tiled(formulation)
        return Solved(formulation, tiling, solve_program(tiling.program, settings), self.name)

    def excess(self, solved: Solved) -> float:
        """Finite only once no violated vertex is left to find."""
        if solved.solution.status == "limit":
            return math.inf
        searches, count = list(searches_at(self._model, solved, self._found)), self._count
        for search in searches:
            search.climb()
        gaps: dict[Place, Floats] = {}
        for search in searches if self._count == count else ():
            if (proved := search.prove(self._remaining)) is None:
                return math.inf
            gaps[search.place] = np.maximum(gaps.get(search.place, 0.0), proved)
        return math.inf if self._count > count else self._cost_of(gaps, solved)

    def tolerance(self, objective: float) -> float:
        """The searches have a tolerance of their own, and what it leaves open is reported."""
        return math.inf

    def refine(self, solved: Solved) -> None:
        """The searches have added what they found."""

    def has_ray(self, settings: Settings) -> bool:
        pieces = [piece for summand in self._model.summands for piece in open_recourse(summand)]
        sides = [b.scale * side for p in pieces for b in p.blocks for side in b.rhs]
        parts = [*sides, *(piece.rest for piece in pieces)]
        if any(roles_of(monomial) == MIXED for part in parts for monomial in part.terms):
            raise Stall("decisions scale the uncertainty, so a missing vertex may bound the model.")
        return True  # the missing vertices add no more than a constant

    @property
    def _count(self) -> int:
        return sum(map(len, self._found.values()))

    def _cost_of(self, gaps: Mapping[Place, Floats], solved: Solved) -> float:
        """What the objective gains if the samples' losses are higher by these gaps."""
        model, decisions = self._model, solved.outcome().decisions
        known: dict[Variable | WorstCase, Floats] = {v: np.full(2, x) for v, x in decisions.items()}
        for term, reduction in model.reductions.items():
            weights = reduction.samples.positive_weights
            left_open = sum(weights @ gap for (own, _), gap in gaps.items() if own == term)
            known[WorstCase(term)] = term.sense * (_value(term, solved) + np.array([0, left_open]))
        before, after = Points(known, 2).value(model.objective)
        return abs(float(np.nan_to_num(after - before)))


def _value(term: Term, solved: Solved) -> float:
    """The supremum behind a term, by the master's variables."""
    reduction, parts = solved.formulation.model.reductions[term], solved.formulation.terms[term]
    losses = (
        reduction.samples.positive_weights @ solved.column(s.sample_loss) for s in parts.summands
    )
    transport = 0.0 if parts.price is None else budget(reduction) * solved.column(parts.price)[0]
    return float(transport + sum(losses))
