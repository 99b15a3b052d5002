"""Where the entries of arrays of decisions are in a tiled program."""

import numpy as np
import sympy as sp
from scipy import sparse

from wdro_compile.algebra.polynomial import DECISION, Variable
from wdro_compile.analysis.arrays.forms import Terms, is_decision, symbol_of
from wdro_compile.arrays import Floats, Integers
from wdro_compile.errors import DataError
from wdro_compile.language.array.blocks import Block, place_of
from wdro_compile.reformulate.structure import Formulation


def places(formulation: Formulation, column_starts: Integers) -> Integers:
    """The column of each of the model's `Quantities`: the constant's for 1, and −1 for none."""
    assert formulation.model.indexing is not None
    quantities = formulation.model.indexing.quantities
    found, starts = np.full(quantities.size, -1), quantities.starts
    found[0] = column_starts[-1]
    for block, (column, positions) in formulation.blocks.items():
        found[starts[block] + positions] = column_starts[column] + np.arange(len(positions))
    for variable, column in formulation.columns.items():
        block, position = place_of(variable.symbol)
        if block in starts:
            found[starts[block] + position] = column_starts[column]
    return found


def array_values(
    formulation: Formulation, column_starts: Integers, values: Floats
) -> dict[Block, Floats]:
    """The values of each block of decisions. An entry without a column is at rest."""
    if (indexing := formulation.model.indexing) is None:
        return {}
    columns, found, values = places(formulation, column_starts), {}, np.append(values, 0.0)
    for block, start in indexing.quantities.starts.items():
        if is_decision(block):
            own, rest = columns[start : start + block.size], at_rest(symbol_of(block, 0))
            found[block] = np.where(own >= 0, values[own], rest)
    return found


def at_rest(symbol: sp.Symbol) -> float:
    """The value of a decision that the model never uses."""
    return float(np.clip(0.0, *Variable(symbol, DECISION).domain))


def form_rows(formulation: Formulation, column_starts: Integers) -> sparse.csr_array:
    """In the row of each copy of a virtual column, the form that it stands for."""
    declaration = formulation.model.declaration
    assert declaration.indexing is not None
    parts = [form.terms for form in formulation.forms.values()]
    degree = max(terms.parameters.shape[1] for terms in parts)
    padded = (t._replace(parameters=_widened(t.parameters, degree)) for t in parts)
    terms = Terms._make(map(np.concatenate, zip(*padded, strict=True)))
    firsts = np.repeat(column_starts[list(formulation.forms)], [len(t.values) for t in parts])
    values = terms.coefficients(declaration.indexing.quantities.vector(declaration.parameters, {}))
    if not np.isfinite(values).all():
        raise DataError(
            "a coefficient of an array is infinite or undefined.",
            remedy="look for missing data, and for a parameter outside a function's domain",
        )
    coordinates = firsts + terms.entries, places(formulation, column_starts)[terms.decisions]
    return sparse.csr_array((values, coordinates), (column_starts[-1] + 1,) * 2)


def _widened(table: Integers, width: int) -> Integers:
    missing = width - table.shape[1]
    return np.pad(table, [(0, 0), (0, missing)]) if missing else table
