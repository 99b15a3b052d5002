"""Exact rewrites that bring a program into the shape that outside solvers expect.

Each keeps the rows and columns that it is given in their places, and appends its own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.conic.cones import Cone, Kind
from wdro_compile.conic.program import Label, Program, Span, starts
from wdro_compile.errors import ModelError
from wdro_compile.tolerances import COUNTING


@dataclass(frozen=True, eq=False)
class ConeColumns:
    """Curved cones of one shape: each row of `columns` lists the columns in one cone."""

    cone: Cone
    columns: Integers
    span: Span


def add_columns(program: Program, spans: list[Span], lower: Floats, upper: Floats) -> Program:
    """Append continuous columns that have no cost and are in no row."""
    matrix, added = program.matrix, len(lower)
    shape = (matrix.shape[0], matrix.shape[1] + added)
    return replace(
        program,
        cost=np.r_[program.cost, np.zeros(added)],
        lower=np.r_[program.lower, lower],
        upper=np.r_[program.upper, upper],
        integer=np.r_[program.integer, np.zeros(added, bool)],
        matrix=sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape),
        columns=(*program.columns, *spans),
    )


def add_upper_limits(program: Program, columns: Integers, limits: Floats) -> Program:
    """Append the rows ``column ≤ limit``."""
    count = len(columns)
    shape = count, len(program.cost)
    rows = sparse.csr_array((-np.ones(count), (np.arange(count), columns)), shape)
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, rows], format="csr"),
        constant=np.r_[program.constant, limits],
        equality=np.r_[program.equality, np.zeros(count, bool)],
        rows=(*program.rows, Span(Label("upper_limit", block="auxiliary"), columns.tolist())),
    )


def with_regular_bounds(program: Program) -> Program:
    """Round the bounds of integers inwards, and turn an upper bound below the lower into a row.

    GLPK takes either for a malformed input rather than for a fact about the program.
    """
    lower = np.where(program.integer, np.ceil(program.lower - COUNTING), program.lower)
    upper = np.where(program.integer, np.floor(program.upper + COUNTING), program.upper)
    crossed = lower > upper
    program = replace(program, lower=lower + 0.0, upper=np.where(crossed, np.inf, upper) + 0.0)
    if crossed.any():
        return add_upper_limits(program, np.flatnonzero(crossed), upper[crossed])
    return program


def refuse_semidefinite(program: Program, holder: str) -> None:
    for block in program.cones:
        if block.cone.kind is Kind.SEMIDEFINITE:
            raise ModelError(
                f"{holder} cannot hold this {program.problem_class}.",
                where=block.label.name if block.label.source is None else block.label.source,
                because="its worst case needs a semidefinite cone, which only Clarabel is given",
                remedy="call problem.solve() without `solver`",
            )


def split_cones(program: Program) -> tuple[Program, list[ConeColumns]]:
    """A linear program, and the cones that its columns must lie in besides.

    Each row of a cone becomes an equality that defines a new column, because solvers recognise
    a cone only in plain variables of known sign.
    """
    if not program.cones:
        return program, []
    refuse_semidefinite(program, "a Pyomo model")
    height, width = program.matrix.shape
    curved = np.flatnonzero(~program.linear)
    column_of = np.zeros(height, np.int64)
    column_of[curved] = width + np.arange(len(curved))
    row_starts = starts(program.rows)
    lower = np.full(height, -np.inf)
    cones = []
    for block in program.cones:
        if block.rows.size:
            lower[block.rows[:, block.cone.signed_entries]] = 0.0
            first = program.rows[np.searchsorted(row_starts, block.rows[0, 0], "right") - 1]
            span = Span(block.label, first.samples)
            cones.append(ConeColumns(block.cone, column_of[block.rows], span))

    rows, entries = list(program.rows), []
    for at in np.flatnonzero(np.isin(row_starts[:-1], curved) & (np.diff(row_starts) > 0)):
        entries.append(_suffixed(rows[at], "entry"))
        rows[at] = _suffixed(rows[at], "link")
    wider = add_columns(program, entries, lower[curved], np.full(len(curved), np.inf))
    places = curved, column_of[curved]
    links = sparse.csr_array((np.ones(len(curved)), places), wider.matrix.shape)
    linear = replace(
        wider,
        matrix=wider.matrix - links,
        equality=program.equality | ~program.linear,
        cones=(),
        rows=tuple(rows),
    )
    return linear, cones


def _suffixed(span: Span, suffix: str) -> Span:
    label = span.label
    return Span(
        replace(label, name=f"{label.name}_{suffix}", block=label.block or "auxiliary"),
        span.samples,
    )
