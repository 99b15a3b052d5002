"""Assemble program (11) for a whole model, as a template."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import Factor, Monomial, Variable, WorstCase
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.collector import collector_paused
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Site, Template
from wdro_compile.language.entry import Entry
from wdro_compile.language.terms import Term
from wdro_compile.reformulate.chance import add_chance
from wdro_compile.reformulate.pieces import Options, StageWriter, Supremum
from wdro_compile.reformulate.sample_graph import SampleGraph
from wdro_compile.reformulate.transport import Transport


@dataclass(frozen=True)
class StageParts:
    """Where a stage is in the template.

    Attributes:
        sample_loss: The column s.
        epigraphs: For each piece, the constraint  s ≥ its supremum.
    """

    scope: int
    sample_loss: int
    suprema: tuple[Supremum, ...]
    epigraphs: tuple[int, ...]


@dataclass(frozen=True)
class TermParts:
    """Where a term is in the template. `value` bounds it on the side that is safe."""

    value: Linear
    price: int | None
    stages: tuple[StageParts, ...]


@dataclass(frozen=True, eq=False)
class Formulation:
    """A model's template.

    It has a scope per stage of each term, then one per chance constraint. Its data per sample are
    products of factors in ξ alone, or big-M values. Its parameters are the terms, each standing for
    its transport budget.

    Attributes:
        columns: The column of each decision and threshold.
        constraints: The positions of the linear rows of each of the model's constraints.
    """

    model: Model
    template: Template
    columns: Mapping[Variable, int]
    constraints: tuple[range, ...]
    terms: Mapping[Term, TermParts]


def formulate(model: Model, options: Options | None = None) -> Formulation:
    with collector_paused():
        return _Assembly(model, options or Options()).formulation()


class _Assembly:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.builder = Builder()
        self.leaves: dict[Factor, Linear] = {}
        self.graph = Graph(Site(self.builder), self._leaf)
        self.scopes = 0

    def formulation(self) -> Formulation:
        model, stated = self.model, Site(self.builder, block="")
        for decision in model.decisions:
            self._add_decision(stated, decision)
        terms = {}
        for number, (term, reduction) in enumerate(model.reductions.items()):
            terms[term] = self._term(Site(self.builder, f"term{number}"), reduction)
            self.leaves[WorstCase(term)] = terms[term].value
        constraints = []
        for position, condition in enumerate(model.constraints):
            if position in model.chances:
                site = Site(self.builder, f"chance{position}", source=condition.source)
                scope, self.scopes = self.scopes, self.scopes + 1
                constraints.append(add_chance(site, scope, model.chances[position], self.graph))
                continue
            site = stated.about(condition.source)
            add = site.zero if condition.is_equality else site.nonnegative
            row = add(self.graph.form(condition.slack), "constraint", (position,))
            constraints.append(range(row, row + 1))
        template = self.builder.finish(self.graph.form(model.objective), model.maximize)
        columns = {v: form.column for v, form in self.leaves.items() if isinstance(v, Variable)}
        return Formulation(model, template, columns, tuple(constraints), terms)

    def _leaf(self, monomial: Monomial) -> Linear:
        (factor,) = monomial
        return self.leaves[factor]

    def _add_decision(self, site: Site, decision: Variable) -> None:
        symbol, (lower, upper) = decision.symbol, decision.domain
        is_entry = isinstance(symbol, Entry)
        name, index = (symbol.family, (symbol.key,)) if is_entry else (symbol.name, ())
        self.leaves[decision] = site.about(symbol).variable(
            name, index, lower=lower, upper=upper, integer=bool(symbol.is_integer)
        )

    def _term(self, site: Site, reduction: Reduction) -> TermParts:
        space, term = reduction.space, reduction.term
        if reduction.threshold is not None:
            self.leaves[reduction.threshold] = site.variable("threshold", ())
        has_price = reduction.radius > 0 and space.order < math.inf
        price = site.variable("transport_price", (), lower=0.0) if has_price else Linear({})
        transport = Transport(space.norm, space.order, price, self.builder.datum(None, term))

        stages, value = [], [price.times(transport.budget)]
        for number, stage in enumerate(reduction.stages):
            scope, self.scopes = self.scopes, self.scopes + 1
            here = (site.at(number) if len(reduction.stages) > 1 else site).within(scope)
            sample_loss = here.variable("sample_loss", ())
            at_sample = SampleGraph(here, self.graph)
            writer = StageWriter(stage, space, transport, at_sample, self.options)
            suprema, epigraphs = [], []
            for position, piece in enumerate(stage.pieces):
                suprema.append(writer.supremum(here.at(position), piece))
                row = sample_loss - suprema[-1].form
                epigraphs.append(here.nonnegative(row, "epigraph", (position,)))
            for position, excess in enumerate(stage.requirements, len(stage.pieces)):
                writer.require(here.at(position), excess)
            stages.append(StageParts(scope, sample_loss.column, tuple(suprema), tuple(epigraphs)))
            value.append(sample_loss.mean())
        column = price.column if has_price else None
        return TermParts(term.sense * Linear.sum(value), column, tuple(stages))
