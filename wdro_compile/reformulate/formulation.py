"""Assemble program (11) for a whole model, as a template."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import (
    DECISION,
    Factor,
    Monomial,
    Variable,
    WorstCase,
    terms_in,
)
from wdro_compile.analysis.arrays.forms import SINGLE, Family, Form
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.analysis.conditions import conjuncts
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.collector import collector_paused
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.program import Label
from wdro_compile.conic.template import Builder, Column, Constraint, Index, Site
from wdro_compile.language.array.blocks import ArrayEntry, Block, Symbols
from wdro_compile.language.entry import Entry
from wdro_compile.language.terms import Term, WorstOutcome
from wdro_compile.pieces.concave import require
from wdro_compile.pieces.conditional import ConditionalPiece
from wdro_compile.pieces.piece import Context, Options, Piece
from wdro_compile.pieces.sample_graph import SampleGraph
from wdro_compile.reformulate.chance_rows import add_chance
from wdro_compile.reformulate.structure import (
    BlockParts,
    Formulation,
    PieceParts,
    SummandParts,
    TermParts,
)


def formulate(model: Model, options: Options | None = None) -> Formulation:
    with collector_paused():
        return _Assembly(model, options or Options()).formulation()


class _Assembly:
    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.builder = Builder()
        self.leaves: dict[Factor, Linear] = {}
        self.owners: list[Term | int | Family] = []
        self.scopes: dict[Family, int] = {}
        self.graphs: dict[int | None, Graph] = {}
        self.forms: dict[int, Form] = {}

    def formulation(self) -> Formulation:
        model, indexing, stated = self.model, self.model.indexing, Site(self.builder, block="")
        forms = indexing.forms if indexing else {}
        for decision in model.decisions:
            if decision.symbol not in forms:
                self._add_decision(stated, decision)
        blocks = self._add_blocks(stated)
        losses = [reduction.loss for reduction in model.reductions.values() if forms]
        in_losses = {variable for loss in losses for variable in loss.variables()}
        for decision in model.decisions:
            if decision.symbol in forms:
                self._add_form(decision, forms[decision.symbol], decision in in_losses)
        families = zip(indexing.families, model.constraints, strict=False) if indexing else ()
        terms, runs = {}, {}
        in_families = set(terms_in(*(c.slack for f, c in families if f.size > 1)))
        for number, (term, reduction) in enumerate(model.reductions.items()):
            found = indexing.terms.get(term) if indexing else None
            scope = self._scope(found.family) if found else None
            site = Site(self.builder, f"term{number}", scope=scope)
            first = len(self.builder.constraints)
            terms[term] = self._term(site, reduction)
            runs[term] = range(first, len(self.builder.constraints))
            self.leaves[WorstCase(term)] = terms[term].value
            if site.scope is None and term in in_families:
                # A mean over the samples fits into one row, not into a row for each entry.
                self.leaves[WorstCase(term)] = bound = site.variable("worst_case", ())
                site.nonnegative(term.sense * (bound - terms[term].value), "worst_case_bound", ())
        constraints = [self._constraint(stated, *pair) for pair in enumerate(model.constraints)]
        template = self.builder.finish(self._graph(None).form(model.objective), model.maximize)
        columns = {v: form.column for v, form in self.leaves.items() if isinstance(v, Variable)}
        return Formulation(
            model,
            template,
            columns,
            tuple(constraints),
            terms,
            runs,
            tuple(self.owners),
            blocks,
            self.forms,
        )

    def _constraint(self, stated: Site, position: int, condition: Condition) -> range:
        model = self.model
        if position in model.chances:
            site = Site(self.builder, f"chance{position}", source=condition.source)
            own = self._new_scope(position)
            return add_chance(site, own, model.chances[position], self._graph(None))
        scope = self._scope(model.indexing.families[position] if model.indexing else SINGLE)
        # Bounds on each argument of a maximum spare every entry a column.
        parts = [condition] if scope is None else conjuncts(condition)
        rows = [self._graph(scope).form(part.slack) for part in parts]
        first, site = len(self.builder.constraints), stated.about(condition.source)
        add = site.zero if condition.is_equality else site.nonnegative
        for number, row in enumerate(rows):
            add(row, "constraint", (position, number)[: 1 + (len(rows) > 1)])
        return range(first, first + len(rows))

    def _new_scope(self, owner: Term | int | Family) -> int:
        self.owners.append(owner)
        return len(self.owners) - 1

    def _scope(self, family: Family) -> int | None:
        if family.size > 1 and family not in self.scopes:
            self.scopes[family] = self._new_scope(family)
            self.builder.over_entries.add(self.scopes[family])
        return self.scopes.get(family)

    def _graph(self, scope: int | None) -> Graph:
        if scope not in self.graphs:
            self.graphs[scope] = Graph(Site(self.builder, scope=scope), self._leaf)
        return self.graphs[scope]

    def _leaf(self, monomial: Monomial) -> Linear:
        (factor,) = monomial
        return self.leaves[factor]

    def _add_blocks(self, site: Site) -> dict[Block, BlockParts]:
        singles = defaultdict[Block, list[int]](list)
        for symbol in (decision.symbol for decision in self.model.decisions):
            if isinstance(symbol, ArrayEntry):
                singles[symbol.block].append(symbol.position)
        blocks: dict[Block, BlockParts] = {}
        for block, used in self.model.indexing.decisions.items() if self.model.indexing else ():
            positions = used[~np.isin(used, singles[block])]
            if isinstance(block, Symbols) and positions.size:
                scope = self._new_scope(Family(block.axes, positions))
                self.builder.over_entries.add(scope)
                here = replace(site, block="auxiliary") if isinstance(block, Epigraph) else site
                here, entry = here.within(scope).about(block.name), block.entry(0)
                column = _column(here, Variable(entry, DECISION), block.name.lstrip("_"), ())
                blocks[block] = BlockParts(column.column, positions)
        return blocks

    def _add_form(self, variable: Variable, form: Form, is_in_loss: bool) -> None:
        """It gets a column of its own where every sample would repeat its rows."""
        site = Site(self.builder, "form", scope=self._scope(form.family), source=variable)
        label = Label(variable.symbol.name, block=site.block)
        virtual = self.builder.column(Column(label, site.scope, -math.inf, math.inf, False, True))
        self.forms[virtual.column], self.leaves[variable] = form, virtual
        is_long = np.count_nonzero(form.terms.decisions) > 2 * form.family.size
        if is_in_loss and (is_long or site.scope is None):
            self.leaves[variable] = site.variable(variable.symbol.name, ())
            site.zero(virtual - self.leaves[variable], f"{variable.symbol.name}_definition", ())

    def _add_decision(self, site: Site, decision: Variable) -> None:
        symbol, is_entry = decision.symbol, isinstance(decision.symbol, Entry)
        name, index = (symbol.family, (symbol.key,)) if is_entry else (symbol.name, ())
        self.leaves[decision] = _column(site.about(symbol), decision, name, index)

    def _term(self, site: Site, reduction: Reduction) -> TermParts:
        space, term = reduction.space, reduction.term
        if reduction.threshold is not None:
            self.leaves[reduction.threshold] = site.variable("threshold", ())
        if isinstance(term, WorstOutcome):
            return self._worst_outcome(site, reduction)
        has_price = reduction.radius > 0 and space.cost.has_price
        price = site.variable("transport_price", (), lower=0.0) if has_price else Linear({})
        budget, graph = self.builder.datum(None, term), self._graph(site.scope)

        summands, value = [], [price.times(budget)]
        column = price.column if has_price else None
        for number, summand in enumerate(reduction.summands):
            scope = self._sample_scope(site, term)
            here = (site.at(number) if len(reduction.summands) > 1 else site).within(scope)
            sample_loss = here.variable("sample_loss", ())
            at_sample = SampleGraph(here, graph)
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
                    bool(_in_scope(self.builder.constraints, first, scope)),
                )
            )
            value.append(sample_loss.mean())
        return TermParts(term.sense * Linear.sum(value), column, tuple(summands), site.scope)

    def _sample_scope(self, site: Site, term: Term) -> int:
        scope = self._new_scope(term)
        if site.scope is not None:
            self.builder.parents[scope] = site.scope
        return scope

    def _worst_outcome(self, site: Site, reduction: Reduction) -> TermParts:
        """A column above every piece, wherever mass can go."""
        (summand,), value = reduction.summands, site.variable("worst_outcome", ())
        each = site.within(self._sample_scope(site, reduction.term))
        at_sample = SampleGraph(each, self._graph(site.scope))
        space, budget = reduction.space, self.builder.datum(None, reduction.term)
        context = Context(space, summand.coordinates, Linear({}), budget, at_sample, self.options)
        for position, piece in enumerate(summand.pieces):
            if isinstance(piece, ConditionalPiece):
                piece.require(each.at(position), context, value)
            elif reduction.radius:
                require(each.at(position), context, piece.loss, value, piece.conditions)
            else:
                each.nonnegative(value - at_sample.form(piece.loss), "requirement", (position,))
        return TermParts(value, None, (), site.scope)

    def _piece(
        self, site: Site, context: Context, position: int, piece: Piece, sample_loss: Linear
    ) -> PieceParts:
        builder = self.builder
        first_column, first_constraint = len(builder.columns), len(builder.constraints)
        supremum = piece.supremum(site.at(position), context)
        columns = _in_scope(builder.columns, first_column, site.scope)
        constraints = _in_scope(builder.constraints, first_constraint, site.scope)
        epigraph = site.nonnegative(sample_loss - supremum.form, "epigraph", (position,))
        shared = sorted(set(range(first_column, len(builder.columns))).difference(columns))
        return PieceParts(supremum, epigraph, columns, constraints, tuple(shared))


def _column(site: Site, decision: Variable, name: str, index: Index) -> Linear:
    (lower, upper), integer = decision.domain, bool(decision.symbol.is_integer)
    return site.variable(name, index, lower=lower, upper=upper, integer=integer)


def _in_scope(
    parts: Sequence[Column | Constraint], first: int, scope: int | None
) -> tuple[int, ...]:
    return tuple(at for at in range(first, len(parts)) if parts[at].scope == scope)
