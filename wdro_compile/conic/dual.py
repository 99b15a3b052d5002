"""The conic dual of a whole program."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.conic.program import ConeRows, Label, Program, Span, starts


def dual(program: Program, names: Mapping[str, str]) -> Program:
    """The dual of a continuous program, which has the same optimal value.

    For  min c·v  with  A·v + b ∈ K  it is  max −b·y  with  c − Aᵀy = 0  and  y ∈ K*.  A sign
    constraint on a column relaxes its equality. Row r becomes column r, and column j becomes
    row j. `names` renames generated parts; the others get the suffix "_dual".
    """
    program = _bounds_as_rows(program)
    height, width = program.matrix.shape
    signs = np.where(program.upper == 0, -1.0, 1.0)
    blocks = [sparse.diags_array(-signs) @ program.matrix.T if width else program.matrix.T]
    rows = [_renamed(span, names) for span in program.columns]
    cones = []
    row_starts, start = starts(program.rows), width
    for block in program.cones:
        count, size = block.rows.shape
        places = np.arange(count * size).reshape(size, count).T
        targets, sources, entries = map(list, zip(*block.cone.dual_map(size), strict=True))
        coordinates = places[:, targets].ravel(), block.rows[:, sources].ravel()
        shape = count * size, height
        blocks.append(sparse.csr_array((np.tile(entries, count), coordinates), shape))
        cones.append(ConeRows(block.cone, start + places, _membership(block.label)))
        spans = (program.rows[at] for at in np.searchsorted(row_starts, block.rows[0]))
        rows += [Span(_membership(span.label), span.samples) for span in spans]
        start += count * size
    padding = np.zeros(start - width)
    return Program(
        maximize=not program.maximize,
        cost=-program.sense * program.constant,
        offset=program.offset,
        lower=np.where(program.linear & ~program.equality, 0.0, -np.inf),
        upper=np.full(height, np.inf),
        integer=np.zeros(height, bool),
        matrix=sparse.vstack(blocks, format="csr"),
        constant=np.r_[signs * program.sense * program.cost, padding],
        equality=np.r_[np.isinf(program.lower) & np.isinf(program.upper), padding.astype(bool)],
        cones=tuple(cones),
        columns=tuple(_renamed(span, names) for span in program.rows),
        rows=tuple(rows),
    )


def _renamed(span: Span, names: Mapping[str, str]) -> Span:
    label = span.label
    name = names.get(label.name) if label.block else None
    return Span(replace(label, name=name or f"{label.name}_dual"), span.samples)


def _membership(label: Label) -> Label:
    return replace(label, name=f"{label.name}_dual_cone")


def _bounds_as_rows(program: Program) -> Program:
    """The same program with each column free, nonnegative or nonpositive."""
    lower = np.where(program.lower == 0, 0.0, -np.inf)
    upper = np.where((program.upper == 0) & (lower != 0), 0.0, np.inf)
    column_starts = starts(program.columns)
    identity = sparse.eye_array(len(lower), format="csr") if len(lower) else None
    blocks, constants, rows = [program.matrix], [program.constant], list(program.rows)
    for side, sign, bounds, kept in (
        ("lower", 1.0, program.lower, lower),
        ("upper", -1.0, program.upper, upper),
    ):
        moved = np.flatnonzero(bounds != kept)
        if identity is None or not moved.size:
            continue
        blocks.append(sign * identity[moved])
        constants.append(-sign * bounds[moved])
        # Bounds come from template columns, so a span moves as a whole.
        for at in np.flatnonzero(np.isin(column_starts[:-1], moved)):
            span = program.columns[at]
            rows.append(Span(replace(span.label, name=f"{span.label.name}_{side}"), span.samples))
    constant = np.concatenate(constants)
    return replace(
        program,
        lower=lower,
        upper=upper,
        matrix=sparse.vstack(blocks, format="csr"),
        constant=constant,
        equality=np.r_[program.equality, np.zeros(len(constant) - len(program.constant), bool)],
        rows=tuple(rows),
    )
