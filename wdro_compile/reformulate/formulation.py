"""Assemble program (11) for a whole model, as a template."""

from __future__ import annotations

from collections.abc import Sequence

from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import Factor, Monomial, Variable, WorstCase
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.collector import collector_paused
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Builder, Column, Constraint, Site
from wdro_compile.language.entry import Entry
from wdro_compile.language.terms import Term
from wdro_compile.pieces.concave import require
from wdro_compile.pieces.piece import Context, Options, Piece
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.reformulate.chance_rows import add_chance
from wdro_compile.reformulate.structure import Formulation, PieceParts, SummandParts, TermParts


def formulate(model: Model, options: Options | None = None) -> Formulation:
    with collector_paused():
        return _Assembly(model, options or Options()).formulation()


class _Assembly:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.builder = Builder()
        self.leaves: dict[Factor, Linear] = {}
        self.graph = Graph(Site(self.builder), self._leaf)
        self.owners: list[Term | int] = []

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
                scope = self._new_scope(position)
                constraints.append(add_chance(site, scope, model.chances[position], self.graph))
                continue
            site = stated.about(condition.source)
            add = site.zero if condition.is_equality else site.nonnegative
            row = add(self.graph.form(condition.slack), "constraint", (position,))
            constraints.append(range(row, row + 1))
        template = self.builder.finish(self.graph.form(model.objective), model.maximize)
        columns = {v: form.column for v, form in self.leaves.items() if isinstance(v, Variable)}
        return Formulation(model, template, columns, tuple(constraints), terms, tuple(self.owners))

    def _new_scope(self, owner: Term | int) -> int:
        self.owners.append(owner)
        return len(self.owners) - 1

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
        has_price = reduction.radius > 0 and space.cost.has_price
        price = site.variable("transport_price", (), lower=0.0) if has_price else Linear({})
        budget = self.builder.datum(None, term)

        summands, value = [], [price.times(budget)]
        column = price.column if has_price else None
        for number, summand in enumerate(reduction.summands):
            scope = self._new_scope(term)
            here = (site.at(number) if len(reduction.summands) > 1 else site).within(scope)
            sample_loss = here.variable("sample_loss", ())
            at_sample = SampleGraph(here, self.graph)
            context = Context(space, summand.coordinates, price, budget, at_sample, self.options)
            pieces = [
                self._piece(here, context, position, piece, sample_loss)
                for position, piece in enumerate(summand.pieces)
            ]
            first = len(self.builder.constraints)
            for position, excess in enumerate(summand.requirements, len(summand.pieces)):
                require(here.at(position), context, excess)
            summands.append(
                SummandParts(
                    term,
                    scope,
                    summand.coordinates,
                    column,
                    sample_loss.column,
                    tuple(pieces),
                    tuple(at_sample.definitions),
                    bool(_per_sample(self.builder.constraints, first)),
                )
            )
            value.append(sample_loss.mean())
        return TermParts(term.sense * Linear.sum(value), column, tuple(summands))

    def _piece(
        self, site: Site, context: Context, position: int, piece: Piece, sample_loss: Linear
    ) -> PieceParts:
        builder = self.builder
        first_column, first_constraint = len(builder.columns), len(builder.constraints)
        supremum = piece.supremum(site.at(position), context)
        columns = _per_sample(builder.columns, first_column)
        constraints = _per_sample(builder.constraints, first_constraint)
        epigraph = site.nonnegative(sample_loss - supremum.form, "epigraph", (position,))
        shared = sorted(set(range(first_column, len(builder.columns))).difference(columns))
        return PieceParts(supremum, epigraph, columns, constraints, tuple(shared))


def _per_sample(parts: Sequence[Column | Constraint], first: int) -> tuple[int, ...]:
    return tuple(at for at in range(first, len(parts)) if parts[at].scope is not None)
