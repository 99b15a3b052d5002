"""Solve a model whose second stages have too many dual vertices, by generating those that matter.

The master holds each such piece at the samples, and the vertices and rays found so far, so its
optimum is a bound. A local search looks for more. When it finds none, a MILP per sample either
finds one or proves the gap closed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import (
    MIXED,
    Polynomial,
    Variable,
    WorstCase,
    roles_of,
)
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.pieces import ConcavePiece, RecoursePiece, Stage
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.restaging import at_the_samples, with_stages, written_out
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings
from wdro_compile.solve import direct
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.vertex_search import Generated, Place, searches_at


def solve(model: Model, settings: Settings) -> tuple[Outcome, Model]:
    """The outcome, and a model with the same outcome that holds only the vertices it needs."""
    remaining = settings.countdown()
    found: dict[Place, Generated] = {}
    bound = None
    while True:
        master = _master(model, found)
        solved = direct.solved(master, remaining())
        outcome = solved.outcome()
        if outcome.status == "unbounded":
            return _when_unbounded(model, remaining())
        if outcome.status == "infeasible":
            return outcome, master
        if outcome.status == "limit":
            return Outcome("limit", outcome.solver, bound=bound), master
        bound = outcome.objective if outcome.bound is None else outcome.bound
        searches = list(searches_at(model, solved, found))
        count = sum(map(len, found.values()))
        for search in searches:
            search.climb()
        if sum(map(len, found.values())) > count:
            continue
        excess: dict[Place, Floats] = {}
        for search in searches:
            proved = search.prove(remaining)
            if proved is None:
                return Outcome("limit", outcome.solver, bound=bound), master
            excess[search.place] = np.maximum(excess.get(search.place, 0.0), proved)
        if sum(map(len, found.values())) == count:
            return _with_gap(model, solved, outcome, excess), master


def _when_unbounded(model: Model, settings: Settings) -> tuple[Outcome, Model]:
    pieces = [p for stage in model.stages for p in stage.pieces if isinstance(p, RecoursePiece)]
    sides = [b.scale * side for p in pieces for b in p.blocks for side in b.rhs]
    parts = [*sides, *(piece.rest for piece in pieces)]
    if any(roles_of(monomial) == MIXED for part in parts for monomial in part.terms):
        # Decisions scale the uncertainty, so a vertex not yet found may bound the model.
        everything = written_out(model)
        return direct.solved(everything, settings).outcome(), everything
    # Otherwise the missing vertices add no more than a constant, and only feasibility is open.
    outcome, master = solve(replace(model, objective=Polynomial({})), settings)
    status = "unbounded" if outcome.status == "optimal" else outcome.status
    return Outcome(status, outcome.solver), master


def _master(model: Model, found: Mapping[Place, Generated]) -> Model:
    def extended(reduction: Reduction, number: int, stage: Stage) -> Stage:
        generated = found.get((reduction.term, number), Generated())
        pieces = (*stage.pieces, *map(ConcavePiece, generated.losses))
        return Stage(stage.coordinates, pieces, (*stage.requirements, *generated.requirements))

    return with_stages(at_the_samples(model), extended)


def _with_gap(
    model: Model, solved: direct.Solved, outcome: Outcome, excess: Mapping[Place, Floats]
) -> Outcome:
    """The master's optimum is the bound. The decisions achieve it plus what is left unproved."""
    assert outcome.objective is not None
    known: dict[Variable | WorstCase, Floats] = {
        v: np.full(2, x) for v, x in outcome.decisions.items()
    }
    for term, reduction in model.reductions.items():
        weights = reduction.samples.positive_weights
        left_open = sum(weights @ gaps for (own, _), gaps in excess.items() if own == term)
        known[WorstCase(term)] = solved.term_value(term) + term.sense * np.array([0.0, left_open])
    before, after = Points(known, 2).value(model.objective)
    bound = outcome.objective if outcome.bound is None else outcome.bound
    unproved = float(np.nan_to_num(after - before))
    return replace(outcome, objective=outcome.objective + unproved, bound=bound)
