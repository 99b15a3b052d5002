"""Name the rows and columns of a tiled program by the entries of the user's arrays."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.polynomial import terms_in
from wdro_compile.analysis.arrays.forms import SINGLE, Family
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.conic.program import Entries, Label, Program, Span
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import ArrayEntry, Symbols
from wdro_compile.language.terms import Term
from wdro_compile.reformulate.structure import Formulation


def indexed_like_arrays(program: Program, formulation: Formulation) -> Program:
    """The same program, in which all entries of one array share a name.

    That holds however they were compiled: as one family, as several, or one by one.
    """
    statement = formulation.model.declaration.statement
    if statement is None or not (statement.arrays or statement.symbols):
        return program
    names, template = _Names(formulation), formulation.template
    real = (at for at, column in enumerate(template.columns) if not column.is_virtual)
    owners = (at for at, constraint in enumerate(template.constraints) for _ in constraint.rows)
    return replace(
        program,
        columns=tuple(map(names.column, real, program.columns)),
        rows=tuple(map(names.row, owners, program.rows)),
        cones=tuple(replace(cone, label=names.in_block(cone.label)) for cone in program.cones),
    )


class _Names:
    def __init__(self, formulation: Formulation) -> None:
        self.formulation, model = formulation, formulation.model
        self.arrays = {parts.column: block for block, parts in formulation.blocks.items()}
        self.labels: dict[int, tuple[Sequence[Hashable], ...]] = {}
        # Of each of the model's constraints: its entries, and the number of the one as stated.
        self.families = dict(enumerate(model.indexing.families if model.indexing else ()))
        self.stated: dict[int, int] = {}
        for number, places in enumerate(model.declaration.places):
            for position, family in places:
                self.stated[position], self.families[position] = number, family
        self.positions = {
            row: position
            for position, rows in enumerate(formulation.constraints)
            for row in rows
            if position not in model.chances
        }
        self.blocks = dict(self._term_blocks()) | {
            f"chance{at}": (f"chance{self.stated[at]}", self.families[at]) for at in model.chances
        }

    def column(self, at: int, span: Span) -> Span:
        label, scope = span.label, self.formulation.template.columns[at].scope
        if isinstance(entry := label.source, ArrayEntry) and not label.block:
            family = Family(entry.block.axes, np.array([entry.position]))
            return self._span(Span(_array_label(entry.block, label)), None, family)
        if isinstance(block := self.arrays.get(at), Symbols):
            span = replace(span, label=_array_label(block, label))
        return self._span(span, scope, self.blocks.get(label.block, ("", SINGLE))[1])

    def row(self, at: int, span: Span) -> Span:
        label, scope = span.label, self.formulation.template.constraints[at].scope
        if at not in self.positions:
            return self._span(span, scope, self.blocks.get(label.block, ("", SINGLE))[1])
        position, part = self.positions[at], label.index[1:]
        family, number = self.families[position], self.stated.get(position)
        if number is None:
            label = replace(label, name="epigraph_bound", index=(position, *part))
        elif family.axes.shape:
            label = replace(label, name=f"constraint{number}", index=part)
        else:
            label = replace(label, index=(number, *part))
        return self._span(replace(span, label=label), scope, family)

    def in_block(self, label: Label) -> Label:
        found = self.blocks.get(label.block)
        return replace(label, block=found[0]) if found else label

    def _span(self, span: Span, scope: int | None, own: Family) -> Span:
        """`own` counts where it is a single entry, which has no scope to name it."""
        label, samples = self.in_block(span.label), None
        family, owner = own if own.size == 1 else SINGLE, None
        if scope is not None:
            owner = self.formulation.owners[scope]
        if isinstance(owner, Family):
            family = owner
        elif scope is not None:
            samples = self.formulation.owner(scope).samples.weighted_rows
            if isinstance(owner, Term) and self.formulation.terms[owner].scope is not None:
                family = own
        if not family.axes.shape:
            return replace(span, label=label)
        positions = family.positions
        if samples is not None:
            positions, samples = np.repeat(positions, len(samples)), np.tile(samples, family.size)
        entries = Entries(self._labels(family.axes), positions, samples)
        return Span(label, entries if span.size else span.samples)

    def _labels(self, axes: Axes) -> tuple[Sequence[Hashable], ...]:
        """Positions stand in for labels that are missing or repeated."""
        if id(axes) not in self.labels:
            self.labels[id(axes)] = tuple(
                labels if labels and len(set(labels)) == extent else range(extent)
                for labels, extent in zip(axes.labels, axes.shape, strict=True)
            )
        return self.labels[id(axes)]

    def _term_blocks(self) -> Iterator[tuple[str, tuple[str, Family]]]:
        """For the block of each term, that of its array and its entries there.

        A term takes its entries from the constraint that holds it, unless it is common to several.
        """
        model = self.formulation.model
        tiled = model.indexing.terms if model.indexing else {}
        held = [
            (self.stated.get(at, id(family.axes)), family, terms_in(model.constraints[at].slack))
            for at, family in self.families.items()
            if family.axes.shape
        ]
        uses = Counter((array, term) for array, _, terms in held for term in terms)
        found: dict[Term, tuple[object, Family]] = {}
        for array, family, terms in held:
            own = (t for t in terms if uses[array, t] == 1 and (family.size == 1 or t in tiled))
            alike: Counter[object] = Counter()
            for term in own:
                alike[kind := (type(term), term.ambiguity)] += 1
                found.setdefault(term, ((array, kind, alike[kind]), family))
        numbers: dict[object, int] = {}
        for at, term in enumerate(model.reductions):
            key, family = found.get(term, (term, tiled[term].family if term in tiled else SINGLE))
            yield f"term{at}", (f"term{numbers.setdefault(key, len(numbers))}", family)


def _array_label(block: Symbols, label: Label) -> Label:
    if isinstance(block, Epigraph):
        return Label(block.name.lstrip("_"), (), "auxiliary", label.source)
    return Label(block.name, (), "", label.source)
