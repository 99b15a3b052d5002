"""A stage's loss as a formula in the shared columns, differentiated in reverse over a chunk."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import sympy as sp

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import (
    DECISION,
    Application,
    Factor,
    Monomial,
    Polynomial,
    Variable,
    product,
)
from wdro_compile.analysis.pieces import ConvexPiece, SamplePiece, SquarePiece, Stage
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.quadratic_over_linear import QuadraticOverLinear
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.conic.linear import CONSTANT, PLAIN, Linear
from wdro_compile.data.chunks import Chunk
from wdro_compile.reformulate.formulation import Formulation, StageParts
from wdro_compile.reformulate.programs import budget

# A slope this small beside its parts is rounding, and would upset the scaling of a master.
CANCELLATION = 1e-13

# For each term of a polynomial: its number, its factors in ξ alone, and its one other factor.
Terms = list[tuple[float, Monomial, Factor | None]]


@dataclass(frozen=True, eq=False)
class Formula:
    """A loss that numpy can evaluate.

    Attributes:
        steps: The arguments of each application that holds decisions, from the inside out.
        places: The template's column of each variable in it that is not uncertain.
    """

    variables: tuple[Variable, ...]
    loss: Terms
    steps: Mapping[Application, list[Terms]]
    places: Mapping[Factor, int]

    @property
    def columns(self) -> list[int]:
        return sorted(set(self.places.values()))

    @property
    def is_closed_form(self) -> bool:
        """Whether a pass solves no linear programs."""
        return not any(isinstance(step.atom, RightHandRecourse) for step in self.steps)

    def tangent(self, point: Floats, chunk: Chunk) -> Floats:
        """The slope of the chunk's weighted loss along each column, followed by its value."""
        data = Points.rows(self.variables, np.asfortranarray(chunk.values))
        known: dict[Factor | None, Floats | float] = {f: point[c] for f, c in self.places.items()}
        known[None] = 1.0
        tangent, sizes, pulls = np.zeros(len(point)), np.zeros(len(point)), dict[Factor, Floats]()

        def value(terms: Terms) -> Floats:
            total = np.zeros(data.count)
            for number, fixed, factor in terms:
                total += number * known[factor] * (data.monomial(fixed) if fixed else 1.0)
            return total

        def pull(terms: Terms, weights: Floats) -> None:
            for number, fixed, factor in terms:
                if isinstance(factor, Application):
                    scaled = number * weights * data.monomial(fixed)
                    pulls[factor] = pulls.get(factor, 0.0) + scaled
                elif factor is not None:
                    parts = weights * data.monomial(fixed)
                    tangent[self.places[factor]] += number * parts.sum()
                    sizes[self.places[factor]] += abs(number) * np.abs(parts, out=parts).sum()

        with np.errstate(all="ignore"):
            gradients = {}
            for step, arguments in self.steps.items():
                inputs = [value(argument) for argument in arguments]
                known[step] = output = step.atom.value(inputs)
                gradients[step] = step.atom.gradient(inputs, output) or ()
            tangent[-1] = chunk.weights @ value(self.loss)
            pull(self.loss, chunk.weights)
            for step in reversed(gradients):
                for argument, slope in zip(self.steps[step], gradients[step], strict=True):
                    pull(argument, pulls[step] * slope)
        return np.where(np.abs(tangent) < CANCELLATION * sizes, 0.0, tangent)


def formula(
    formulation: Formulation, reduction: Reduction, stage: Stage, parts: StageParts
) -> Formula | None:
    """None if a sample has multipliers of its own, or an atom has no gradient."""
    template = formulation.template
    if stage.requirements:
        return None
    names = {column: variable for variable, column in formulation.columns.items()}

    def written(form: Linear) -> Polynomial:
        return Polynomial.sum(named(c) * datum(d) * number for (c, d), number in form.terms.items())

    def named(column: int) -> Polynomial:
        if column == CONSTANT:
            return Polynomial.of(1.0)
        return Polynomial.of(names.setdefault(column, Variable(sp.Dummy(f"v{column}"), DECISION)))

    def datum(position: int) -> Polynomial:
        if position == PLAIN:
            return Polynomial.of(1.0)
        if template.data[position].scope is None:
            return Polynomial.of(budget(reduction))
        return product(cast(Monomial, template.data[position].source))

    losses = []
    for piece, supremum, epigraph in zip(stage.pieces, parts.suprema, parts.epigraphs, strict=True):
        own = {c for c, _ in supremum.form.terms if c != CONSTANT and _is_own(formulation, c)}
        if isinstance(piece, SamplePiece | ConvexPiece):
            losses.append(piece.loss)
        elif isinstance(piece, SquarePiece):
            cone = next(
                part
                for part in template.constraints[:epigraph]
                if not part.cone.is_linear and {c for c, _ in part.rows[0].terms} == own
            )
            square = Application(QuadraticOverLinear(), (written(cone.rows[1]), piece.root))
            losses.append(Polynomial.of(square) + piece.rest)
        elif supremum.is_shared and not own:
            losses.append(written(supremum.form))
        else:
            return None
    loss = Polynomial.of(Application(Maximum(), tuple(losses))) if losses[1:] else losses[0]

    moving = [factor for factor in loss.descendants() if factor.roles & DECISION]
    steps = {f: [*map(_terms, f.arguments)] for f in moving if isinstance(f, Application)}
    if not all(_has_gradient(step) for step in steps):
        return None
    places: dict[Factor, int] = {v: column for column, v in names.items() if v in moving}
    return Formula(reduction.space.support.variables, _terms(loss), steps, places)


def _is_own(formulation: Formulation, column: int) -> bool:
    return formulation.template.columns[column].scope is not None


def _has_gradient(step: Application) -> bool:
    return step.atom.gradient([np.ones(1)] * len(step.arguments), np.ones(1)) is not None


def _terms(polynomial: Polynomial) -> Terms:
    terms: Terms = []
    for monomial, number in polynomial.terms.items():
        # A product of two factors with decisions has no graph, so there is at most one.
        factor = next((f for f in monomial if f.roles & DECISION), None)
        terms.append((number, tuple(f for f in monomial if not f.roles & DECISION), factor))
    return terms
