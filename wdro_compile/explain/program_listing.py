"""The final program: a template's rows and columns, each stated once for all samples."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from itertools import groupby

import numpy as np

from wdro_compile.conic.cones import EXPONENTIAL, ROTATED, SECOND_ORDER, ZERO, Cone, Kind
from wdro_compile.conic.linear import CONSTANT, Linear
from wdro_compile.conic.program import problem_class
from wdro_compile.conic.template import Constraint
from wdro_compile.explain.abridge import abridged, listed
from wdro_compile.explain.column_names import Columns, Key, split
from wdro_compile.explain.document import Block, counted, program, say, show
from wdro_compile.explain.legend import extent
from wdro_compile.explain.markup import VDOTS, Math, formula, numeral
from wdro_compile.reformulate.chance_rows import Deficit
from wdro_compile.reformulate.structure import Formulation

# The same limits choose what the account of each term shows, so that the two agree.
MOST_TERMS, MOST_SUMMANDS, MOST_PIECES = 4, 3, 4
_MOST_STATED, _MOST_ALIKE, _MOST_FAMILIES = 10, 4, 14
_IN_FULL = 40
# Rows that begin with the bound.
_BOUNDS = ("epigraph", "dual_norm", "dual_norm_total", "lipschitz")


def final_program(formulation: Formulation, columns: Columns) -> Iterator[Block]:
    template = formulation.template
    yield program(template.maximize, columns.form(template.objective), _rows(formulation, columns))
    if template.columns:
        yield say("Its variables are:")
        yield show(*_variables(columns))
    if cones := dict.fromkeys(c.cone.kind for c in template.constraints if _is_named(c.cone)):
        yield say("The cones are the closures of these sets:")
        yield show(*(_DEFINITIONS[kind] for kind in cones))
    if columns.definitions:
        yield say(
            "An affine function of arrays that every sample would repeat gets a variable and an "
            "equation of its own. These are counted below, but not shown."
        )
    yield _size(columns)


_EXPONENTIAL = formula(r"\mathcal{K}_{\exp} = \{(a, b, c) : b > 0,\ b \exp(a/b) \le c\}")
_POWER = formula(r"\mathcal{K}_{p} = \{(a, b, c) : a, b \ge 0,\ a^p b^{(1-p)} \ge \|c\|_2\}")
_SEMIDEFINITE = formula(
    r"\mathcal{S}_{n} = \{M : \langle d, M d \rangle \ge 0\ \forall d\},\ "
    r"\text{symmetric of order n, listed by the diagonal and then the rows above it}"
)
_DEFINITIONS = {
    Kind.EXPONENTIAL: _EXPONENTIAL,
    Kind.POWER: _POWER,
    Kind.SEMIDEFINITE: _SEMIDEFINITE,
}


def _is_named(cone: Cone) -> bool:
    return not cone.is_linear and cone != SECOND_ORDER


def _size(columns: Columns) -> Block:
    template, copies = columns.template, cache(columns.copies)
    real = [column for column in template.columns if not column.is_virtual]
    integers = sum(copies(column.scope) for column in real if column.integer)
    variables = counted(sum(copies(column.scope) for column in real), "variable")
    rows: Counter[bool] = Counter()
    for constraint in template.constraints:
        voids = _voids(constraint, columns).values()
        left_out = sum(np.isinf(deficit.values()).sum() for deficit in voids)
        rows[constraint.cone.is_linear] += copies(constraint.scope) - int(left_out)
    cones = [c.cone for c in template.constraints if not c.cone.is_linear]
    return say(
        "Class: #. Size: #, #.",
        problem_class(cones, bool(integers)),
        variables + (f" ({integers:,} integer)" if integers else ""),
        counted(rows[True], "linear row") + (f", {counted(rows[False], 'cone')}" if cones else ""),
    )


def _rows(formulation: Formulation, columns: Columns) -> Iterator[Math]:
    constraints = formulation.template.constraints
    listable = [at for at in range(len(constraints)) if at not in columns.definitions]
    is_short = len(listable) <= _IN_FULL
    shown = set(range(len(constraints)) if is_short else _chosen(formulation))
    order = sorted(listable, key=lambda at: _is_own(constraints[at]))
    for is_shown, run in groupby(order, shown.__contains__):
        if is_shown:
            yield from (_row(constraints[at], columns) for at in run)
        else:
            yield formula(rf"\vdots \quad \text{{({counted(len([*run]), 'more row')})}}")


def _is_own(constraint: Constraint) -> bool:
    """Whether it stems from the user's constraints and objective, and not from a term."""
    return constraint.label.block in ("", "auxiliary")


