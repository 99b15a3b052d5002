"""The LP format, in the dialect that HiGHS, GLPK, CBC, SCIP, Gurobi, CPLEX and Xpress all read."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from wdro_compile.conic.program import Program
from wdro_compile.export.listing import Listing, comments, lines, owners, slices, spell
from wdro_compile.export.names import OBJECTIVE

# Each reader has keywords of its own, and may find them anywhere. So no name has their shape: a
# word, perhaps numbered, or the type of an ordered set.
_KEYWORDS = re.compile(r"[a-z]{2,}\d*|s\d", re.IGNORECASE)
# Every term has a line of its own, so that no line outgrows a reader's buffer.
_terms = partial(spell, before="\n ", after=" ", plus="+")
_RELATIONS = np.array([" >= ", " = "], object)


def text(program: Program) -> Iterator[str]:
    """The file, in slices."""
    listing = Listing.of(program, _KEYWORDS)
    program, names = listing.program, listing.column_names
    yield from comments("\\", listing.notes)
    yield f"{'Maximize' if program.maximize else 'Minimize'}\n {OBJECTIVE}:"
    yield from lines(_terms(program.cost[listing.listed]), names[listing.listed])
    yield "\nSubject To\n"
    yield from _rows(listing)
    for name, products in listing.quadratic_rows():
        terms = "".join(f"\n {sign:+} {left} * {right}" for sign, left, right in products)
        yield f" {name}: [{terms} ] <= 0\n"
    yield "Bounds\n"
    lower, upper = spell(program.lower, " ", " <= "), spell(program.upper, " <= ", "\n", "+")
    yield from lines(lower, names, upper)
    if program.integer.any():
        yield "General\n"
        yield from lines(" ", names[program.integer], "\n")
    yield "End\n"


def _rows(listing: Listing) -> Iterator[str]:
    program, matrix = listing.program, listing.program.matrix
    for part in slices(matrix.nnz):
        rows, entries = owners(matrix.indptr, part), np.arange(part.start, part.stop)
        opens, closes = entries == matrix.indptr[rows], entries + 1 == matrix.indptr[rows + 1]
        closed = rows[closes]
        # An entry takes two pieces of text. A row takes three more before it and two after it.
        ends = np.cumsum(2 + 3 * opens + 2 * closes)
        places = ends - 2 * closes - 2
        pieces = np.empty(ends[-1], object)
        pieces[places] = _terms(matrix.data[part])
        pieces[places + 1] = listing.column_names[matrix.indices[part]]
        heads, tails = places[opens], ends[closes]
        pieces[heads - 3], pieces[heads - 1] = " ", ":"
        pieces[heads - 2] = listing.row_names[rows[opens]]
        pieces[tails - 2] = _RELATIONS[program.equality[closed].astype(int)]
        pieces[tails - 1] = spell(-program.constant[closed], "", "\n")
        yield "".join(pieces.tolist())
