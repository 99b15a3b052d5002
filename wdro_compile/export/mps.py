"""The free MPS format, in a dialect that the readers of our LP files read alike."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from wdro_compile.conic.program import Program
from wdro_compile.export.listing import Listing, comments, lines, owners, slices, spell
from wdro_compile.export.names import OBJECTIVE

# A name is known by its place in an indented line. Only HiGHS looks for a section there too.
_KEYWORDS = re.compile(
    r"""name | objsense | objname | (min|max)(imi[sz]e|imum)? | rows | columns | rhs | bounds
    | ranges | endata | marker | sets | sos | s[12] | q(c?matrix|section) | quadobj | csection
    | indicators | gencons | pwl(obj|nam|con) | usercuts | lazycons | (delayed|model)(rows|cuts)
    | objective | bnd""",
    re.IGNORECASE | re.VERBOSE,
)
_NEGATED = "The objective is negated: this file minimises, and the problem maximises."
_ROW_TYPES = np.array([" G ", " E "], object)
_values = partial(spell, before=" ", after="\n")


def text(program: Program) -> Iterator[str]:
    """The file, in slices. It always minimises, because readers disagree on OBJSENSE."""
    listing = Listing.of(program, _KEYWORDS)
    program = listing.program
    yield from comments("*", listing.notes + [_NEGATED] * program.maximize)
    yield f"NAME model FREE\nROWS\n N {OBJECTIVE}\n"
    yield from lines(_ROW_TYPES[program.equality.astype(int)], listing.row_names, "\n")
    yield from lines(" L ", listing.cone_names, "\n")
    yield "COLUMNS\n"
    yield from _columns(listing)
    yield "RHS\n"
    stated = np.flatnonzero(program.constant)
    yield from lines(" RHS ", listing.row_names[stated], _values(-program.constant[stated]))
    yield "BOUNDS\n"
    yield from _bounds(listing)
    for name, products in listing.quadratic_rows():
        yield f"QCMATRIX {name}\n"
        for sign, left, right in products:
            if left == right:
                yield f" {left} {left} {sign}\n"
            else:
                yield f" {left} {right} {sign / 2}\n {right} {left} {sign / 2}\n"
    yield "ENDATA\n"


def _columns(listing: Listing) -> Iterator[str]:
    program, listed = listing.program, listing.listed
    costs = program.sense * program.cost[listed]
    objective = sparse.csr_array((costs, listed, [0, len(listed)]), (1, len(program.cost)))
    matrix = sparse.vstack([objective, program.matrix], format="csr").tocsc()
    row_names = np.concatenate([np.array([OBJECTIVE], object), listing.row_names])
    indented = " " + listing.column_names + " "
    for integer in (False, True):
        chosen = np.flatnonzero(program.integer == integer)
        block, names = matrix[:, chosen], indented[chosen]
        if integer and chosen.size:
            yield " MARKER 'MARKER' 'INTORG'\n"
        for part in slices(block.nnz):
            yield from lines(
                names[owners(block.indptr, part)],
                row_names[block.indices[part]],
                _values(block.data[part]),
            )
        if integer and chosen.size:
            yield " MARKER 'MARKER' 'INTEND'\n"


def _bounds(listing: Listing) -> Iterator[str]:
    fields = []
    for bounds, kinds in (
        (listing.program.lower, [" LO BND ", " MI BND "]),
        (listing.program.upper, [" UP BND ", " PL BND "]),
    ):
        infinite = np.isinf(bounds)
        values = _values(bounds)
        values[infinite] = "\n"
        fields += [np.array(kinds, object)[infinite.astype(int)], listing.column_names, values]
    return lines(*fields)