def _chosen(formulation: Formulation) -> Iterator[int]:
    """The rows to print: a few of each kind, for a few pieces of a few summands of a few terms."""
    constraints = formulation.template.constraints
    epigraphs = {piece.epigraph for summand in formulation.summands for piece in summand.pieces}
    wanted = {
        piece.epigraph
        for parts in filter(None, abridged([*formulation.terms.values()], MOST_TERMS))
        for summand in filter(None, abridged(parts.summands, MOST_SUMMANDS))
        for piece in filter(None, abridged(summand.pieces, MOST_PIECES))
    }
    # The rows of a piece are those of its block since the last epigraph.
    runs: dict[str, list[int]] = {}
    for at, constraint in enumerate(constraints):
        runs.setdefault(constraint.label.block, []).append(at)
        if at in epigraphs:
            run = runs.pop(constraint.label.block)
            yield from _few_of_each(run, constraints, _MOST_ALIKE) if at in wanted else ()
    runs.pop("form", None)
    yield from _few_of_each(runs.pop("", []), constraints, _MOST_STATED)
    yield from _few_of_each(runs.pop("auxiliary", []), constraints, _MOST_STATED)
    for run in filter(None, abridged([*runs.values()], MOST_TERMS)):
        yield from _few_of_each(run, constraints, _MOST_ALIKE)


def _few_of_each(rows: Sequence[int], constraints: Sequence[Constraint], most: int) -> list[int]:
    kinds: dict[str, list[int]] = {}
    for at in rows:
        kinds.setdefault(constraints[at].label.name, []).append(at)
    return [at for alike in kinds.values() for at in abridged(alike, most) if at is not None]


def _voids(constraint: Constraint, columns: Columns) -> dict[Key, Deficit]:
    """The terms that only mark the samples which need no such row."""
    terms = constraint.rows[0].terms
    return {key: d for key in terms if (d := columns.deficit(key[1])) and d.is_void}


def _row(constraint: Constraint, columns: Columns) -> Math:
    cone, first = constraint.cone, columns.unfolded(constraint.rows[0])
    voids = _voids(constraint, columns)
    if cone.is_linear:
        terms = {key: c for key, c in first.terms.items() if key not in voids}
        left, right = map(columns.form, _sides(terms, constraint, columns))
        row = formula("# = #", right, left) if cone == ZERO else formula(r"# \le #", left, right)
    elif cone == SECOND_ORDER:
        entries = listed(constraint.rows[1:], columns.form)
        row = formula(r"\|(#)\|_2 \le #", entries, columns.form(first))
    elif cone.kind is Kind.SEMIDEFINITE:
        entries = listed(constraint.rows, columns.form, 6)
        row = formula(r"(#) \in \mathcal{S}_{#}", entries, numeral(cone.order))
    else:
        power = formula("1/2") if cone == ROTATED else numeral(cone.exponent)
        name = formula(r"\exp") if cone == EXPONENTIAL else power
        row = formula(r"(#) \in \mathcal{K}_{#}", listed(constraint.rows, columns.form, 5), name)
    family = columns.entries(constraint.scope)
    row = columns.setting.for_all(row, family)
    if (term := columns.term(constraint.scope)) is not None:
        joint = formula(r",\ " if family.size > 1 else r" \quad ")
        row = formula(r"##\forall i \le #", row, joint, columns.setting.letter("N", term))
    for deficit in voids.values():
        row = formula(r"#\text{ with }# > 0", row, columns.setting.big_m(deficit.half_space))
    return row


def _sides(
    terms: dict[tuple[int, int], float], constraint: Constraint, columns: Columns
) -> tuple[Linear, Linear]:
    """The smaller and the larger side. A variable that only serves as the bound stands alone."""
    if constraint.label.name not in _BOUNDS:
        return split(terms)
    for (column, datum), coefficient in terms.items():
        if column != CONSTANT and column not in columns.decisions:
            bound = Linear({(column, datum): coefficient})
            return bound - Linear(terms), bound
    return split(terms)


def _variables(columns: Columns) -> Iterator[Math]:
    groups: dict[Hashable, list[int]] = {}
    whole = set(columns.arrays.values())
    for at, column in enumerate(columns.template.columns):
        block = getattr(columns.decisions.get(at), "block", None)
        is_listed = at not in columns.arrays and block in whole
        if at in columns.affine or is_listed:
            continue
        key = columns.arrays.get(at, columns.family(at)), column.lower, column.upper, column.integer
        groups.setdefault(key, []).append(at)
    own = [group for group in groups.values() if group[0] in columns.decisions]
    generated = [group for group in groups.values() if group[0] not in columns.decisions]
    for group in [*abridged(own, _MOST_FAMILIES), *generated]:
        if group is None:
            yield VDOTS
            continue
        column = columns.template.columns[group[0]]
        line = listed(group, columns.name, 3)
        if math.isfinite(column.lower) and math.isfinite(column.upper):
            line = formula(r"# \in [#, #]", line, column.lower, column.upper)
        elif math.isfinite(column.lower):
            line = formula(r"# \ge #", line, column.lower)
        elif math.isfinite(column.upper):
            line = formula(r"# \le #", line, column.upper)
        meaning = "decision" if group[0] in columns.decisions else columns.role(group[0])[1]
        if group[0] in columns.decisions and not columns.is_users(group[0]):
            meaning = "bound on a function or a term"
        meaning += ", integer" if column.integer else ""
        if (block := columns.arrays.get(group[0])) and block.axes.shape:
            shape = extent(block.axes.shape)
            yield formula(rf"# \quad \text{{({meaning}, }}#\text{{ entries)}}", line, shape)
        else:
            yield formula(rf"# \quad \text{{({meaning})}}", line)
