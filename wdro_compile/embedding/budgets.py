"""A program in which the radii are left open.

Each ball's budget, its radius to the power of its order, enters the coefficients linearly. So the
products of a budget with the columns that it multiplies can be columns themselves.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wdro_compile.analysis.model import Model
from wdro_compile.conic.program import Label, Program, Span, without_void_rows
from wdro_compile.export.lowering import add_columns
from wdro_compile.export.pyomo_model import Multiple
from wdro_compile.language.terms import Ambiguity, Probability, WorstOutcome
from wdro_compile.reformulate.array_names import indexed_like_arrays
from wdro_compile.reformulate.programs import tiled
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.transport.cost import transport_cost


def with_open_radii(
    formulation: Formulation, radii: Mapping[Ambiguity, Any]
) -> tuple[Program, dict[int, Any]]:
    """The program with further columns for the products, and what each of those stands for."""
    program = indexed_like_arrays(_with_unit_budget(formulation, None), formulation)
    base, width = _coefficients(program), len(program.cost)
    parts, products = [base[:, :width]], list[Any]()
    for ball, radius in radii.items():
        budget = transport_cost(ball.norm, ball.order).of(radius)
        change = _coefficients(_with_unit_budget(formulation, ball)) - base
        columns = np.unique(change.indices[change.data != 0]).tolist()
        parts.append(change[:, columns])
        products += [budget if at == width else Multiple(budget, at) for at in columns]
    full, free = sparse.hstack(parts, format="csr"), np.full(len(products), np.inf)
    span = Span(Label("budget_product", block="auxiliary"), range(len(products)))
    program = add_columns(program, [span], -free, free)
    program = without_void_rows(replace(program, matrix=full[:-1], cost=full[[-1]].toarray()[0]))
    return program, dict(enumerate(products, width))


def holds_at_zero(model: Model, ball: Ambiguity) -> bool:
    """Whether the program for a positive radius is also exact at zero.

    Affine pieces are, as a finite price holds all mass in place. Curved pieces need an infinite
    one, and events, `always` and the feasibility of a second stage change their meaning.
    """
    terms = [term for term in model.terms if term.ambiguity == ball]
    changes_meaning = any(isinstance(term, Probability | WorstOutcome) for term in terms)
    if ball.order not in (1, math.inf) or changes_meaning:
        return False
    summands = (summand for term in terms for summand in model.reductions[term].summands)
    return all(not s.requirements and all(piece.is_affine for piece in s.pieces) for s in summands)


def _with_unit_budget(formulation: Formulation, ball: Ambiguity | None) -> Program:
    """The template filled in with a budget of 1 for this ball, and of 0 for the others."""

    def changed(parts: Mapping[Any, Any]) -> dict[Any, Any]:
        return {k: replace(p, radius=float(p.term.ambiguity == ball)) for k, p in parts.items()}

    model = formulation.model
    model = replace(model, reductions=changed(model.reductions), chances=changed(model.chances))
    return tiled(replace(formulation, model=model)).program


def _coefficients(program: Program) -> sparse.csr_array:
    """The matrix, with the objective as a last row and the constants as a last column."""
    rows = [[program.matrix, program.constant[:, None]], [program.cost[None], [[program.offset]]]]
    return sparse.block_array([[*map(sparse.csr_array, row)] for row in rows], format="csr")
