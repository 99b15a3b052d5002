"""What the LP and MPS formats share: a named program, and the assembly of text from arrays."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.conic.program import Label, Program, Span
from wdro_compile.errors import ModelError
from wdro_compile.export import lowering
from wdro_compile.export.names import portable_names

Texts = NDArray[np.object_]
Product = tuple[int, str, str]  # sign · column · column

_SLICE = 100_000
# Readers hold a line in a buffer of some 500 bytes, and a character takes up to four.
_COMMENT_WIDTH = 100
_ONE = Span(Label("one", block="auxiliary"))


@dataclass(frozen=True, eq=False)
class Listing:
    """A linear program with no offset, at least one row, and something in every row.

    Attributes:
        cones: The quadratic cones over its columns. `cone_names` names them all, in order.
        listed: The columns to list in the objective, which include those that no row declares.
        notes: Comments for the head of the file.
    """

    program: Program
    cones: list[lowering.ConeColumns]
    listed: Integers
    column_names: Texts
    row_names: Texts
    cone_names: Texts
    notes: list[str]

    @staticmethod
    def of(program: Program, keywords: re.Pattern[str]) -> Listing:
        lowering.refuse_semidefinite(program, "an LP or MPS file")
        _require_quadratic(program)
        program, cones = lowering.split_cones(lowering.with_regular_bounds(program))
        program = _anchored(program)
        height, width = program.matrix.shape
        columns = portable_names(program.columns, keywords)
        rows = portable_names([*program.rows, *(block.span for block in cones)], keywords)
        row_names = np.array(rows.names, object)
        unused = np.bincount(program.matrix.indices, program.matrix.data != 0, width) == 0
        listed = np.flatnonzero((program.cost != 0) | unused)
        return Listing(
            program,
            cones,
            listed if listed.size else np.zeros(1, np.int64),
            np.array(columns.names, object),
            row_names[:height],
            row_names[height:],
            ["Written by wdro-compile.", *columns.changes, *rows.changes],
        )

    def quadratic_rows(self) -> Iterator[tuple[str, list[Product]]]:
        """The name of each cone, and the products whose sum is at most zero in it."""
        names = iter(self.cone_names)
        for block in self.cones:
            last_head = block.cone.signed_entries[-1]
            for entries in self.column_names[block.columns]:
                squares = [(1, entry, entry) for entry in entries[last_head + 1 :]]
                yield next(names), [*squares, (-1, entries[0], entries[last_head])]


def comments(marker: str, notes: list[str]) -> Iterator[str]:
    for note in notes:
        for start in range(0, len(note), _COMMENT_WIDTH):
            yield f"{marker} {note[start : start + _COMMENT_WIDTH]}\n"


def slices(count: int) -> Iterator[slice]:
    """Cut a range into parts whose text takes a few megabytes."""
    return (slice(start, min(start + _SLICE, count)) for start in range(0, count, _SLICE))


def spell(values: Floats, before: str, after: str, plus: str = "") -> Texts:
    """Each value with all its digits between two texts, and with `plus` unless it is negative.

    Finding a float's digits is slow, so it is done once per distinct value.
    """
    distinct, places = np.unique(values + 0.0, return_inverse=True)  # −0 + 0 is 0
    texts = []
    for head, part in ((before, distinct[distinct < 0]), (before + plus, distinct[distinct >= 0])):
        if part.size:
            # A list prints its floats a third faster than they can be formatted one by one.
            joined = repr(part.tolist())[1:-1].replace(", ", f"{after}\0{head}")
            texts += f"{head}{joined}{after}".split("\0")
    return np.array(texts, object)[places]


def lines(*fields: Texts | str) -> Iterator[str]:
    """The fields side by side, in slices. A plain string is the same in every line."""
    count = next(len(field) for field in fields if not isinstance(field, str))
    for part in slices(count):
        table = np.empty((part.stop - part.start, len(fields)), object)
        for place, field in enumerate(fields):
            table[:, place] = field if isinstance(field, str) else field[part]
        yield "".join(table.ravel().tolist())


def owners(pointers: Integers, part: slice) -> Integers:
    """The row of a compressed matrix that each stored entry in `part` belongs to."""
    counts: Integers = np.diff(pointers.clip(part.start, part.stop))
    return np.repeat(np.arange(len(counts)), counts)


def _require_quadratic(program: Program) -> None:
    for block in program.cones:
        if not block.cone.is_quadratic:
            label = block.label
            raise ModelError(
                f"an LP or MPS file cannot hold this {program.problem_class}.",
                where=label.name if label.source is None else label.source,
                because=f"it needs {block.cone.kind.value} cones, and these formats have "
                "second-order cones only",
                remedy="write a .nl file, or use problem.to_pyomo() or problem.solve()",
            )


def _anchored(program: Program) -> Program:
    """Put the offset, and whatever would be empty, on a column that is fixed at 1."""
    height, width = program.matrix.shape
    empty = np.diff(program.matrix.indptr) == 0
    if height and not empty.any() and not program.offset:
        return program
    program = lowering.add_columns(program, [_ONE], np.ones(1), np.ones(1))
    matrix = program.matrix
    gaps = matrix.indptr[:-1][empty]
    padded = (
        np.insert(matrix.data, gaps, 0.0),
        np.insert(matrix.indices, gaps, width),
        matrix.indptr + np.r_[0, np.cumsum(empty)],
    )
    program = replace(
        program,
        cost=np.r_[program.cost[:-1], program.offset],
        offset=0.0,
        matrix=sparse.csr_array(padded, matrix.shape),
    )
    return program if height else lowering.add_upper_limits(program, np.array([width]), np.ones(1))
